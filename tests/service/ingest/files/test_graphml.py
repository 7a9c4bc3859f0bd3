import pytest

from linkdrift.ingest.files import read_topology
from linkdrift.model.errors import InputError
from linkdrift.model.routing import routing_of

NODES = '<node id="0"><data key="n">A</data></node><node id="1"><data key="n">B</data></node>'


def graphml(edges, default="undirected", nodes=NODES, keys=""):
    return (
        '<?xml version="1.0" encoding="utf-8"?>\n<graphml xmlns="http://graphml.graphdrawing.org/xmlns">'
        f'<key id="n" for="node" attr.name="label"/>{keys}'
        f'<graph edgedefault="{default}">{nodes}{edges}</graph></graphml>'
    )


def described(**attributes):
    keys = "".join(f'<key id="d{n}" for="edge" attr.name="{name}"/>' for n, name in enumerate(attributes))
    data = "".join(f'<data key="d{n}">{value}</data>' for n, value in enumerate(attributes.values()))
    return graphml(f'<edge source="0" target="1">{data}</edge>', keys=keys)


def ends(topology):
    return [(edge.link, edge.source, edge.target) for edge in topology.edges]


def test_parallel_undirected_edges_share_their_flows(saved):
    edges = '<edge source="0" target="1"/><edge source="1" target="0"/><edge source="1" target="1"/>'
    topology = read_topology(saved(graphml(edges)))
    assert ends(topology) == [("A-B", "A", "B"), ("B-A", "B", "A"), ("B-A#2", "B", "A"), ("A-B#2", "A", "B")]
    routing = routing_of(topology)
    assert routing.matrix.toarray()[:, routing.flows.index("A->B")].tolist() == [0.5, 0, 0, 0.5]


def test_directed_and_named_edges(saved):
    edges = '<edge id="e0" source="0" target="1"/><edge id="r1/xe-0:out" source="1" target="0"/>'
    assert ends(read_topology(saved(graphml(edges, "directed")))) == [("A-B", "A", "B"), ("r1/xe-0:out", "B", "A")]
    assert len(read_topology(saved(graphml('<edge source="0" target="1" directed="true"/>'))).edges) == 1
    assert ends(read_topology(saved(described(name="ab")))) == [("ab:out", "A", "B"), ("ab:in", "B", "A")]


def test_names_of_nodes(saved):
    drawn = '<data key="g"><y:ShapeNode xmlns:y="y"><y:NodeLabel>Sa\u0303o</y:NodeLabel></y:ShapeNode></data>'
    nodes = NODES.replace(">B<", ">A<") + f'<node id="x"/><node id="3">{drawn}</node>'
    edges = '<edge source="0" target="1"/><edge source="x" target="3"/>'
    assert read_topology(saved(graphml(edges, "directed", nodes))).link_names == ("A#0-A#1", "x-Sa\u0303o")


@pytest.mark.parametrize(
    ("attributes", "bits"),
    [
        ({"LinkSpeed": "2", "LinkSpeedUnits": "G", "LinkSpeedRaw": "2500000000.0"}, 2.5e9),
        ({"LinkSpeed": "155", "LinkSpeedUnits": "M"}, 155e6),
        ({"capacity_mbps": "400"}, 4e8),
        ({"bandwidth": "10 Gbit/s"}, 1e10),
        ({"capacity": "1e9"}, 1e9),
        ({"LinkLabel": "OC-192c"}, 9953.28e6),
        ({"LinkLabel": "Leased", "LinkType": "STM-4"}, 622.08e6),
        ({"LinkLabel": "10 Gbps"}, 1e10),
        ({"LinkLabel": "&lt;10 Gbps"}, None),
    ],
)
def test_speeds(saved, attributes, bits):
    assert [edge.capacity_bps for edge in read_topology(saved(described(**attributes))).edges] == [bits] * 2


def test_weights_and_their_default(saved):
    keys = '<key id="w" for="edge" attr.name="cost"><default>10</default></key>'
    edges = '<edge source="0" target="1"/><edge source="1" target="0"><data key="w">2.5</data></edge>'
    assert [edge.weight for edge in read_topology(saved(graphml(edges, "directed", keys=keys))).edges] == [10, 2.5]


REFUSED = {
    "no edges": graphml(""),
    "'7', which is no node": graphml('<edge source="0" target="7"/>'),
    "its own id": graphml("", nodes=NODES * 2),
    "hyperedge": graphml("<hyperedge/>"),
    "weight must be a number above 0": described(weight="0"),
    "'fast' under 'speed'": described(speed="fast"),
    "declares XML entities": '<!DOCTYPE g [<!ENTITY a "aa"><!ENTITY b "&a;&a;">]><graphml>&b;</graphml>',
    "not GraphML": "<html></html>",
}


@pytest.mark.parametrize(("cause", "content"), REFUSED.items(), ids=REFUSED)
def test_names_the_cause(saved, content, cause):
    with pytest.raises(InputError, match=cause):
        read_topology(saved(content))


def test_the_topology_zoo(shared):
    topology = read_topology(shared / "data/raw_exports/topologyzoo_abilene.graphml")
    assert (len(topology.edges), len(routing_of(topology).flows)) == (28, 110)
    assert ("New York-Chicago", "New York", "Chicago") in ends(topology)
    assert {edge.capacity_bps for edge in topology.edges} == {9953.28e6}
