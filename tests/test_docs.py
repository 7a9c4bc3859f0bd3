"""The manual's links lead somewhere, and the tutorial's lab and settings work with the real Prometheus."""

import importlib.util
import re
import threading
import time
from pathlib import Path
from types import SimpleNamespace

import pytest
import yaml

from linkdrift.cli import run
from tests.servers import app_client, client_of, program, prometheus, wait_for

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text("utf-8"), flags=re.DOTALL)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links(page):
    return re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", prose(page))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_each_link_leads_to_a_file_and_a_heading(page):
    def is_sound(name, anchor):
        target = page.parent / (name or page.name)
        return target.exists() and (not anchor or anchor in anchors(target))

    assert [link for link in links(page) if not is_sound(*link)] == []


def test_the_readme_lists_every_page():
    assert {f"docs/{page.name}" for page in PAGES[1:]} <= {name for name, _ in links(PAGES[0])}


@pytest.fixture(scope="module")
def tutorial_lab():
    spec = importlib.util.spec_from_file_location("tutorial_lab", ROOT / "docs/tutorial_lab.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def test_the_labs_history_is_backfilled_and_the_tutorials_job_scrapes_it(tutorial_lab, tmp_path):
    program("promtool")
    lab = tutorial_lab.Lab(int(time.time()), 20 * 60)
    lab.write_history(tmp_path / "prometheus-data")
    blocks = re.findall(r"```yaml\n(.*?)```", (ROOT / "docs/tutorial.md").read_text("utf-8"), re.DOTALL)
    (job,) = (block for block in blocks if "job_name: snmp" in block)
    with tutorial_lab.exporter(lab, 0) as exporter:
        threading.Thread(target=exporter.serve_forever, daemon=True).start()
        config = yaml.safe_load(job.replace("9116", str(exporter.server_port)).replace(": 1m", ": 1s"))
        with prometheus(tmp_path, config) as source, app_client(tmp_path) as service:
            assert run(["backfill", "--prometheus", source.url, "--url", str(service.base_url)]) == 0
            assert service.get("/api/v1/status").json()["series"] == 258
            ports = {port["port"]: port for port in service.get("/api/v1/ports").json()["ports"]}
            assert (len(ports), ports[tutorial_lab.CUT_PORT]["capacity_bps"]) == (43, 40e9)
            wait_for(lambda: source.query("up == 1"), "a scrape")
        exporter.shutdown()


def test_the_lab_cuts_its_cable_and_prints_its_pages(tutorial_lab, monkeypatch, capsys):
    clock = [1_800_000_000]
    monkeypatch.setattr(tutorial_lab, "time", SimpleNamespace(time=lambda: clock[0]))
    with tutorial_lab.exporter(tutorial_lab.Lab(clock[0], 120), 0) as exporter:
        threading.Thread(target=exporter.serve_forever, daemon=True).start()
        with client_of(f"http://127.0.0.1:{exporter.server_port}") as client:

            def down():
                return re.findall(r'ifOperStatus\{.*ifName="(.*?)".*\} 2 ', client.get("/snmp?target=fra-cr1").text)

            assert down() == []
            client.post("/cut").raise_for_status()
            clock[0] += 120
            assert down() == ["2/1/2"]
            alert = {"status": "firing", "annotations": {"summary": "It failed.", "url": "http://page"}}
            client.post("/pager", json={"alerts": [alert]}).raise_for_status()
        exporter.shutdown()
    assert capsys.readouterr().out == "PAGE (firing): It failed.\nhttp://page\n"
