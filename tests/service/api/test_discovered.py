"""The network of the discovered cables, and topologies as files."""

import csv
import io
from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from linkdrift.analysis.estimates.drawing import path_of
from linkdrift.analysis.topology_file import topology_csv
from linkdrift.api import discovery
from linkdrift.cli import run
from linkdrift.ingest.files import read_topology
from linkdrift.model.config import Edge, Topology
from linkdrift.model.discovered import discovered_network
from linkdrift.model.routing import nodes_of, routing_of
from linkdrift.runtime.partial import note_gap
from linkdrift_core.simulate import subflows
from tests.servers import app_client
from tests.service.api.test_networks import get
from tests.service.api.wiring import backbone_ports, cable, feed_backbone, install, lag, port

NETWORK = subflows(3, seed=2).network
CONFIG = """
[[networks]]
name = "listed"
links = ["edge-*"]

[[networks]]
name = "matrix"
topology = "matrix.csv"
"""
MATRIX = "link,x->y,'=idle\nm1,1,0\nm2,0.125,0\nm3,0,0\n"


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    folder = tmp_path_factory.mktemp("discovered")
    (folder / "matrix.csv").write_text(MATRIX)
    with app_client(folder, CONFIG, partial(feed_backbone, network=NETWORK, silent="KANS", stop=-30)) as client:
        yield client


def names(client):
    listed = [each["name"] for each in get(client, "networks")["networks"]]
    assert get(client, "status")["networks"] == listed
    return listed


def test_it_is_listed_once_a_cable_joins_two_devices(client):
    loops = [end for number in range(9) for end in cable(f"a/in{number}", f"a/out{number}")]
    install(client, [port("a/1"), *loops])
    assert names(client) == ["listed", "matrix"]
    assert "no cable has been found yet" in get(client, "network", 404, name="discovered")["detail"]
    install(client, [*loops, *cable("y/1", "z/1")])
    assert names(client) == ["listed", "matrix", "discovered"]


def test_the_settings_may_take_its_name(tmp_path):
    (tmp_path / "own.csv").write_text("link,source,target\nab,A,B\n")
    with app_client(tmp_path, '[[networks]]\nname = "discovered"\ntopology = "own.csv"') as client:
        install(client, cable("y/1", "z/1"))
        assert names(client) == ["discovered"]
        assert [each["link"] for each in get(client, "network", name="discovered")["links"]] == ["ab"]


def test_it_has_a_map_with_rates_from_all_pages_of_ports(client, monkeypatch):
    monkeypatch.setattr(discovery, "PAGE", 13)
    install(client, backbone_ports(NETWORK))
    network = get(client, "network", name="discovered")
    links = {each["link"]: each for each in network["links"]}
    assert ({node["name"] for node in network["nodes"]}, len(links)) == (set(NETWORK.graph.nodes), 26)
    link = links["LOSA/to-SEAT:out"]
    assert (link["source"], link["target"], link["received_as"]) == ("LOSA", "SEAT", "SEAT/to-LOSA:in")
    assert link["rate"] == pytest.approx(NETWORK.loads[-1, NETWORK.graph.links.index("LOSA-SEAT")] / 8)


def test_a_flow_is_shared_by_parallel_cables_and_not_by_their_parents(client):
    install(client, [*lag("b", "a", 4), *cable("c/1", "b/1")])
    path = get(client, "network/flow", flow="c->a")
    expected = [("c/1:out", 1), *((f"b/m{number}:out", 0.25) for number in range(4))]
    assert (path["network"], [(hop["link"], hop["share"]) for hop in path["links"]]) == ("discovered", expected)


def test_a_silent_device_s_links_are_estimated_from_their_far_ends(client):
    install(client, backbone_ports(NETWORK))
    found = get(client, "network/estimates", name="discovered", points=20)["estimates"]
    assert [each["link"] for each in found] == [f"KANS/to-{far}:out" for far in ("CHIC", "HOUS", "SALT")]
    for each in found:
        truth = NETWORK.loads[-20:, NETWORK.graph.links.index(each["link"].replace("/to", "").removesuffix(":out"))] / 8
        assert [point["rate"] for point in each["points"]] == pytest.approx(truth, rel=1e-5)
        assert each["model"] == "far-end"
    for query in ({"model": "simple"}, {"ahead": 1}, {"link": "LOSA/to-SEAT:out"}):
        kriged = get(client, "network/estimates", name="discovered", **query)["estimates"]
        assert {each["model"] for each in kriged} <= {"simple", "ordinary"}


def test_a_large_network_is_answered_without_routing_every_flow(client):
    install(client, [end for number in range(1, 1200) for end in cable(f"r{number}/up", f"r{number // 3}/{number}")])
    routing_of.cache_clear()
    nodes = get(client, "network", name="discovered")["nodes"]
    places = np.array([(node["x"], node["y"]) for node in nodes])
    assert (len(places), places.min(), places.max()) == (1200, 0, 1)
    assert len(np.unique(places, axis=0)) > 1190
    path = get(client, "network/flow", flow="r4->r6")["links"]
    assert [hop["target"] for hop in path] == ["r1", "r0", "r2", "r6"]
    assert "up to 2000 links" in get(client, "network/estimates", 413, name="discovered")["detail"]
    install(client, [end for number in range(1, 400) for end in cable(f"r{number}/up", f"r0/{number}")])
    assert "simple" in get(client, "network/estimates", 413, name="discovered", model="ordinary")["detail"]
    assert len(get(client, "network/estimates", name="discovered")["estimates"]) == 798
    assert routing_of.cache_info().misses == 0


