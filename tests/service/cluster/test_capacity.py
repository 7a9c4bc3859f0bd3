from tests.servers import app_client
from tests.service.api.filling import SETTINGS, body, day
from tests.service.cluster.brokers import Threaded, cluster_table, settle
from tests.service.cluster.traffic import scraped, send, whole

BODIES = [body([f"r{n}/m0:in", f"r{n}/m1:in"], busy=4.05e9 + 1e9 * (n % 4)) for n in range(8)]


def test_any_node_ranks_the_fleet_as_a_single_process_does(lone, tmp_path, stack):
    config = SETTINGS + cluster_table(lease="5s")[0]
    nodes = [Threaded(stack, tmp_path / name, config, lone.nats) for name in "ab"]
    settle(nodes, 4)
    with app_client(tmp_path / "single", SETTINGS) as single:
        for each in BODIES:
            send(nodes, each)
            single.post("/api/v1/measurements", json=each)
        wanted = single.get("/api/v1/capacity").json()
    assert wanted["links"][0]["fills"]["expected"] == day(20)
    assert any(each["bundle"] for each in wanted["links"])
    assert whole(nodes[0], "capacity") == wanted
    assert whole(nodes[1], "capacity", link="r3/m0:in")["links"] == wanted["links"][:1]

    found, cursor = [], ""
    while cursor is not None:
        page = whole(nodes[1], "capacity", limit=3, cursor=cursor)
        found, cursor = found + page["links"], page["next_cursor"]
    assert found == wanted["links"]
    assert len(scraped(nodes, "busy_ratio")) == len(set(scraped(nodes, "busy_ratio"))) == len(found)
