import asyncio
import subprocess
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace
from prometheus_client.parser import text_string_to_metric_families

from linkdrift.api import exposition
from linkdrift.api.counters import MOST_REASONS, Counters
from linkdrift.api.endings import KEPT_FOR, Endings
from linkdrift.api.exposition import SeriesLines, alarm_lines
from linkdrift.model.alarm import Alarm
from linkdrift.model.receipt import Receipt
from linkdrift.runtime import Latest
from linkdrift.settings import ExportSettings
from linkdrift_core.detection.tables import SCORED
from tests.clocks import Clocks
from tests.servers import app_client, program, wait_for
from tests.service.api.traffic import AWKWARD, Traffic

ALARM = Alarm(id="1", start=0, kind="drop", severity="warning", links=("r1/e0:in", "b"), metric="bytes", score=5)


def parse(chunks):
    text = b"".join(chunks).decode()
    return [sample[:3] for family in text_string_to_metric_families(text) for sample in family.samples]


def columns(links, scores, metrics=None):
    latest = np.zeros(len(links), SCORED)
    latest["score"], latest["rate"], latest["ewma"], latest["kriging"] = scores, 1e9, 2, np.nan
    return Latest(links, metrics or [link and "bytes" for link in links], latest, 0)


@given(st.dictionaries(st.text(min_size=1) | st.just(AWKWARD), st.floats(width=32), max_size=8))
def test_any_name_and_score_come_back_from_the_reference_parser(scores):
    samples = parse(SeriesLines(ExportSettings()).render(columns(list(scores), list(scores.values()))))
    expected = {link: pytest.approx(score, rel=1e-6) for link, score in scores.items() if np.isfinite(score)}
    assert {labels["link"]: value for _, labels, value in samples} == expected


def test_cached_labels_follow_links_that_come_and_go(monkeypatch):
    monkeypatch.setattr(exposition, "BLOCK", 2)
    lines = SeriesLines(ExportSettings())
    for links in (["a", "b", "c"], ["a", None, "c", "d", "e"], ["x", "b", "c", "d", None], []):
        samples = parse(lines.render(columns(links, range(len(links)))))
        assert {value: labels["link"] for _, labels, value in samples} == {
            row: link for row, link in enumerate(links) if link
        }


def test_settings_choose_the_figures_and_the_series():
    export = ExportSettings(figures=["rate", "detectors", "rate"], links="r*", metrics="bytes", min_score=3)
    latest = columns(["r1/e0:in", "r2", "r3", "other"], [4, 1, 4, 4], ["bytes", "bytes", "errors", "bytes"])
    samples = parse(SeriesLines(export).render(latest))
    labels = {"link": "r1/e0:in", "metric": "bytes", "device": "r1", "interface": "e0", "direction": "in"}
    assert [sample for sample in samples if sample[2]] == [
        ("linkdrift_rate", labels, 1e9),
        ("linkdrift_detector_score", labels | {"detector": "ewma"}, 2),
    ]
    assert "kriging" not in {labels.get("detector") for _, labels, _ in samples}


def test_an_alarm_is_on_its_first_link_once_unless_silenced_or_backfilled():
    quiet = [replace(ALARM, links=("s",), silenced=True), replace(ALARM, links=("b",), backfilled=True)]
    samples = parse(alarm_lines([ALARM, replace(ALARM, id="2"), *quiet], "http://page"))
    ((labels, value),) = [sample[1:] for sample in samples if sample[0] == "linkdrift_alarm"]
    assert (labels["link"], labels["kind"], labels["severity"], labels["device"], value) == (
        ("r1/e0:in", "drop", "warning", "r1", 1)
    )
    assert [labels["url"] for _, labels, _ in samples[1:]] == ["http://page/#/alarm/1", "http://page/#/alarm/2"]


def test_an_alarm_has_a_role_label_only_if_it_has_a_role():
    plain, with_role, *infos = (labels for _, labels, _ in parse(alarm_lines([ALARM, replace(ALARM, role="core")], "")))
    assert with_role == plain | {"role": "core"}
    assert not any("role" in labels for labels in (plain, *infos))


