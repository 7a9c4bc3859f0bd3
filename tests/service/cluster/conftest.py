import contextlib

import pytest

from tests.service.cluster.brokers import brokers


@pytest.fixture
def stack():
    with contextlib.ExitStack() as stack:
        yield stack


@pytest.fixture(scope="session")
def lone(tmp_path_factory):
    """One broker, for the tests that leave it running. Each uses a cluster name of its own."""
    with brokers(tmp_path_factory.mktemp("lone"), 1) as started:
        yield started
