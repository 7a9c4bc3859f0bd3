"""A link that was split off another stays with it."""

import time

from tests.service.cluster.brokers import Threaded, cluster_table
from tests.service.ingest.senders import snappy, write_v1

RULE = '[[mappings]]\nname = "rx"\nlink = "{circuit}"\n[[networks]]\nname = "edge"\nlinks = ["r?/e0:in"]\n'


def test_split_links_are_found_and_keep_their_names_on_another_node(tmp_path, stack, lone):
    config, start = cluster_table(8)[0] + RULE, int(time.time()) // 60 * 60 - 1200
    ports = [("ifHCInOctets", {"instance": f"r{k}", "ifName": "e0"}) for k in range(3)] + [("rx", {"circuit": "wan"})]

    def send(node, turns, sites):
        for turn in turns:
            for site in sites:
                sample = [((start + 60 * turn) * 1000, site * (10**12 + 6000 * turn))]
                body = write_v1(*((name, labels | {"site": str(site)}, sample) for name, labels in ports))
                assert node.client.post("/api/v1/write", content=snappy(body)).status_code == 204

    def rates(node, link):
        return [point["rate"] for point in node.client.get("/api/v1/history", params={"link": link}).json()["points"]]

    first = Threaded(stack, tmp_path / "first", config, lone.nats)
    send(first, range(8), (1, 2))
    first.stop()
    second = Threaded(stack, tmp_path / "second", config, lone.nats)
    send(second, range(8, 16), (2, 1))
    for link, rate in {"r1/e0:in": 100, "r1/e0~site=2:in": 200, "wan": 100, "wan~site=2": 200}.items():
        assert rates(second, link)[-12:] == [rate] * 12
    assert len(second.client.get("/api/v1/status").json()["problems"]) == len(ports)
