"""The service on several nodes, over NATS JetStream. docs/cluster.md has the design.

Each partition is an ordinary `Runtime` whose log and checkpoints are on the brokers.
"""

from importlib.util import find_spec

from linkdrift.model.errors import InputError

if not find_spec("nats"):
    raise InputError("a cluster needs the NATS client: pip install 'linkdrift[cluster]'")
