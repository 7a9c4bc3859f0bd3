"""Each port's place among the others of its device."""

from msgspec.structs import replace

from linkdrift.engine.ports.layers import Layers
from linkdrift.model.port_rules import Ruling
from linkdrift.model.ports import Layer, Port, Standing
from linkdrift_core.arrays import Floats


def standings(ports: list[Port], rulings: list[Ruling], hours: Floats) -> list[Standing]:
    layers = Layers(ports)
    found = [replace(one, repeats=True) if one.parent else one for one in layers.standings]
    for number, (bundle, evidence) in layers.members.items():
        found[number] = replace(found[number], bundle=bundle, evidence=tuple(sorted(evidence)))
        if (parent := layers.index.get(bundle)) is not None:
            found[parent] = replace(found[parent], layer=Layer.AGGREGATE, bundle=bundle, repeats=True)
    return found


def warm_up() -> None:
    """Compile the kernels."""
