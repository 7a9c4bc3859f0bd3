"""Real devices' walks, as snmp_exporter and Telegraf spell them with the shipped recipes."""

import contextlib
import csv
import os
import re
import socket
import subprocess
import tomllib
from collections import Counter, defaultdict
from pathlib import Path

import pytest
import yaml
from prometheus_client.parser import text_string_to_metric_families

from linkdrift.ingest import influx, remote_write
from linkdrift.ingest.mapper import Mapper
from linkdrift.model.statements import Aggregation, Neighbour, PortType, Stacking, SystemName, Uptime, ports_named
from linkdrift.model.times import MINUTE
from tests.servers import Server, free_port, program, wait_for
from tests.service.ingest.senders import NOW, write_v1
from tests.service.ingest.test_recipes import recipe

MODULES = yaml.safe_load((Path(__file__).parents[3] / "config/snmp.yml").read_text())["modules"]
ESCAPED, ESCAPE = r'(["\\])', r"\\\1"
IF, IF_X = "1.3.6.1.2.1.2.2.1", "1.3.6.1.2.1.31.1.1.1"
NAMES = {"ifName": f"{IF_X}.1", "ifDescr": f"{IF}.2", "ifAlias": f"{IF_X}.18"}
BY_INDEX = {
    "indexes": [{"labelname": "ifIndex", "type": "gauge"}],
    "lookups": [
        {"labels": ["ifIndex"], "labelname": k, "oid": oid, "type": "DisplayString"} for k, oid in NAMES.items()
    ],
}
# The part of the usual module that matters here.
IF_MIB = {
    "get": ["1.3.6.1.2.1.1.3.0"],
    "walk": [*NAMES.values(), f"{IF}.3", f"{IF}.10", f"{IF_X}.6"],
    "metrics": [
        {"name": "sysUpTime", "oid": "1.3.6.1.2.1.1.3", "type": "gauge"},
        {"name": "ifInOctets", "oid": f"{IF}.10", "type": "counter", **BY_INDEX},
        {"name": "ifHCInOctets", "oid": f"{IF_X}.6", "type": "counter", **BY_INDEX},
        {"name": "ifType", "oid": f"{IF}.3", "type": "EnumAsInfo", "enum_values": {6: "ethernetCsmacd"}, **BY_INDEX},
    ],
}


class Walk(dict):
    def __init__(self, path):
        for line in path.read_text().splitlines():
            oid, kind, value = line.split("|", 2)
            self[oid] = bytes.fromhex(value) if kind == "4x" else value.encode() if kind == "4" else value

    def column(self, oid):
        oid = oid.lstrip(".") + "."
        return {key.removeprefix(oid): value for key, value in self.items() if key.startswith(oid)}


@pytest.fixture(scope="module")
def folder(shared):
    return shared / "data/snmp_walks"


@pytest.fixture(scope="module")
def walks(folder):
    return {path.stem: Walk(path) for path in sorted(folder.glob("*.snmprec"))}


def exported(walk, module):
    """(name, labels, value) for each series."""
    for metric in module["metrics"]:
        name, kind = metric["name"], metric["type"]
        lookups = {each["labelname"]: walk.column(each["oid"]) for each in metric.get("lookups", ())}
        for index, value in walk.column(metric["oid"]).items():
            labels = dict(
                zip((each["labelname"] for each in metric.get("indexes", ())), index.split("."), strict=False)
            )
            labels |= {label: column.get(index, b"").decode(errors="replace") for label, column in lookups.items()}
            if kind == "OctetString":
                yield name, labels | {name: f"0x{value.hex().upper()}" if value else ""}, 1
            elif kind == "EnumAsInfo":
                yield f"{name}_info", labels | {name: metric["enum_values"].get(int(value), value)}, 1
            else:
                yield name, labels, int(value)


def stated(device, *scrapes):
    """At the second poll. Each scrape is a request of its own, and the counters come last."""
    mapper, statements = Mapper(), []
    for time in (NOW, NOW + MINUTE):
        for job, scrape in enumerate(scrapes):
            target = {"instance": device, "job": str(job)}
            series = [(name, target | {k: v for k, v in own.items() if v}, [(time, n)]) for name, own, n in scrape]
            statements += remote_write.decode(write_v1(*series), time, mapper).batch.statements
    return {each for each in statements if each.time > NOW}


def by_exporter(device, walk):
    return stated(device, list(exported(walk, MODULES["wiring"])), list(exported(walk, IF_MIB)))


def by_telegraf(device, walk):
    inputs = [tomllib.loads(recipe(word))["inputs"]["snmp"][0] for word in ("lldp_remote", "outputs.influxdb_v2")]
    lines = []
    for table in (table for each in inputs for table in (each, *each["table"])):
        tags, fields = defaultdict(str), defaultdict(list)
        for field in table["field"]:
            name, oid = field["name"], field["oid"]
            for index, value in walk.column(oid if "name" in table else oid.removesuffix(".0")).items():
                text = value.decode(errors="replace") if isinstance(value, bytes) else None
                if field.get("is_tag"):
                    tags[index] += f",{name}=" + re.sub("([ ,=])", r"\\\1", text)
                else:
                    fields[index].append(
                        f"{name}={value}i" if text is None else f'{name}="{re.sub(ESCAPED, ESCAPE, text)}"'
                    )
        for index, row in fields.items():
            tag = f",index={index}" if table.get("index_as_tag") else ""
            lines.append(
                f"{table.get('name', 'snmp')},agent_host={device},host=poller{tag}{tags[index]} {','.join(row)}"
            )
    mapper, body = Mapper(), "\n".join(lines).encode()
    return set([influx.decode(body, time, mapper) for time in (NOW, NOW + MINUTE)][1].batch.statements)


