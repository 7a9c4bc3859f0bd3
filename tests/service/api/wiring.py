"""A service whose ports and devices are the ones that a test lists."""

import numpy as np
from msgspec.structs import replace

from linkdrift.analysis.simulation import batch_of
from linkdrift.engine.commands import Flush, Ingest
from linkdrift.model.clock import wall_clock
from linkdrift.model.ports import Cabled, Evidence, Layer, PortView, Standing


def port(name, **fields):
    device, _, interface = name.partition("/")
    return PortView(port=name, device=device, interface=interface, **fields)


def cable(near, far, **fields):
    return [port(a, cable=Cabled(b, (Evidence.COUNTERS,)), **fields) for a, b in ((near, far), (far, near))]


def lag(near, far, members):
    """Between two devices. The parents face each other too."""
    ports = [end for number in range(members) for end in cable(f"{near}/m{number}", f"{far}/m{number}")]
    ports = [replace(end, standing=Standing(bundle=f"{end.device}/ae0")) for end in ports]
    parents = cable(f"{near}/ae0", f"{far}/ae0")
    return ports + [replace(end, standing=Standing(Layer.AGGREGATE, end.port, repeats=True)) for end in parents]


def install(client, ports, devices=()):
    """Returns the list to which each filter that is asked for is added."""
    ports, asked = sorted(ports, key=lambda each: each.port), []

    async def list_ports(wanted, after="", limit=1000):
        asked.append(wanted)
        return [each for each in ports if each.port > after and (each.cable.peer or not wanted.cabled)][:limit]

    async def list_devices(search="", after="", limit=1000):
        return [each for each in devices if each.device > after and search in each.device][:limit]

    context = client.app.context
    context.runtime.ports, context.runtime.devices = list_ports, list_devices
    context.discovery = type(context.discovery)(context.runtime)
    return asked


def ends_of(link):
    """The two ports of a simulated backbone's link."""
    near, far = link.split("-")
    return f"{near}/to-{far}", f"{far}/to-{near}"


def backbone_ports(network):
    return [cable(*ends_of(link), capacity_bps=1e10)[0] for link in network.graph.links]


async def feed_backbone(runtime, network, silent="", stop=None):
    """Both ends count each link, the receiver with its framing. The device `silent` stops at the row `stop`."""
    names = [f"{ends_of(link)[end]}:{way}" for end, way in enumerate(("out", "in")) for link in network.graph.links]
    both = network._replace(
        graph=network.graph._replace(links=names),
        loads=network.loads[:, [*range(len(names) // 2)] * 2] * np.repeat([1, 1.02], len(names) // 2),
    )
    await runtime.submit(Ingest(wall_clock(), batch_of(both, slice(stop))))
    if silent:
        others = [number for number, name in enumerate(names) if not name.startswith(f"{silent}/")]
        await runtime.submit(Ingest(wall_clock(), batch_of(both, slice(stop, None), others)))
    await runtime.submit(Flush(wall_clock()))
