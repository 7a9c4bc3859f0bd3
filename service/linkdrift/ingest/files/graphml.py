"""A topology in GraphML, as the Internet Topology Zoo, NetworkX and yEd write it."""

import math
import re
from collections import Counter
from xml.etree.ElementTree import Element

from linkdrift.ingest.files.headings import speed_unit
from linkdrift.ingest.files.markup import parse_xml
from linkdrift.ingest.files.numbers import composed, quote
from linkdrift.ingest.files.table import simplify
from linkdrift.ingest.files.units import Measure, parse_unit
from linkdrift.model.config import Edge, Topology
from linkdrift.model.errors import InputError

_WEIGHT = ("weight", "cost", "metric", "igpmetric", "igpweight", "ospfcost")
_AMOUNT = re.compile(r"(\d+(?:\.\d*)?(?:[eE][-+]?\d+)?) ?(\D*)")
_CARRIER = re.compile(r"(OC|STM)[- ]?(\d{1,3})c?", re.IGNORECASE)
_CARRIER_BITS = {"OC": 51.84e6, "STM": 155.52e6}  # of SONET's and SDH's first level
_NUMBERED = re.compile(r"(?:n\d+::)*e?\d+")  # an id that an editor gave

Attributes = dict[str, str]


def read_graphml(text: str, path: str) -> Topology:
    """An undirected edge is two links. They are named `SOURCE-TARGET`, unless the edge has a name."""
    root = parse_xml(text, path)
    if len(graphs := root.findall("graph")) != 1:
        raise InputError(f"{path} holds {len(graphs)} graphs, and a topology is one")
    if root.find(".//hyperedge") is not None:
        raise InputError(f"{path} has a hyperedge: a link has two ends")
    nodes, keys = _node_names(root, path), _Keys(root, "edge")
    edges, uses = [], Counter[str]()
    for graph in root.iter("graph"):
        for edge in graph.iterfind("edge"):
            if unknown := [
                end for end in (edge.get("source", ""), edge.get("target", "")) if composed(end) not in nodes
            ]:
                raise InputError(f"{path} has an edge to {quote(unknown[0])}, which is no node's id")
            source, target = (nodes[composed(edge.attrib[end])] for end in ("source", "target"))
            if source == target:
                continue  # no flow crosses a loop
            attributes, place = keys.of(edge), f"{path}, the edge from {quote(source)} to {quote(target)}"
            weight, capacity = _weight(attributes, place), _capacity(attributes, place)
            for link, start, end in _links(edge, _is_directed(graph, edge), attributes, source, target):
                uses[link] += 1
                link += f"#{uses[link]}" if uses[link] > 1 else ""
                edges.append(Edge(link=link, source=start, target=end, weight=weight, capacity_bps=capacity))
    if not edges:
        raise InputError(f"{path} has no edges")
    link, count = Counter(edge.link for edge in edges).most_common(1)[0]
    if count > 1:
        raise InputError(f"{path} has {count} links named {quote(link)}: give each its own name")
    return Topology(edges=tuple(edges))


class _Keys:
    """The attributes that a file declares for its nodes or its edges."""

    def __init__(self, root: Element, owner: str) -> None:
        keys = [key for key in root.iterfind("key") if key.get("for", "all") in (owner, "all")]
        self._names = {key.get("id", ""): key.get("attr.name") or key.get("id", "") for key in keys}
        self._defaults = {self._names[key.get("id", "")]: text for key in keys if (text := key.findtext("default"))}

    def of(self, element: Element) -> Attributes:
        own = {self._names.get(key := data.get("key", ""), key): data.text or "" for data in element.iterfind("data")}
        return {name: composed(text.strip()) for name, text in (self._defaults | own).items() if text.strip()}


def _first(attributes: Attributes, *names: str) -> str:
    simple = {simplify(name): text for name, text in attributes.items()}
    return next((simple[name] for name in names if name in simple), "")


def _node_names(root: Element, path: str) -> dict[str, str]:
    """By id. A node is named by its label, and by its id too where several have that label."""
    keys, labels = _Keys(root, "node"), {}
    for node in root.iter("node"):
        if not (own := composed(node.get("id", ""))) or own in labels:
            raise InputError(f"{path}: each node needs its own id, and one has {quote(own)}")
        drawn = composed(" ".join((node.findtext("data//NodeLabel") or "").split()))  # by yEd
        labels[own] = _first(keys.of(node), "label", "name") or drawn or own
    repeats = Counter(labels.values())
    return {own: label if repeats[label] == 1 else f"{label}#{own}" for own, label in labels.items()}


def _is_directed(graph: Element, edge: Element) -> bool:
    if "directed" in edge.attrib:
        return edge.attrib["directed"].strip().lower() in ("true", "1")
    return graph.get("edgedefault", "").strip().lower() == "directed"


def _links(
    edge: Element, directed: bool, attributes: Attributes, source: str, target: str
) -> list[tuple[str, str, str]]:
    name = _first(attributes, "link", "linkname", "name")
    if directed:
        own = composed(edge.get("id", ""))
        return [(name or (own if own and not _NUMBERED.fullmatch(own) else f"{source}-{target}"), source, target)]
    forth, back = (f"{name}:out", f"{name}:in") if name else (f"{source}-{target}", f"{target}-{source}")
    return [(forth, source, target), (back, target, source)]


def _weight(attributes: Attributes, place: str) -> float:
    text = _first(attributes, *_WEIGHT) or "1"
    match = _AMOUNT.fullmatch(text)
    if not match or match[2] or not 0 < float(match[1]) < math.inf:
        raise InputError(f"{place}: its weight must be a number above 0, and is {quote(text)}")
    return float(match[1])


def _capacity(attributes: Attributes, place: str) -> float | None:
    # The Topology Zoo has bits per second in LinkSpeedRaw, and the same in LinkSpeed and its units.
    for name in sorted(attributes, key=lambda name: simplify(name) != "linkspeedraw"):
        if (measure := speed_unit(name)) is not None:
            text = attributes[name] + (_first(attributes, "linkspeedunits") if simplify(name) == "linkspeed" else "")
            if (bits := _bits_per_second(text, measure)) is None:
                raise InputError(f"{place}: {quote(text)} under {quote(name)} is not a speed such as 1e10 or 10 Gbit/s")
            return bits or None
    # A label may say anything, such as "Leased" or "<10 Gbps"; only one plain speed counts.
    for label in (_first(attributes, name) for name in ("linklabel", "linktype", "label")):
        if (_CARRIER.fullmatch(label) or label.lower().endswith(("ps", "/s"))) and (bits := _bits_per_second(label)):
            return bits
    return None


def _bits_per_second(text: str, in_name: Measure | None = None) -> float | None:
    if carrier := _CARRIER.fullmatch(text):
        return _CARRIER_BITS[carrier[1].upper()] * int(carrier[2])
    match = _AMOUNT.fullmatch(text)
    measure = (parse_unit(match[2]) if match[2] else in_name) if match else None
    if not match or not measure or measure.base not in ("", "bits", "bytes") or measure.period not in (0, 1):
        return None
    bits = float(match[1]) * measure.factor * (8 if measure.base == "bytes" else 1)
    return bits if bits < math.inf else None
