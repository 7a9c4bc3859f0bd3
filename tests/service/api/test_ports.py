import pytest

from linkdrift.model.ports import Cabled, DeviceView, Evidence, PortFilter, Purpose, Role, Standing
from tests.servers import app_client
from tests.service.api.traffic import AWKWARD
from tests.service.api.wiring import install, port


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    with app_client(tmp_path_factory.mktemp("ports"), '[auth]\nread_tokens = ["R"]') as client:
        client.headers["Authorization"] = "Bearer R"
        yield client


def test_a_port_has_the_same_fields_whether_or_not_anything_is_known(client):
    known = port(
        "r1/e0",
        alias="Transit: x",
        capacity_bps=1e10,
        purpose=Purpose(Role.TRANSIT, Evidence.ALIAS),
        cable=Cabled("r2/e7", (Evidence.LLDP, Evidence.COUNTERS)),
        standing=Standing(bundle="r1/ae0", evidence=(Evidence.LAG_MIB,)),
        bps=(8e6, float("nan")),
        former_capacity_bps=1e11,
        capacity_changed=86_400_000,
    )
    install(client, [known, port("r1/e1")])
    answer = client.get("/api/v1/ports").json()
    first, second = answer.pop("ports")
    assert answer == {"next_cursor": None, "unreachable": []}
    keys = ("port", "device", "alias", "role", "peer", "bundle", "capacity_bps")
    assert [first[key] for key in keys] == ["r1/e0", "r1", "Transit: x", "transit", "r2/e7", "r1/ae0", 1e10]
    assert [second[key] for key in keys] == ["r1/e1", "r1", None, None, None, None, None]
    assert [first[f"{what}_evidence"] for what in ("role", "peer", "bundle")] == [
        "alias",
        ["lldp", "counters"],
        ["lag_mib"],
    ]
    assert (first["bps"], first["capacity_changed"]) == ({"in": 8e6, "out": None}, "1970-01-02T00:00:00Z")
    assert first.keys() == second.keys()


def test_filters_reach_the_service_and_blank_ones_are_none(client):
    asked = install(client, [])
    given = {"port": "r1/e0", "device": "r1", "role": "desk", "bundle": "r1/ae0", "search": AWKWARD}
    for query in (given, dict.fromkeys(given, "")):
        assert client.get("/api/v1/ports", params=query).json()["ports"] == []
    assert asked == [PortFilter(**given), PortFilter()]


@pytest.mark.parametrize("limit", [1, 2, 4, 5])
@pytest.mark.parametrize("what", ["port", "device"])
def test_pages_give_each_once(client, what, limit):
    names = sorted(["a/1", "a/1&b=+ #", "b/2", f"c/{AWKWARD}"])
    install(client, map(port, names), [DeviceView(device=name) for name in names])
    pages, cursor = [], ""
    while cursor is not None:
        answer = client.get(f"/api/v1/{what}s", params={"limit": limit, "cursor": cursor}).json()
        pages.append([each[what] for each in answer[f"{what}s"]])
        cursor = answer["next_cursor"]
    assert pages == [names[first : first + limit] for first in range(0, len(names), limit)]


def test_a_device_says_whether_it_balances(client):
    devices = [DeviceView(device="r1", ports=4, booted=1000, balances=True, tolerance=0.01), DeviceView(device="sw")]
    install(client, [], devices)
    keys = ("system_name", "ports", "booted", "balances", "tolerance")
    for search, expected in (("r", [None, 4, "1970-01-01T00:00:01Z", True, 0.01]), ("sw", [None, 0, None, None, None])):
        (device,) = client.get("/api/v1/devices", params={"search": search}).json()["devices"]
        assert [device[key] for key in keys] == expected


def test_an_unknown_role_is_refused_with_the_known_ones(client):
    answer = client.get("/api/v1/ports", params={"role": "uplink"})
    assert answer.status_code == 422
    assert all(role in answer.json()["detail"] for role in Role)


@pytest.mark.parametrize("path", ["ports", "devices", "network/topology", "networks", "network/flow?flow=a"])
def test_a_read_token_is_needed(client, path):
    assert client.get(f"/api/v1/{path}", headers={"Authorization": ""}).status_code == 401
