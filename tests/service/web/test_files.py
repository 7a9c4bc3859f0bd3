"""How the page's files are served."""

import json
import re
from importlib.metadata import distribution
from importlib.resources import files

import pytest

from linkdrift.web import assets
from linkdrift_core.detection.catalog import DETECTOR_NAMES
from tests.servers import app_client


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    with app_client(tmp_path_factory.mktemp("web"), '[auth]\nread_tokens = ["R"]') as client:
        yield client


@pytest.mark.parametrize("path", ["/", "/docs"])
def test_a_page_needs_no_token_and_loads_only_our_own_files(client, path):
    answer = client.get(path)
    assert (answer.status_code, answer.headers["cache-control"]) == (200, "no-cache")
    assert client.head(path).headers["content-type"] == "text/html; charset=utf-8"
    policy = dict(part.strip().split(" ", 1) for part in answer.headers["content-security-policy"].split(";"))
    assert (policy["default-src"], policy["script-src"], policy["connect-src"]) == ("'none'", "'self'", "'self'")
    loaded = re.findall(r'<(?:script|link)[^>]* (?:src|href)="([^"]+)"', answer.text)
    assert len(loaded) > 2
    for file in loaded:
        assert file.startswith("static/")
        assert "immutable" in client.get(f"/{file}").headers["cache-control"]


@pytest.mark.parametrize(("accepted", "compressed"), [("gzip, br", True), ("identity", False), ("gzip;q=0", False)])
def test_plotly_is_the_package_s_own_and_compressed_on_request(client, accepted, compressed):
    answer = client.get(f"/static/{assets.edition()}/plotly.js", headers={"Accept-Encoding": accepted})
    assert answer.content == distribution("plotly").locate_file("plotly/package_data/plotly.min.js").read_bytes()
    assert (answer.num_bytes_downloaded < len(answer.content) / 2) == compressed
    assert answer.headers["content-type"].startswith("text/javascript")


def test_a_file_of_another_edition_is_served_but_not_kept(client):
    answer = client.get("/static/earlier/main.js")
    assert (answer.status_code, answer.headers["cache-control"]) == (200, "no-store")


@pytest.mark.parametrize("name", ["nothing.js", "..%2Froutes.py", "views", "%00"])
def test_only_the_page_s_files_are_served(client, name):
    assert client.get(f"/static/{assets.edition()}/{name}").status_code == 404


def test_no_module_turns_text_into_markup():
    sinks = re.compile(r"innerHTML|outerHTML|insertAdjacentHTML|document\.write|DOMParser|setHTML")
    ours = list((files("linkdrift.web") / "static").rglob("*.js"))
    assert len(ours) > 10
    assert [path.name for path in ours if sinks.search(path.read_text())] == []


def test_the_page_explains_every_detector(client):
    module = client.get(f"/static/{assets.edition()}/detectors.js")
    assert module.headers["content-type"].startswith("text/javascript")
    table = json.loads(module.text.removeprefix("export const DETECTORS = ").rstrip(";\n"))
    assert tuple(table) == DETECTOR_NAMES
    assert table["ewma"] == {"title": "EWMA", "description": "small shifts that last"}
