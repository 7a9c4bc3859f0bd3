import json
import os
import subprocess
from pathlib import Path

import yaml

from linkdrift.settings import check_servable, load_settings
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
