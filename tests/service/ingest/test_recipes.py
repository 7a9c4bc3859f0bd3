"""The recipes of docs/collectors.md, run with the real programs."""

import contextlib
import json
import re
import shlex
import socket
import subprocess
import sys
import time
import tomllib
from pathlib import Path

import pytest
import yaml

from linkdrift.ingest import influx, tables
from linkdrift.ingest.families import FAMILIES
from linkdrift.ingest.mapper import Mapper
from tests import servers
from tests.servers import Server, free_port, program, wait_for
from tests.service.ingest import snmp_agent
from tests.service.ingest.senders import NOW, listed, snappy, write_v1

PAGE = (Path(__file__).parents[3] / "docs/collectors.md").read_text()
TOKEN = "a-token-for-the-collectors"
AUTH = f'[auth]\nwrite_tokens = ["{TOKEN}"]\n'


def recipe(containing, client=None, **addresses):
    (text,) = (block for block in re.findall(r"```\w+\n(.*?)```", PAGE, re.DOTALL) if containing in block)
    if client:
        text = text.replace("http://linkdrift:8000", str(client.base_url).rstrip("/"))
    for name, address in addresses.items():
        text = text.replace(name, address)
    return text.replace("TOKEN", TOKEN)


def series(client, link, metric="bytes"):
    found = client.get("/api/v1/scores", params={"link": link, "metric": metric}).json()["scores"]
    return found[0] if found else {"points": 0}


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    with servers.app_client(tmp_path_factory.mktemp("recipes"), AUTH + recipe("[[mappings]]")) as client:
        yield client


def test_curl(client):
    program("curl")
    answer = subprocess.run(
        recipe("curl", client), shell=True, capture_output=True, check=True, env={"PATH": "/usr/bin:/bin"}
    )
    assert b'"accepted":2' in answer.stdout


def test_rules(client):
    now = int(time.time()) * 1000
    body = write_v1(
        ("wan_rx_mbps", {"site": "kobe", "circuit": "7"}, [(now - 60_000, 8), (now, 8)]),
        ("node_network_receive_bytes_total", {"instance": "h", "device": "veth1"}, [(now, 1)]),
    )
    assert client.post("/api/v1/write", content=snappy(body), auth=("any", TOKEN)).status_code == 204
    assert (series(client, "kobe/7:in")["rate"], series(client, "h/veth1:in")) == (1e6, {"points": 0})


def test_the_filter_keeps_all_that_is_mapped():
    (rule,) = yaml.safe_load(recipe("remote_write:"))["remote_write"][0]["write_relabel_configs"]
    names = [family.prefix.replace(".+", "any") + leaf for family in FAMILIES for leaf in family.meanings]
    for prefixes, leaves in re.findall(r"(\(\?:\.\+_\)\?|\.\+_|)\((\w[\w|]+)\)", tables.NAME_PATTERN):
        starts = {"": [""], ".+_": ["any_"]}.get(prefixes, ["", "any_"])
        names += [start + leaf for start in starts for leaf in leaves.split("|")]
    assert {"sysUpTime", "any_lldpRemSysName", "any_aggregate_id", "node_boot_time_seconds"} < set(names)
    assert [name for name in names if not re.fullmatch(rule["regex"], name)] == []
    assert not re.fullmatch(rule["regex"], "node_cpu_seconds_total")


def test_the_optional_jobs_ask_for_the_shipped_modules():
    jobs = yaml.safe_load(recipe("scrape_configs:") + recipe("snmp-wiring"))["scrape_configs"]
    shipped = yaml.safe_load((Path(__file__).parents[3] / "config/snmp.yml").read_text())["modules"]
    assert [module for job in jobs[2:] for module in job["params"]["module"]] == list(shipped)
    assert all(job["relabel_configs"] == jobs[0]["relabel_configs"] for job in jobs[2:])


def test_the_gnmi_recipes_subscribe_to_the_speed():
    path = "/interfaces/interface/ethernet/state/port-speed"
    assert path in yaml.safe_load(recipe("prometheus_write"))["subscriptions"]["ports"]["paths"]
    (gnmi,) = tomllib.loads(recipe("outputs.influxdb_v2"))["inputs"]["gnmi"]
    (name,) = (each["name"] for each in gnmi["subscription"] if each["path"] == path)
    line = f'{name},source=core2,name=Et1,path=openconfig:{path} port_speed="SPEED_10GB"'
    assert listed(influx.decode(line.encode(), NOW, Mapper()))[0] == ("core2/Et1:in", "bytes", "capacity", 1e10)