def test_an_alarm_stays_on_its_subject_and_a_minor_one_is_labelled():
    told = replace(ALARM, subject=("r1/e0:in", "bytes"), links=("r2/e1:out",), metric="packets", cause="loss")
    minor = replace(ALARM, id="2", minor=True)
    plain, _ = (labels for _, labels, _ in parse(alarm_lines([ALARM], "")))
    alarm, minor_alarm, info, minor_info = (labels for _, labels, _ in parse(alarm_lines([told, minor], "")))
    assert (alarm, minor_alarm) == (plain, plain | {"minor": "true"})
    assert (info["link"], info["cause"], "minor" in info, minor_info["minor"]) == ("r1/e0:in", "loss", False, "true")


def test_the_last_sentence_of_an_alarm_that_did_not_recover_stays_a_while(monkeypatch):
    clocks, endings = Clocks(monkeypatch), Endings()
    stored = {name: replace(ALARM, id=name, links=(name,)) for name in ("merged", "new_normal", "recovered")}

    async def find(id):
        return stored[id]

    def scrape(*alarms):
        ended = asyncio.run(endings.recent(list(alarms), SimpleNamespace(alarm=find)))
        return [labels.get("end_reason") for _, labels, _ in parse(alarm_lines(list(alarms), "", (), ended))]

    assert scrape(*stored.values()) == [None] * 6
    assert scrape() == []  # their ends are not stored yet
    stored = {name: replace(alarm, end=1, end_reason=name) for name, alarm in stored.items()}
    assert scrape() == scrape() == ["merged", "new_normal"]
    assert scrape(replace(ALARM, links=("merged",))) == [None, None, "new_normal"]
    clocks.wait(KEPT_FOR)
    stored[ALARM.id] = None
    assert scrape() == []


def test_reasons_make_few_labels():
    counters = Counters()
    reasons = [f"time is ahead: {year}" for year in range(2030, 2040)] + ["x" * length for length in range(1, 50)]
    counters.points("json", Receipt(rejected=list(enumerate(reasons + [f"y {each}" for each in reasons]))))
    (family,) = (each for each in counters.registry.collect() if each.name == "linkdrift_rejected_points")
    counts = {sample.labels["reason"]: sample.value for sample in family.samples}
    assert (counts["time_is_ahead"], len(counts), sum(counts.values())) == (10, MOST_REASONS + 1, 2 * len(reasons))


def test_the_service_counts_what_it_turns_away(tmp_path):
    with app_client(tmp_path) as client:
        rows = [
            {"link": "a", "time": 1767607200 + 60 * n, "value": value}
            for n, value in enumerate([4294966000, 4294967000, 704, 1704, 2704, 3704, 4704])
        ]
        client.post("/api/v1/measurements", json={"kind": "counter", "measurements": [*rows, {"link": "b"}]})
        client.post("/api/v1/measurements", content="{")
        client.post("/api/v2/write", content="cpu,host=a idle=1")
        wait_for(lambda: '{fault="wrap_32"} 1' in client.get("/metrics").text, "the wrap to be counted")
        samples = parse([client.get("/metrics").content])
    for sample in [
        ("linkdrift_series", {}, 1),
        ("linkdrift_points_total", {"protocol": "json", "outcome": "accepted"}, 7),
        ("linkdrift_rejected_points_total", {"reason": "the_value_is_missing"}, 1),
        ("linkdrift_refused_requests_total", {"status": "400"}, 1),
        ("linkdrift_ignored_samples_total", {"protocol": "influx"}, 1),
    ]:
        assert sample in samples


def test_promtool_finds_no_fault_with_the_metrics(tmp_path):
    command = [program("promtool"), "check", "metrics"]
    with app_client(tmp_path) as client:
        Traffic(client, [AWKWARD]).warm().fail()
        result = subprocess.run(command, input=client.get("/metrics").content, capture_output=True)
    assert (result.returncode, result.stderr) == (0, b"")