def test_a_slow_reading_is_kept_for_a_while_unless_it_lacks_a_part(client, monkeypatch, capsys):
    now, lacking = [0], []
    monkeypatch.setattr(discovery, "clocks", type("Clocks", (), {"monotonic": lambda: now[0]}))
    asked = install(client, cable("y/1", "z/1"))
    quick = client.app.context.runtime.ports

    async def slow(*arguments):
        now[0] += 1000
        for part in lacking:
            note_gap(part)
        return await quick(*arguments)

    client.app.context.runtime.ports = slow
    for wait, readings in ((0, 1), (10_000, 1), (60_000, 2)):
        now[0] += wait
        get(client, "networks")
        assert len(asked) == readings
    now[0] += 60_000
    lacking.append("p3")
    assert client.get("/api/v1/networks").headers["linkdrift-unreachable"] == "p3"
    assert run(["network", "export", "--url", str(client.base_url)]) != 0
    assert "cables may be missing" in capsys.readouterr().err


def test_an_export_reads_back_and_no_name_is_a_formula(client, tmp_path, capsys):
    ports = [*cable('=cmd|"x"/a,b', "東京/@1", capacity_bps=2.5e10), *lag("+1", "007", 2)]
    install(client, ports)
    command = ["network", "export", "--url", str(client.base_url)]
    assert run([*command, "--out", str(tmp_path / "net.csv")]) == 0
    assert read_topology(tmp_path / "net.csv") == discovered_network((each.port, each) for each in ports).topology
    answer = client.get("/api/v1/network/topology", params={"name": "discovered"})
    assert (answer.headers["content-type"], answer.content) == (
        "text/csv; charset=utf-8",
        (tmp_path / "net.csv").read_bytes(),
    )
    assert {cell for row in csv.reader(io.StringIO(answer.text)) for cell in row if cell.startswith(("=", "+"))} == {
        "+1"
    }
    capsys.readouterr()
    assert run([*command, "--name", "matrix"]) == 0
    assert capsys.readouterr().out == MATRIX


@pytest.mark.parametrize(("name", "cause"), [("listed", "has no topology"), ("nowhere", "no network is named")])
def test_a_refused_export_leaves_the_file_alone(client, tmp_path, capsys, name, cause):
    (out := tmp_path / "net.csv").write_text("kept")
    assert run(["network", "export", "--url", str(client.base_url), "--name", name, "--out", str(out)]) == 2
    assert (cause in capsys.readouterr().err, out.read_text()) == (True, "kept")


def graphs(nodes, weights):
    ends = st.tuples(nodes, nodes, weights, st.none() | st.floats(1e3, 1e13)).filter(lambda edge: edge[0] != edge[1])
    return st.lists(ends, min_size=1, max_size=14).map(
        lambda edges: Topology(
            edges=tuple(
                Edge(link=f"{source}/{number}:out", source=source, target=target, weight=weight, capacity_bps=capacity)
                for number, (source, target, weight, capacity) in enumerate(edges)
            )
        )
    )


AWKWARD_NODES = [
    "=1+1",
    "-x",
    "@a",
    "1",
    "007",
    "1,5",
    "a;b;c;d;e;f",
    "1|2|3|4|5|6",
    'q"',
    "#n",
    "[::1]:9",
    "total",
    "NaN",
    "é",
]


@settings(max_examples=60, derandomize=True)
@given(graphs(st.sampled_from(AWKWARD_NODES), st.floats(1e-6, 1e6) | st.just(1.125)))
def test_any_graph_reads_back_unchanged(tmp_path_factory, topology):
    path = tmp_path_factory.getbasetemp() / "graph.csv"
    path.write_text(topology_csv(topology), "utf-8")
    assert read_topology(path) == topology


@settings(max_examples=60, derandomize=True)
@given(graphs(st.sampled_from(["a", "b", "c", "d", "e->f"]), st.sampled_from([0.1, 0.2, 0.3])))
def test_one_flow_s_path_is_its_column_of_the_routing_matrix(topology):
    routing, nodes = routing_of(topology), nodes_of(topology)
    columns = dict(zip(routing.flows, routing.matrix.toarray().T, strict=True))
    for source, flow in ((a, f"{a}->{b}") for a in nodes for b in nodes):
        path = path_of(topology, flow)
        assert (path is None) == (flow not in columns)
        if path:
            assert dict(path) == pytest.approx({row: share for row, share in enumerate(columns[flow]) if share})
            edges = [topology.edges[row] for row, _ in path]
            assert edges[0].source == source
            assert all(later.target != edge.source for at, edge in enumerate(edges) for later in edges[at:])


def test_a_large_one_gives_the_part_around_a_device_or_a_link(client):
    chain = [end for number in range(99) for end in cable(f"r{number}/east", f"r{number + 1}/west")]
    install(client, [*chain, *lag("r50", "leaf", 2)])
    for name in ("r50", "r50/customer:in"):
        part = get(client, "network", name="discovered", around=name)
        assert {node["name"] for node in part["nodes"]} == {"leaf", *(f"r{number}" for number in range(39, 62))}
        assert part["total_nodes"] == 101
    members = [(each["bundle"], each["evidence"]) for each in part["links"] if each["source"] == "leaf"]
    assert members == [("leaf/ae0", ["counters"])] * 2
    assert get(client, "network", name="discovered", around="nowhere")["nodes"] == []
