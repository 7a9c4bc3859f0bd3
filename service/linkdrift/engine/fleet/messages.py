"""What passes between the devices' stage and the fleet's. In a cluster it is stored, so a new field needs a default."""

import msgspec
import numpy as np

from linkdrift.model.ports import Cabled, Standing
from linkdrift.model.statements import Neighbour

# One port's mean rates in one hour since the epoch, by unit and direction.
HOURLY = np.dtype([("hour", "<i4"), ("rates", "<f4", (2, 2))])


class PortNews(msgspec.Struct, frozen=True, gc=False):
    """All that the fleet needs to know of a port, but for its traffic. It is sent again whenever it changes."""

    name: str
    device: str
    interface: str
    system_name: str = ""  # of its device
    alias: str = ""
    capacity_bps: float = 0.0
    standing: Standing = Standing()
    neighbours: tuple[Neighbour, ...] = ()  # that still hold
    cable: Cabled = Cabled()  # as its own engine has it, for a fleet that has never heard of the port


class CableChange(msgspec.Struct, frozen=True, tag=True):
    """For one end."""

    port: str
    cable: Cabled
