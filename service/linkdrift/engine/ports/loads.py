"""Which links carry the same traffic."""

from linkdrift.model.ports import DIRECTIONS, Port


def same_traffic(ports: dict[str, Port]) -> dict[str, str]:
    """A key for each link that is in a bundle or on a cable, which it shares with all that carry its load."""
    parents: dict[str, str] = {}

    def root(link: str) -> str:
        while (parent := parents.setdefault(link, link)) != link:
            parents[link] = parents[parent]
            link = parents[link]
        return link

    links = []
    for name, port in ports.items():
        bundle, peer = port.standing.bundle, port.cable.peer
        for way, back in zip(DIRECTIONS, reversed(DIRECTIONS), strict=True) if bundle or peer else ():
            links.append(link := f"{name}:{way}")
            for other in filter(None, (bundle and f"{bundle}:{way}", peer and f"{peer}:{back}")):
                first, second = sorted((root(link), root(other)))
                parents[second] = first
    return {link: root(link) for link in links}