def test_vmagent_delivers_a_backlog_in_order(client, tmp_path):
    (tmp_path / "scrape.yml").write_text("scrape_configs: []")
    _, *flags = shlex.split(recipe("vmagent", client).replace("\\\n", ""))
    port, polls, start = free_port(), 300, int(time.time()) // 60 * 60 - 86_400
    # Small blocks, so that they queue up.
    flags += [f"-httpListenAddr=127.0.0.1:{port}", "-remoteWrite.maxRowsPerBlock=5"]
    lines = [f'ifHCInOctets{{instance="vm",ifName="e0"}} {6000 * k} {1000 * (start + 60 * k)}\n' for k in range(polls)]
    with Server("vmagent", [program("vmagent"), *flags], port, tmp_path, "/health") as agent:
        for line in lines:
            agent.client.post("/api/v1/import/prometheus", content=line).raise_for_status()
        wait_for(lambda: series(client, "vm/e0:in")["points"] == polls - 1, "every interval")
    assert 'outcome="late",protocol="prometheus"} 0.0' in client.get("/metrics").text


def test_influxdb_s_client_as_telegraf(client):
    influxdb = pytest.importorskip("influxdb_client")
    config = tomllib.loads(recipe("outputs.influxdb_v2", client))
    (output,), (table,) = config["outputs"]["influxdb_v2"], config["inputs"]["snmp"][0]["table"]
    points = []
    for second in range(0, 90, 30):
        point = (
            influxdb.Point(table["name"])
            .tag("source", "core9")
            .time((int(time.time()) // 30 * 30 - 90 + second) * 10**9)
        )
        values = {"ifName": "Gi 0/1", "ifAlias": 'to "b"', "ifHCInOctets": 2**60 + 5 * second, "ifHighSpeed": 1000}
        values["ifDescr"] = "GigabitEthernet0/1"
        for field in table["field"]:
            (point.tag if field.get("is_tag") else point.field)(field["name"], values.get(field["name"], 1))
        points.append(point)
    with influxdb.InfluxDBClient(
        output["urls"][0], output["token"], org=output["organization"], enable_gzip=True
    ) as db:
        assert db.ping()
        writer = db.write_api(influxdb.client.write_api.SYNCHRONOUS)
        writer.write(output["bucket"], record=points)
        with pytest.raises(influxdb.rest.ApiException, match="line 1: the line is not line protocol"):
            writer.write(output["bucket"], record="nonsense")
    found = series(client, "core9/Gi 0/1:in")
    assert (found["rate"], found["alias"], found["capacity_bps"]) == (5, 'to "b"', 1e9)
    assert series(client, "core9/Gi 0/1:out", "discards")["rate"] == 0


def test_opentelemetry_s_exporter(client):
    exporters = pytest.importorskip("opentelemetry.exporter.otlp.proto.http.metric_exporter")
    from opentelemetry.metrics import Observation
    from opentelemetry.sdk.metrics import MeterProvider
    from opentelemetry.sdk.metrics.export import PeriodicExportingMetricReader
    from opentelemetry.sdk.resources import Resource

    config = yaml.safe_load(recipe("otlphttp", client))["exporters"]["otlphttp"]
    exporter = exporters.OTLPMetricExporter(
        f"{config['endpoint']}/v1/metrics", headers=config["headers"], compression=exporters.Compression.Gzip
    )
    reader = PeriodicExportingMetricReader(exporter, export_interval_millis=500)
    provider = MeterProvider([reader], Resource({"host.name": "server9"}))
    attributes = {"network.interface.name": "eth0", "network.io.direction": "transmit"}
    provider.get_meter("test").create_observable_counter(
        "system.network.io", [lambda _: [Observation(time.time_ns(), attributes)]]
    )
    try:
        wait_for(lambda: series(client, "server9/eth0:out")["points"] >= 1, "a rate")
    finally:
        provider.shutdown()
    assert series(client, "server9/eth0:out")["rate"] == pytest.approx(1e9, rel=0.5)


@contextlib.contextmanager
def snmpd(folder, fault):
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    config = folder / "snmpd.conf"
    script = f"{sys.executable} {snmp_agent.__file__} {fault}"
    config.write_text(f"rocommunity public 127.0.0.1\npass_persist {snmp_agent.TABLE} {script}\n")
    options = ["-f", "-C", "-c", config, "-I", "pass_persist,vacm_conf", "-Lf", folder / "snmpd.log"]
    env = {"MIBS": "", "SNMP_PERSISTENT_DIR": str(folder / "snmpd-state")}
    with subprocess.Popen([program("snmpd", "/usr/sbin/snmpd"), *options, f"udp:{address}"], env=env) as process:
        try:
            yield address
        finally:
            process.kill()


def snmp_exporter(folder):
    """With the part of the usual if_mib module that the agent has."""
    oids = {name: f"{snmp_agent.TABLE[1:]}.{column}" for name, column in snmp_agent.COLUMNS.items()}
    lookups = [
        {"labels": ["ifIndex"], "labelname": name, "oid": oids[name], "type": "DisplayString"}
        for name in ("ifName", "ifAlias")
    ]
    shared = {"indexes": [{"labelname": "ifIndex", "type": "gauge"}], "lookups": lookups}
    types = {"ifHCInOctets": "counter", "ifHCOutOctets": "counter", "ifHighSpeed": "gauge"}
    metrics = [{"name": name, "oid": oids[name], "type": kind, **shared} for name, kind in types.items()]
    module = {"walk": [snmp_agent.TABLE[1:]], "metrics": metrics}
    binary = program("prometheus-snmp-exporter", "snmp_exporter")
    version = subprocess.run([binary, "--version"], capture_output=True, text=True, check=True)
    old = int(re.search(r"version 0\.(\d+)", version.stdout + version.stderr)[1]) < 23  # when `auths` came
    config = {"if_mib": module} if old else {"modules": {"if_mib": module}, "auths": {"public_v2": {"version": 2}}}
    (folder / "snmp.yml").write_text(yaml.safe_dump(config))
    port = free_port()
    options = [f"--config.file={folder / 'snmp.yml'}", f"--web.listen-address=127.0.0.1:{port}"]
    return Server("snmp_exporter", [binary, *options], port, folder)


def node_exporter(folder):
    """Of an idle host, as this one's own traffic might raise alarms."""
    (folder / "proc/net").mkdir(parents=True)
    (folder / "proc/net/dev").write_text("two lines\nof headings\n  eth0:" + " 7" * 16 + "\n")
    port = free_port()
    options = ["--collector.disable-defaults", "--collector.netdev", "--no-collector.netdev.netlink"]
    options += [f"--path.procfs={folder / 'proc'}"]
    command = [program("prometheus-node-exporter", "node_exporter"), *options, f"--web.listen-address=127.0.0.1:{port}"]
    return Server("node_exporter", command, port, folder)


# On a busy machine a one-second scrape can be most of a second late.
TOLERANT = """
[[profiles]]
interfaces = ["xe-*"]
alarm_on = "drops"
min_change = 0.9
"""


def pages(hook):
    """A machine that stalls makes true news of its own, of late or missing polls. That is left out."""
    paged = [each for each in hook.received if each["receiver"] == "pager"]
    return [each for each in paged if each["commonAnnotations"].get("kind") != "silent"]


def test_a_fault_at_the_snmp_agent_is_one_page_and_then_resolves(tmp_path):
    fault = tmp_path / "fault"
    with contextlib.ExitStack() as stack:
        start = stack.enter_context
        agent, snmp, node = (
            start(snmpd(tmp_path, fault)),
            start(snmp_exporter(tmp_path)),
            start(node_exporter(tmp_path)),
        )
        hook = start(servers.webhook())
        manager = start(servers.alertmanager(tmp_path, servers.shipped_alertmanager_config(hook.url)))
        service = start(servers.linkdrift(tmp_path, AUTH + TOLERANT))

        host, link = f"127.0.0.1:{node.port}", f"{agent}/xe-0/0/1:in"
        addresses = {"core1": agent, "snmp-exporter:9116": f"127.0.0.1:{snmp.port}", "server1:9100": host}
        config = servers.shipped_prometheus_config(service.port, manager.port)
        config |= yaml.safe_load(recipe("remote_write:", service.client))
        config["scrape_configs"] += yaml.safe_load(recipe("scrape_configs:", **addresses))["scrape_configs"]
        config["global"]["scrape_interval"] = "1s"
        config["remote_write"][0]["queue_config"] = {"batch_send_deadline": "200ms"}
        start(servers.prometheus(tmp_path, config))

        wait_for(lambda: series(service.client, link)["points"] >= 20, "twenty intervals", 120)
        found = series(service.client, link)
        assert (found["alias"], found["capacity_bps"]) == ("to Osaka", pytest.approx(1e10))
        assert found["expected"] == pytest.approx(snmp_agent.RATE, rel=0.5)
        wait_for(lambda: series(service.client, f"{host}/eth0:out", "packets")["points"], "node_exporter's counters")
        assert pages(hook) == []

        fault.touch()
        wait_for(lambda: pages(hook), "the notification")
        fault.unlink()
        wait_for(lambda: pages(hook)[-1]["status"] == "resolved", "its resolution", 120)

        told = [(each["status"], len(each["alerts"])) for each in pages(hook)]
        assert told == [("firing", 1), ("resolved", 1)], json.dumps(hook.received, indent=1)
        (alert,) = pages(hook)[0]["alerts"]
        assert (alert["labels"]["device"], alert["labels"]["interface"]) == (agent, "xe-0/0/1")
        assert (alert["annotations"]["kind"], "to Osaka" in alert["annotations"]["summary"]) == ("outage", True)
