"""The traffic from which wiring is discovered: each port's mean rates, hour by hour.

Such an array is indexed by port, hour, unit and direction. Its rates are per second, and NaN where unknown.
"""

from linkdrift_core.constants import Tuned

HOURS: Tuned[int] = 48  # that are kept
OCTETS, PACKETS = 0, 1
IN, OUT = 0, 1

# Below this a port carries only the chatter of protocols, which is much the same on every port.
KEEP_ALIVE_OCTETS: Tuned[float] = 2000.0
