import re

import pytest

from linkdrift.cli import run
from linkdrift.model.config import EngineConfig
from linkdrift.model.errors import InputError
from linkdrift.model.port_rules import PortRules, Ruling
from linkdrift.model.ports import Role
from linkdrift.settings import ClusterSettings, load_settings


@pytest.fixture
def file(tmp_path):
    def write(text):
        (tmp_path / "s.toml").write_text(text)
        return tmp_path / "s.toml"

    return write


def test_rules_and_profiles_reach_the_engine_and_survive_its_log(file, capsys):
    path = file("""
        ports = [
            {ports = "r1/e0", peer = "[2001:db8::1]:161/e[1]"},
            {ports = "r2/e0", peer = "r3/e0"},
            {ports = "r3/e0", peer = "r2/e0"},
            {ports = "[2001:db8::2]/e0", peer = "r3/e1"},
            {ports = ["r1/*", "sw*"], aliases = "AS*", role = "transit", peer = "", repeats = false},
        ]
        profiles = [{roles = "desk", aliases = "Desk *", ignore = true}, {roles = ["core", "transit"]}]
        defaults = {alarm_budget = 0.5}
    """)
    engine = load_settings(path).engine
    assert EngineConfig.model_validate_json(engine.model_dump_json(exclude_none=True)).ports == engine.ports
    assert PortRules(engine.ports).of("r1/e0", "AS1") == Ruling(Role.TRANSIT, "[2001:db8::1]:161/e[1]", None, False)
    desks, trunks = engine.profiles
    assert (desks.ignore, trunks.ignore, trunks.alarm_budget) == (True, False, 0.5)
    fits = [
        desks.covers("a/1:in", "bytes", *port) for port in (("Desk 1", Role.DESK), ("Desk 1", None), ("", Role.DESK))
    ]
    assert fits == [True, False, False]
    assert run(["check-config", str(path)]) == 0
    assert "port rules: 5" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        ("{ports = 'a/1'}", "ports[1]: this rule states nothing"),
        ("{ports = [], role = 'core'}", "ports[1]: an empty list of patterns"),
        ("{role = 'uplink'}", "ports[1].role: should be 'core', 'transit',"),
        ("{rolle = 'core'}", "ports[1].rolle: unknown key; did you mean role?"),
        ("{ports = 'a', role = 'core'}", "ports has 'a', which is not device/interface"),
        ("{ports = 'a/*:in', role = 'core'}", "one direction of a port: write 'a/*'"),
        ("{peer = 'b/1'}", "names exactly one port"),
        ("{ports = 'a/?', peer = 'b/1'}", "names exactly one port"),
        ("{ports = 'a/e[12]', peer = 'b/1'}", "names exactly one port"),
        ("{ports = ['a/1', 'a/2'], peer = 'b/1'}", "names exactly one port"),
        ("{ports = 'a/1', peer = 'b/*'}", "peer is one port's exact name"),
        ("{ports = 'a/1', peer = 'b'}", "peer has 'b', which is not device/interface"),
        ("{ports = 'a/1', peer = 'b/1:in'}", "write 'b/1'"),
        ("{ports = 'a/1', peer = 'a/1'}", "'a/1' cannot be its own peer"),
        ("{ports = 'a/1', peer = 'b/1'}, {ports = 'a/1', peer = 'c/1'}", "ports: rules 1 and 2 give 'a/1' different"),
        ("{ports = 'a/1', peer = 'b/1'}, {ports = 'c/1', peer = 'b/1'}", "'b/1' different peers: 'a/1' and 'c/1'"),
        ("{ports = 'a/1', peer = 'b/1'}, {ports = 'b/1', peer = ''}", "'b/1' different peers: 'a/1' and none"),
    ],
)
def test_a_bad_rule_is_refused_with_its_cause(file, rules, message):
    with pytest.raises(InputError, match=re.escape(message)):
        load_settings(file(f"ports = [{rules}]"))


def test_a_profile_s_unknown_role_is_refused(file):
    with pytest.raises(InputError, match=re.escape("profiles[1].roles[2]: should be 'core',")):
        load_settings(file("[[profiles]]\nroles = ['desk', 'desks']"))


def test_an_engine_is_a_partition_by_the_cluster_settings_that_are_in_force(file):
    settings = load_settings(file("[cluster]\nnats = 'nats://127.0.0.1:4222'"))
    assert (settings.engine.is_partition, settings.engine.grouping) == (True, "keyed")
    # As when a reload adds brokers, which wait for a restart.
    assert settings.with_sections({"cluster": ClusterSettings()}).engine == EngineConfig()
    assert load_settings(file("[cluster]\nnats = 'nats://127.0.0.1:4222'\npartitions = 1")).engine.is_partition