def test_every_row_is_stated_of_its_port(walks, folder):
    for row in csv.DictReader((folder / "contents.csv").read_text().splitlines()):
        device, walk = row["device"], walks[row["device"]]
        names = walk.column(NAMES["ifDescr"]) | walk.column(NAMES["ifName"])
        counted = walk.column(f"{IF}.10") | walk.column(f"{IF_X}.6")
        ports = {index: f"{device}/{name.decode()}" for index, name in names.items()}
        statements = by_exporter(device, walk)
        of = defaultdict(list)
        for each in statements:
            of[type(each)].append(each)
        assert {port for each in statements for port in ports_named(each)} <= set(ports.values())
        assert [each.milliseconds for each in of[Uptime]] == [10 * int(walk["1.3.6.1.2.1.1.3.0"])]
        name = walk.get("1.0.8802.1.1.2.1.3.3.0", walk["1.3.6.1.2.1.1.5.0"])
        assert [each.name for each in of[SystemName]] == [name.rstrip(b"\0").decode()]
        assert sum(each.if_type == 161 for each in of[PortType]) == int(row["iftype_161"])
        assert {each.port for each in of[PortType]} == set(ports.values())
        attached = [each for each in of[Aggregation] if each.aggregate not in ("", each.port)]
        assert len(attached) == int(row["lag_attached_ports"]), device
        layers = [index.split(".") for index in walk.column("1.3.6.1.2.1.31.1.2.1.3")]
        pairs = {(ports[lower], ports[upper]) for upper, lower in layers if upper in counted and lower in counted}
        assert {(each.port, each.upper) for each in of[Stacking]} == pairs
        # On those of these devices that have neighbours, LLDP's numbers are ifIndexes.
        numbers = [index.split(".")[1] for index in walk.column("1.0.8802.1.1.2.1.4.1.1.7")]
        assert len(numbers) == int(row["lldp_neighbours"])
        assert Counter(each.port for each in of[Neighbour]) == Counter(ports[n] for n in numbers if n in counted), (
            device
        )


def test_neighbours_are_in_plain_text(walks):
    def heard(device, interface):
        found = (each for each in by_exporter(device, walks[device]) if isinstance(each, Neighbour))
        return [(each.system, each.interfaces) for each in found if each.port == f"{device}/{interface}"]

    assert heard("cisco-n5000", "mgmt0") == [("NWPU-CA-5548-02", ("mgmt0",))]
    assert heard("hpe-procurve-516733-b21", "8") == [("", ("e8:39:35:1a:ca:99",))]


def test_telegraf_states_the_same(walks):
    def outline(statements):
        return {(each.port, each.system) if isinstance(each, Neighbour) else each for each in statements}

    for device in ("cisco-n5000-uk9", "juniper-mx960-12-3r6-6", "hpe-procurve-516733-b21", "huawei-s12704"):
        assert outline(by_telegraf(device, walks[device])) == outline(by_exporter(device, walks[device])), device


@contextlib.contextmanager
def snmpsim(folder, scratch):
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    options = [f"--data-dir={folder}", f"--cache-dir={scratch}", f"--agent-udpv4-endpoint={address}"]
    options += ["--process-user=root", "--process-group=root"] * (os.getuid() == 0)
    log = scratch / "snmpsim.log"
    command = [program("snmpsimd", "snmpsim-command-responder"), *options]
    with log.open("w") as file, subprocess.Popen(command, stdout=file, stderr=file) as process:
        try:
            wait_for(lambda: "Listening at" in log.read_text(), "snmpsim")
            yield address
        finally:
            process.kill()


def test_the_real_exporter_spells_them_so(walks, folder, tmp_path):
    devices = os.environ.get("WALKS", "cisco-n5000 juniper-mx960-16-1r6-7-b").split()
    binary = program("prometheus-snmp-exporter", "snmp_exporter")
    version = subprocess.run([binary, "--version"], capture_output=True, text=True, check=True)
    modules = MODULES | {"if_mib": IF_MIB}
    if old := int(re.search(r"version 0\.(\d+)", version.stdout + version.stderr)[1]) < 23:  # when `auths` came
        config = {name + d: module | {"auth": {"community": d}} for name, module in modules.items() for d in devices}
    else:
        config = {"modules": modules, "auths": {device: {"community": device, "version": 2} for device in devices}}
    (tmp_path / "snmp.yml").write_text(yaml.safe_dump(config))
    (data := tmp_path / "walks").mkdir()
    for device in devices:
        (data / f"{device}.snmprec").write_bytes((folder / f"{device}.snmprec").read_bytes())
    port = free_port()
    options = [f"--config.file={tmp_path / 'snmp.yml'}", f"--web.listen-address=127.0.0.1:{port}"]

    def scrape(device, module):
        params = {"module": module + device} if old else {"module": module, "auth": device}
        answer = exporter.client.get("/snmp", params=params | {"target": agent}, timeout=120)
        assert answer.is_success, answer.text
        # The parser would add `_total` to a counter's name.
        families = text_string_to_metric_families(re.sub(r"(?m)^#.*\n", "", answer.text))
        return [(each.name, each.labels, each.value) for family in families for each in family.samples]

    with snmpsim(data, tmp_path) as agent, Server("snmp_exporter", [binary, *options], port, tmp_path) as exporter:
        for device in devices:
            scrapes = [scrape(device, module) for module in ("wiring", "fcs", "if_mib")]
            assert stated(device, *scrapes) == by_exporter(device, walks[device]), device
