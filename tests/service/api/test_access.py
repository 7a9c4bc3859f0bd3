import base64
import re

import pytest

from linkdrift.api.access import needs_token
from linkdrift.settings import Settings
from tests.servers import app_client

TOKENS = '[auth]\nread_tokens = ["R"]\nwrite_tokens = ["W1", "W2"]\nadmin_tokens = ["A"]\n'
BATCH = {"links": ["a"], "values": [1]}
PUBLIC = {"/healthz", "/readyz"}


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    with app_client(tmp_path_factory.mktemp("guarded"), TOKENS) as client:
        yield client


@pytest.fixture(scope="module")
def unguarded(tmp_path_factory):
    config = '[server]\nallowed_hosts = ["*.noc.example"]\npublic_url = "https://drift.example/x"'
    with app_client(tmp_path_factory.mktemp("open"), config) as client:
        yield client


def bearer(token):
    return {"Authorization": f"Bearer {token}"}


def basic(token):
    return {"Authorization": "Basic " + base64.b64encode(f"anyone:{token}".encode()).decode()}


def operations(client):
    paths = client.get("/openapi.json").json()["paths"]
    found = [(method, re.sub("{.*?}", "x", path)) for path in paths for method in paths[path] if path not in PUBLIC]
    assert len(found) > 15
    return found


def test_every_route_needs_a_token(guarded):
    for method, path in operations(guarded):
        for headers in ({}, bearer("wrong"), bearer("R R"), {"Authorization": "Basic !"}):
            answer = guarded.request(method, path, headers=headers)
            assert (answer.status_code, answer.headers.get("www-authenticate")) == (401, "Bearer"), (method, path)
    assert all(guarded.get(path).is_success and guarded.head(path).is_success for path in PUBLIC)


def test_a_reader_changes_nothing_and_a_writer_reads_nothing(guarded):
    for method, path in operations(guarded):
        token = "W1" if method == "get" else "R"
        assert guarded.request(method, path, headers=bearer(token)).status_code == 403, (method, path)
    assert guarded.post("/api/v1/reload", headers=bearer("W1")).status_code == 403


@pytest.mark.parametrize(
    "headers", [bearer("W1"), bearer("W2"), bearer("A"), basic("W1"), {"Authorization": "Token W1"}], ids=str
)
def test_the_forms_that_senders_use(guarded, headers):
    assert guarded.post("/api/v1/measurements", json=BATCH, headers=headers).status_code == 200


def test_status_says_what_a_token_allows(guarded):
    rights = {token: guarded.get("/api/v1/status", headers=bearer(token)).json()["rights"] for token in "RA"}
    assert rights == {"R": ["read"], "A": ["read", "write", "admin"]}


def test_a_token_that_is_not_ascii_is_just_wrong(guarded):
    for value in ("Bearer é", "Basic é"):
        assert guarded.get("/metrics", headers={"Authorization": value.encode()}).status_code == 401


@pytest.mark.parametrize(
    ("host", "auth", "open_to_all"),
    [
        ("127.0.0.1", {}, {"read", "write", "admin"}),
        ("127.0.0.1", {"write_tokens": "w"}, {"read"}),
        ("127.0.0.1", {"read_tokens": "r"}, set()),
        ("0.0.0.0", {"write_tokens": "w"}, set()),
        ("0.0.0.0", {"write_tokens": "w", "allow_unauthenticated": True}, {"read"}),
        ("0.0.0.0", {"allow_unauthenticated": True}, {"read", "write", "admin"}),
    ],
)
def test_what_needs_no_token(host, auth, open_to_all):
    settings = Settings(server={"host": host}, auth=auth)
    assert {right for right in ("read", "write", "admin") if not needs_token(right, settings)} == open_to_all


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "https://other.example"},
        {"Origin": "null"},
        {"Origin": "http://127.0.0.1:1"},
        {"Sec-Fetch-Site": "cross-site"},
        {"Sec-Fetch-Site": "same-site"},
        {"Host": "rebound.example", "Origin": "http://rebound.example", "Sec-Fetch-Site": "same-origin"},
        {"Host": "127.0.0.1.rebound.example"},
        {"Host": "localhost.rebound.example", "Authorization": "Bearer anything"},
        {"Host": "[::1"},
    ],
    ids=str,
)
def test_without_tokens_another_site_can_do_nothing(unguarded, headers):
    for method, path in operations(unguarded):
        answer = unguarded.request(method, path, headers=headers)
        assert answer.status_code == 403, (method, path)
        assert not any(name.startswith("access-control") for name in answer.headers)


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "localhost:8000", "Origin": "http://localhost:8000"},
        {"Host": "[::1]:8000", "Sec-Fetch-Site": "none"},
        {"Host": "Drift.NOC.example"},
        {"Host": "drift.example"},
        {"Origin": "https://drift.example"},
    ],
    ids=str,
)
def test_its_own_page_and_names_are_served(unguarded, headers):
    assert unguarded.post("/api/v1/measurements", json=BATCH, headers=headers).status_code == 200


def test_a_password_that_the_browser_remembers_is_no_use_to_another_site(guarded):
    assert guarded.post("/api/v1/reload", headers=basic("A") | {"Sec-Fetch-Site": "cross-site"}).status_code == 403
    assert guarded.get("/metrics", headers=bearer("R") | {"Host": "any.example"}).status_code == 200


def test_answers_cannot_be_framed_or_sniffed(unguarded):
    for path in ("/", "/api/v1/scores", "/nowhere"):
        headers = unguarded.get(path).headers
        assert (headers["x-frame-options"], headers["x-content-type-options"]) == ("DENY", "nosniff")


def test_a_revoked_token_stops_working_and_loses_its_stream(tmp_path):
    with app_client(tmp_path, TOKENS) as client, client.stream("GET", "/api/v1/events", headers=bearer("R")) as stream:
        (tmp_path / "linkdrift.toml").write_text(TOKENS.replace('"R"', '"R2"'))
        assert client.post("/api/v1/reload", headers=bearer("A")).is_success
        assert stream.read() == b"retry: 2000\n\n"
        assert [client.get("/metrics", headers=bearer(token)).status_code for token in ("R", "R2")] == [401, 200]
