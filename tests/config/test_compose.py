import json
import os
import re
import subprocess
from pathlib import Path

import yaml

from linkdrift.server.checks import check_servable
from linkdrift.settings import load_settings
from tests.servers import CONFIG, program

SECRETS = {"LINKDRIFT_WRITE_TOKEN": "w", "LINKDRIFT_READ_TOKEN": "r", "LINKDRIFT_ADMIN_TOKEN": "a"}


def compose_config(**environment):
    command = [program("docker-compose"), "--env-file", os.devnull, "config", "--format", "json"]
    return subprocess.run(command, cwd=CONFIG.parent, env=environment, capture_output=True, text=True)


def test_compose_asks_for_its_secrets():
    result = compose_config(GRAFANA_PASSWORD="g")
    assert result.returncode != 0
    assert "_TOKEN" in result.stderr


def test_the_containers_fit_together(monkeypatch):
    result = compose_config(**SECRETS, GRAFANA_PASSWORD="g")
    assert result.returncode == 0, result.stderr
    services = json.loads(result.stdout)["services"]
    mounts = [volume for service in services.values() for volume in service["volumes"] if volume["type"] == "bind"]
    assert all(Path(mount["source"]).exists() for mount in mounts)
    assert {port["host_ip"] for service in services.values() for port in service["ports"]} == {"127.0.0.1"}

    scraper = yaml.safe_load((CONFIG / "prometheus.yml").read_text())
    for job in scraper["scrape_configs"] + scraper["alerting"]["alertmanagers"]:
        name, port = job["static_configs"][0]["targets"][0].split(":")
        assert services[name]["ports"][0]["target"] == int(port)
    token_file = scraper["scrape_configs"][0]["authorization"]["credentials_file"]
    assert services["prometheus"]["secrets"][0]["target"] == f"/etc/prometheus/{token_file}"

    for name, value in services["linkdrift"]["environment"].items():
        monkeypatch.setenv(name, value)
    settings = load_settings(CONFIG / "linkdrift.toml", overrides={"server": {"host": "0.0.0.0"}})
    check_servable(settings)
    assert settings.auth.read_tokens[0].get_secret_value() == "r"


def test_the_cluster_profile_fits_together_as_its_page_sets_it_up(monkeypatch):
    page = (CONFIG.parent / "docs/cluster.md").read_text()
    added = dict(re.findall(r"^([A-Z_]+)=(.+)$", page, re.MULTILINE))
    result = compose_config(**SECRETS, **added, GRAFANA_PASSWORD="g")
    assert result.returncode == 0, result.stderr
    services = json.loads(result.stdout)["services"]
    brokers = {name for name in services if name.startswith("nats-")}
    assert set(re.findall(r"nats://([\w-]+):6222", (CONFIG / "nats.conf").read_text())) == brokers
    assert not any("ports" in services[name] for name in brokers)

    scraper = yaml.safe_load(Path(services["prometheus"]["volumes"][0]["source"]).read_text())
    nodes = [target.split(":")[0] for target in scraper["scrape_configs"][0]["static_configs"][0]["targets"]]
    assert nodes == [name for name in services if name.startswith("linkdrift")]
    for node in nodes:
        assert "brokers" in services[node]["networks"]
        for name, value in services[node]["environment"].items():
            monkeypatch.setenv(name, value)
        urls = load_settings(CONFIG / "linkdrift.toml").cluster.nats
        assert {url.get_secret_value() for url in urls} == {f"nats://{name}:4222" for name in brokers}
