"""The connected components of a graph, by union-find."""

from collections.abc import Iterable


def component_keys(pairs: Iterable[tuple[str, str]]) -> dict[str, str]:
    """For each name in the pairs, the least name that a chain of pairs joins it to."""
    parents: dict[str, str] = {}

    def root(name: str) -> str:
        while (parent := parents.setdefault(name, name)) != name:
            parents[name] = parents[parent]
            name = parents[name]
        return name

    for pair in pairs:
        least, other = sorted(map(root, pair))
        parents[other] = least
    return {name: root(name) for name in parents}
