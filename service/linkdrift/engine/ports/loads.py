"""Which links carry the same traffic."""

from linkdrift.model.components import component_keys
from linkdrift.model.ports import DIRECTIONS, Port


def same_traffic(ports: dict[str, Port]) -> dict[str, str]:
    """A key for each link that is in a bundle or on a cable, which it shares with all that carry its load."""
    pairs = []
    for name, port in ports.items():
        bundle, peer = port.standing.bundle, port.cable.peer
        for way, back in zip(DIRECTIONS, reversed(DIRECTIONS), strict=True) if bundle or peer else ():
            others = filter(None, (bundle and f"{bundle}:{way}", peer and f"{peer}:{back}"))
            pairs += [(f"{name}:{way}", other) for other in others]
    keys = component_keys(pairs)
    return {link: keys[link] for link, _ in pairs}
