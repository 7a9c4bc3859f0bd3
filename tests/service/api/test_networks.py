import numpy as np
import pytest

from linkdrift.analysis.estimates.learning import learned_model
from linkdrift.analysis.estimates.model_file import write_model
from linkdrift.analysis.simulation import batch_of, flow_names, topology_of
from linkdrift.cli.simulate.report import write_topology
from linkdrift.engine.commands import Flush, Ingest
from linkdrift.model.batch import Batch
from linkdrift.model.clock import wall_clock
from linkdrift.model.times import format_time
from linkdrift_core.network import learn_flows, learn_subflows
from linkdrift_core.simulate import subflows
from tests.servers import app_client

TRAFFIC = subflows(3, seed=2)
NETWORK = TRAFFIC.network
LINKS = NETWORK.graph.links
UNMEASURED, DOWN, STOP = "LOSA-HOUS", "KANS-CHIC", 400  # it stopped more than a window ago
CONFIG = """
[[networks]]
name = "core"
topology = "core.csv"
model_file = "model.json"

[[networks]]
name = "<b>/edge"
links = ["edge-*"]

[[networks]]
name = "matrix"
topology = "matrix.csv"
"""


def learned(model):
    patterns = learn_flows(NETWORK.flows)
    if model == "subflow":
        rows, flows, parts = np.nonzero(TRAFFIC.counts)
        packets = TRAFFIC.counts[rows, flows, parts]
        octets = packets * np.array(TRAFFIC.sizes)[parts]
        patterns = learn_subflows(rows // 8, flows, parts == 0, packets, octets, flow_count=72)
    return learned_model(topology_of(NETWORK), tuple(flow_names(NETWORK)), patterns)


async def feed(runtime):
    for rows, absent in ((slice(STOP), {UNMEASURED}), (slice(STOP, None), {UNMEASURED, DOWN})):
        links = [number for number, link in enumerate(LINKS) if link not in absent]
        await runtime.submit(Ingest(wall_clock(), batch_of(NETWORK, rows, links)))
        packets = batch_of(NETWORK._replace(loads=TRAFFIC.packets), rows, links)
        packets.points["bits"] = 0
        await runtime.submit(
            Ingest(wall_clock(), Batch(packets.links, ["packets"] * len(links), packets.sources, packets.points))
        )
    await runtime.submit(Flush(wall_clock()))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("networks")


@pytest.fixture(scope="module")
def client(folder):
    write_topology(folder / "core.csv", topology_of(NETWORK))
    write_model(folder / "model.json", learned("mean-variance"))
    (folder / "matrix.csv").write_text("link,x->y,idle\nm1,1,0\nm2,0.5,0\n")
    with app_client(folder, CONFIG, feed) as client:
        yield client


def get(client, path, status=200, **query):
    answer = client.get(f"/api/v1/{path}", params=query)
    assert answer.status_code == status, answer.text
    return answer.json()


def estimates(client, **query):
    return {each["link"]: each for each in get(client, "network/estimates", **{"name": "core"} | query)["estimates"]}


def test_networks_are_listed(client):
    listed = [(each["name"], each["nodes"], each["links"]) for each in get(client, "networks")["networks"]]
    assert listed == [("core", 9, 26), ("<b>/edge", 0, 0), ("matrix", 0, 2)]


def test_a_network_has_its_graph_and_each_link_s_state(client):
    network = get(client, "network", name="core")
    links = {each["link"]: each for each in network["links"]}
    assert (network["time"], network["step"]) == (format_time(int(NETWORK.times[-1]) * 1000), 300)
    assert {node["name"] for node in network["nodes"]} == set(NETWORK.graph.nodes)
    assert {link: each["state"] for link, each in links.items() if each["state"] != "measured"} == {
        UNMEASURED: "unmeasured",
        DOWN: "down",
    }
    assert links["LOSA-SEAT"]["rate"] == pytest.approx(NETWORK.loads[-1, 0] / 8)
    assert [links[UNMEASURED][key] for key in ("source", "target", "capacity_bps", "rate")] == [
        "LOSA",
        "HOUS",
        1e10,
        None,
    ]


def test_a_flow_s_links_come_in_the_order_of_its_path(client):
    path = get(client, "network/flow", flow="NEWY->SEAT")
    assert [hop["link"] for hop in path["links"]] == ["NEWY-CHIC", "CHIC-KANS", "KANS-SALT", "SALT-SEAT"]
    assert [hop["share"] for hop in get(client, "network/flow", flow="x->y")["links"]] == [1, 0.5]
    assert get(client, "network/flow", flow="idle")["links"] == []


@pytest.mark.parametrize(
    ("file", "query", "models", "most"),
    [
        ("mean-variance", {}, ["mean-variance", "simple"], 0.02),
        ("mean-variance", {"model": "simple"}, ["mean-variance", "simple"], 0.02),
        ("mean-variance", {"model": "ordinary"}, ["ordinary"] * 2, 0.5),
        ("mean-variance", {"model": "mean-variance"}, ["mean-variance"] * 2, 0.02),
        ("subflow", {"model": "subflow"}, ["subflow"] * 2, 0.02),
        ("subflow", {"model": "subflow", "metric": "packets"}, ["subflow"] * 2, 0.02),
    ],
)
def test_missing_links_are_estimated_near_their_true_rates(client, folder, file, query, models, most):
    write_model(folder / "model.json", learned(file))
    found = estimates(client, points=200, **query)
    assert [(link, each["model"]) for link, each in found.items()] == list(zip((UNMEASURED, DOWN), models, strict=True))
    for link, each in found.items():
        truth = (TRAFFIC.packets if "metric" in query else NETWORK.loads / 8)[-200:, LINKS.index(link)]
        rate, lower, upper = np.array(
            [[point[key] for key in ("rate", "lower", "upper")] for point in each["points"]]
        ).T
        assert 0 < np.square(rate - truth).sum() / np.square(truth).sum() < most
        assert np.mean((lower < truth) & (truth < upper)) > 0.7


def test_a_measured_link_can_be_checked_against_the_others_and_predicted(client):
    (point,) = estimates(client, link="SALT-KANS")["SALT-KANS"]["points"]
    assert 1e-6 < abs(point["rate"] / (NETWORK.loads[-1, LINKS.index("SALT-KANS")] / 8) - 1) < 0.2
    (later,) = estimates(client, link="SALT-KANS", ahead=3)["SALT-KANS"]["points"]
    assert later["time"] == format_time(int(NETWORK.times[-1] + 900) * 1000)
    assert later["upper"] - later["lower"] > point["upper"] - point["lower"]


def test_a_network_without_data_has_no_estimates_and_no_error(client):
    assert estimates(client, name="<b>/edge") == {}
    assert [each["points"] for each in estimates(client, name="matrix").values()] == [[], []]
    assert get(client, "network", name="core", metric="errors")["time"] is None


@pytest.mark.parametrize(
    ("path", "query", "status", "cause"),
    [
        ("network", {"name": "nowhere"}, 404, "no network"),
        ("network/flow", {"flow": "x->y", "name": "core"}, 404, "no flow"),
        ("network/estimates", {"name": "core", "link": "nowhere"}, 404, "no link"),
        ("network/estimates", {"name": "matrix", "model": "subflow"}, 400, "model file"),
        ("network/estimates", {"name": "<b>/edge", "model": "ordinary"}, 400, "topology"),
        ("network/estimates", {"name": "core", "points": 0}, 422, "points"),
    ],
)
def test_bad_requests_name_their_cause(client, path, query, status, cause):
    assert cause in get(client, path, status, **query)["message"]


def test_it_can_be_seen_as_it_stood_at_an_earlier_time(client):
    row = STOP - 10
    then = {each["link"]: each for each in get(client, "network", name="core", time=int(NETWORK.times[row]))["links"]}
    assert (then[DOWN]["state"], then[UNMEASURED]["state"]) == ("measured", "unmeasured")
    (point,) = get(client, "history", link=DOWN, start=int(NETWORK.times[row]), limit=1)["points"]
    assert (then[DOWN]["time"], then[DOWN]["rate"]) == (point["time"], point["rate"])
    before = get(client, "network", name="core", time=int(NETWORK.times[0]) - 86400)["links"]
    assert {(each["time"], each["rate"]) for each in before} == {(None, None)}


def test_a_search_finds_the_links_that_nobody_measures(client):
    found = get(client, "network/unmeasured", search="  hous   losa ")["links"]
    assert found == [{"link": UNMEASURED, "network": "core"}]
    assert get(client, "network/unmeasured", search=DOWN)["links"] == []
