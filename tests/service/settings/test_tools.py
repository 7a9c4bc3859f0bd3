"""`[[tools]]` and `[alarms]`: what is refused, and the addresses that come out."""

import json
from urllib.parse import parse_qs, urlsplit

import pytest
from msgspec.structs import replace

from linkdrift.model.alarm import Alarm
from linkdrift.model.errors import InputError
from linkdrift.model.tools import Tool, tool_links
from linkdrift.settings import load_settings
from tests.service.api.traffic import AWKWARD

START = 1_767_607_200_000  # 2026-01-05T10:00:00Z
ALARM = Alarm(id="7", start=START, kind="drop", severity="warning", links=("r1/xe-0/0/1:in",), metric="bytes", score=5)


def query(url, alarm=ALARM, **keys):
    address = Tool(name="t", url=url, **keys).address(alarm)
    assert address.isascii()
    assert not set(address) & set(' "{}\\<>')
    return {name: value for name, (value,) in parse_qs(urlsplit(address).query).items()}


def test_each_placeholder():
    names = "device interface direction port link alias metric start start_s start_ms end end_s end_ms"
    url = "https://t.example/?" + "&".join(f"{name}={{{name}}}" for name in names.split())
    assert list(query(url, replace(ALARM, alias="AS1 & co", end=START + 3_600_500)).values()) == [
        *("r1", "xe-0/0/1", "in", "r1/xe-0/0/1", "r1/xe-0/0/1:in", "AS1 & co", "bytes"),
        *("2026-01-05T09:30:00Z", "1767605400", "1767605400000", "2026-01-05T11:30:00Z", "1767612600", "1767612600000"),
    ]


def test_an_open_alarm_s_range_ends_now_or_after_a_set_time():
    url = "http://t/?a={start}&b={end}&c={end_ms}"
    assert query(url, margin="1h") == query(url, margin="1h", open_end="now")
    assert query(url, margin="1h") == {"a": "2026-01-05T09:00:00Z", "b": "now", "c": "now"}
    assert query(url, open_end="2h")["b"] == "2026-01-05T12:00:00Z"


@pytest.mark.parametrize("alias", [AWKWARD, '"} or x{a="', "&to=1#+%20", "{device}", "ends in \\"])
def test_any_alias_stays_one_value_in_a_query_in_json_and_in_a_string_within_json(alias):
    pane = r'{"a":{"title":"{alias}","expr":"up{alias=\"{alias}\"}","none":{}}}'
    copied = pane.replace('"', "%22").replace("\\", "%5C").replace("=", "%3D")  # as from a browser's address bar
    found = query(f"https://t/?left={pane}&copied={copied}&plain={{alias}}&share=5%", replace(ALARM, alias=alias))
    assert (found["plain"], found["share"], found["copied"]) == (alias, "5%", found["left"])
    decoded = json.loads(found["left"])["a"]
    assert decoded["title"] == json.loads(decoded["expr"].removeprefix("up{alias=").removesuffix("}")) == alias


def test_a_tool_is_only_for_its_roles_and_causes_and_for_links_that_fill_it():
    tools = [
        Tool(name="any", url="http://t/{link}"),
        Tool(name="device", url="http://{device}.example/"),
        Tool(name="transit", url="http://t/", roles="transit"),
        Tool(name="unexplained", url="http://t/", causes=["flood", "none"]),
    ]

    def names(**fields):
        return [link.name for link in tool_links(replace(ALARM, **fields), tools)]

    assert names() == names(cause="flood", role="core") == ["any", "device", "unexplained"]
    assert names(links=("plain",), role="transit", cause="loss") == ["any", "transit"]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("url = 'javascript:alert(1)'", r"tools\[1\].url: .* starts with http:// or https://"),
        ("url = '{link}'", "starts with http"),
        ("url = 'http:///x'", "valid host"),
        ("url = 'http://t:port/'", "valid host"),
        ("url = 'http://u:p@t/'", "no user or password"),
        ('url = "http://t/\\n"', "one line"),
        ("url = 'http://t/{devcie}'", r"unknown placeholder {devcie}.*did you mean {device}\?"),
        ("url = 'http://t/{start:%Y}'", "unknown placeholder {start:%Y}"),
        ("url = 'http://t/${__from}'", "write %7B and %7D.*there are device, interface"),
        ("url = 'http://t/?a={device&b={end}'", "a brace has no partner"),
        ("url = 'http://t/{{device}}'", "single braces"),
        ("url = 'http://t/'\ncauses = ['fire']", "should be 'port_down'"),
        ("url = 'http://t/'\nrole = 'core'", "did you mean roles"),
        ("url = 'http://t/'\n[[tools]]\nname = 'a'\nurl = 'http://u/'", "two tools are called 'a'"),
        ("", r"tools\[1\].url: this key is required"),
    ],
)
def test_a_bad_tool_is_refused_with_its_place_and_the_cause(tmp_path, keys, message):
    (tmp_path / "c.toml").write_text(f"[[tools]]\nname = 'a'\n{keys}")
    with pytest.raises(InputError, match=message):
        load_settings(tmp_path / "c.toml")


def test_alarms_and_tools_come_from_the_file_and_the_environment(tmp_path, monkeypatch):
    path = tmp_path / "c.toml"
    path.write_text('[alarms]\nwarnings_per_week = 3\n[[alarms.severities]]\nroles = "desk"\nseverity = "minor"')
    assert load_settings(path).engine.alarms.warnings_per_week == 3
    monkeypatch.setenv("LINKDRIFT_ALARMS__WARNINGS_PER_WEEK", "7")
    monkeypatch.setenv("LINKDRIFT_TOOLS", '[{"name": "a", "url": "http://t/{link}"}]')
    settings = load_settings(path)
    assert (settings.engine.alarms.warnings_per_week, settings.engine.alarms.severities[0].roles) == (7, ("desk",))
    assert [tool.name for tool in settings.tools] == ["a"]
    monkeypatch.setenv("LINKDRIFT_ALARMS__SEVERITIES", '[{"causes": ["none"], "severity": "critical"}]')
    assert [rule.severity for rule in load_settings(path).engine.alarms.severities] == ["critical"]
