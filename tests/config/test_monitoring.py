"""The shipped Prometheus, Alertmanager and Grafana files, against the real programs."""

import json
import re
import subprocess
import time
from types import SimpleNamespace

import pytest
import yaml

from linkdrift.model.times import format_time
from tests.servers import (
    CONFIG,
    alertmanager,
    app_client,
    program,
    prometheus,
    shipped_alertmanager_config,
    shipped_prometheus_config,
    wait_for,
    webhook,
)
from tests.service.api import filling
from tests.service.api.traffic import AWKWARD, Traffic

DASHBOARD = json.loads((CONFIG / "grafana/linkdrift.json").read_text())
EXPORT_ALL = '[export]\nfigures = ["score", "rate", "expected", "lower", "upper", "detectors"]\n'
TOOL = '[[tools]]\nname = "Flows"\nurl = "https://flows.example/?link={link}&to={end}"\n'


@pytest.mark.parametrize(
    "command",
    [
        "promtool check config prometheus.yml",
        "promtool test rules rules.test.yml",
        "amtool check-config alertmanager.yml",
    ],
)
def test_the_makers_tools_accept_the_files(command):
    tool, *arguments = command.split()
    result = subprocess.run([program(tool), *arguments], cwd=CONFIG, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr


@pytest.fixture(scope="module")
def chain(tmp_path_factory):
    folder = tmp_path_factory.mktemp("chain")
    with (
        webhook() as hook,
        webhook() as direct,
        alertmanager(folder, shipped_alertmanager_config(hook.url)) as manager,
        app_client(folder, f'{EXPORT_ALL}{TOOL}{filling.SETTINGS}[[notify.webhooks]]\nurl = "{direct.url}"') as client,
        prometheus(folder, shipped_prometheus_config(client.base_url.port, manager.port)) as scraper,
    ):
        wait_for(lambda: scraper.query("up == 1"), "the first scrape")

        def notifications(link):
            return [each for each in hook.received if each["groupLabels"].get("link") == link]

        yield SimpleNamespace(client=client, prometheus=scraper, alertmanager=manager, notifications=notifications)


def test_the_rule_fires_for_a_link_that_drops_and_clears_when_it_recovers(chain):
    link = f"core1/{AWKWARD}:in"
    traffic = Traffic(chain.client, [link]).warm()
    wait_for(lambda: chain.prometheus.query(f"linkdrift_score{{link={json.dumps(link)}}}"), "the link's score")
    firing = f'ALERTS{{alertname="LinkAnomaly", link={json.dumps(link)}}}'
    assert not chain.prometheus.query(firing)

    alarm = traffic.fail()
    (page,) = wait_for(lambda: chain.notifications(link), "the page")
    (alert,) = page["alerts"]
    assert (page["receiver"], alert["labels"]["device"]) == ("pager", "core1")
    assert alert["annotations"]["summary"] == alarm["summary"]
    assert alert["annotations"]["url"].endswith(f"/#/alarm/{alarm['id']}")
    assert alert["annotations"]["tools"] == f"Flows: {alarm['tools'][0]['url']}\n"

    traffic.recover()
    wait_for(lambda: not chain.prometheus.query(firing), "the alert to clear")
    wait_for(lambda: len(chain.notifications(link)) > 1, "the all-clear")
    assert [each["status"] for each in chain.notifications(link)] == ["firing", "resolved"]


def test_any_name_reaches_prometheus_as_it_is(chain):
    links = {
        f"odd{text}" for text in ("", "\0", "\0x", "\r", "\\n", "\n", "\u2028", "\ufffd", "}", "#", " ", "😀" * 1000)
    }
    Traffic(chain.client, links).warm()
    found = wait_for(lambda: chain.prometheus.query('linkdrift_score{link=~"(?s)odd.*"}'), "the scores")
    assert {each["metric"]["link"] for each in found} == links


def test_only_a_critical_pages_and_it_supersedes_its_warning(chain):
    def alert(link, severity, **fields):
        return {"labels": {"alertname": "LinkAnomaly", "link": link, "metric": "bytes", "severity": severity}, **fields}

    def send(*alerts):
        assert chain.alertmanager.client.post("/api/v2/alerts", json=alerts).is_success

    send(alert("rises", "warning"), alert("ends", "warning"))
    wait_for(lambda: chain.notifications("rises") and chain.notifications("ends"))
    now = format_time(round(time.time() * 1000))
    send(alert("rises", "critical"), alert("rises", "warning", endsAt=now), alert("ends", "warning", endsAt=now))
    # By the time that the other warning's end has come, this one's would have.
    wait_for(lambda: len(chain.notifications("ends")) == 2 and len(chain.notifications("rises")) >= 2)
    heard = [(each["receiver"], each["status"]) for each in chain.notifications("rises")]
    assert heard == [("inbox", "firing"), ("pager", "firing")]


def test_each_query_of_the_dashboard_and_each_metric_of_the_rules_has_data(chain):
    traffic = Traffic(chain.client, ["edge1/e0:out"]).warm()
    chain.client.post("/api/v1/measurements", json={"links": ["bad"], "values": [None]})
    chain.client.post("/api/v2/write", content="cpu,host=a idle=1")
    assert chain.client.post("/api/v1/measurements", json=filling.body(["r1/m0:in", "r1/m1:in"])).is_success
    traffic.fail()
    queries = [target["expr"] for panel in DASHBOARD["panels"] for target in panel.get("targets", ())]
    assert len(queries) > 20
    # A billing warning takes a month of traffic, which the tests of billing have.
    queries += set(re.findall(r"\blinkdrift_(?!billing)\w+", (CONFIG / "rules.yml").read_text()))
    for query in queries:
        query = query.replace("$link", traffic.links[0]).replace("$__rate_interval", "1m")
        wait_for(lambda query=query: chain.prometheus.query(query), query)

    metric, label = re.fullmatch(r"label_values\((\w+), (\w+)\)", DASHBOARD["templating"]["list"][1]["query"]).groups()
    choices = chain.prometheus.client.get(f"/api/v1/label/{label}/values", params={"match[]": metric})
    assert traffic.links[0] in choices.json()["data"]


def test_the_dashboard_is_provisioned_where_the_compose_file_puts_it():
    (provider,) = yaml.safe_load((CONFIG / "grafana/dashboards.yml").read_text())["providers"]
    volumes = yaml.safe_load((CONFIG.parent / "docker-compose.yml").read_text())["services"]["grafana"]["volumes"]
    assert f"./config/grafana/linkdrift.json:{provider['options']['path']}/linkdrift.json:ro" in volumes
