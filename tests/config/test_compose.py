import json
import os
import re
import subprocess
from pathlib import Path

import yaml

from linkdrift.server.checks import check_servable
from linkdrift.settings import load_settings
from tests.servers import CONFIG, app_client, program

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


def reload_as_documented(url, settings, token):
    """Replace the file as an editor does, and run the manual's command: with good settings, and then with bad."""
    (script,) = re.findall(r"```sh\n([^`]*/api/v1/reload[^`]*)```", (CONFIG.parent / "docs/deploy.md").read_text())
    assert "http://localhost:8000" in script
    (settings.parent / ".env").write_text(f"LINKDRIFT_ADMIN_TOKEN={token}\n")

    def reload(text):
        (new := settings.with_suffix(".new")).write_text(text)
        new.replace(settings)
        command = ["sh", "-c", script.replace("http://localhost:8000", url)]
        path = {"PATH": str(Path(program("curl")).parent) + os.pathsep + os.defpath}
        return subprocess.run(command, cwd=settings.parent, env=path, capture_output=True, text=True)

    done = reload('[storage]\nretention = "30d"')
    assert (done.returncode, json.loads(done.stdout)) == (0, {"restart_needed": ["storage.retention"]})
    done = reload("[defaults]\nalarm_budgit = 2")
    assert done.returncode != 0
    assert "alarm_budgit" in done.stdout


def test_the_documented_reload_reads_a_replaced_file_and_tells_of_a_refusal(tmp_path, monkeypatch):
    monkeypatch.setenv("LINKDRIFT_AUTH__ADMIN_TOKENS", "a")
    with app_client(tmp_path, (CONFIG / "linkdrift.toml").read_text()) as client:
        reload_as_documented(str(client.base_url), tmp_path / "linkdrift.toml", "a")


def test_the_settings_are_mounted_as_a_folder():
    """A file that is mounted alone stays the old one when an editor replaces it."""
    services = yaml.safe_load((CONFIG.parent / "docker-compose.yml").read_text())["services"]
    for node in (services["linkdrift"], services["linkdrift-2"]):
        settings = Path(node["command"][node["command"].index("--config") + 1])
        assert [each for each in node["volumes"] if "/etc/" in each] == [f"./config:{settings.parent}:ro"]


def test_nothing_says_to_signal_a_container_through_docker():
    """Docker takes `kill` for a stop by hand, whatever the signal, and no longer restarts that container."""
    root = CONFIG.parent
    paths = [*root.glob("*.md"), *root.glob("docs/**/*.md"), root / "docker-compose.yml", *CONFIG.glob("*.*")]
    pattern = re.compile(r"docker([ -]compose| container)?\s+kill\s+(-s|--signal)")
    assert [path.name for path in paths if pattern.search(path.read_text())] == []
