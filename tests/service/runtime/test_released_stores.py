"""Folders written by each release, which must open for ever. Never remake one to get this to pass."""

import json
import tarfile
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from msgspec.structs import replace

from benchmarks.capacity.backtest import true_peaks
from linkdrift.engine.commands import Ingest
from linkdrift.model.capacity import CapacityQuery
from linkdrift.runtime import AlarmFilter
from linkdrift.store import folder
from linkdrift.store.alarms import AlarmStore
from tests.fixtures import make_aged_store, make_store, make_wired_store
from tests.fixtures.make_store import CONFIG, NAMES, summary
from tests.servers import wait_for
from tests.service.runtime.harness import NOW, STEP, STEPS, batch_of, running, sql

ARCHIVES = sorted(Path(make_store.__file__).parent.glob("store-*.tar.xz"))
WIRED_ARCHIVES = sorted(Path(make_store.__file__).parent.glob("wired-store-*.tar.xz"))
AGED_ARCHIVES = sorted(Path(make_store.__file__).parent.glob("aged-store-*.tar.xz"))


def as_then(found, expected):
    """What was found, less the fields that later releases have added."""
    if isinstance(found, dict) and isinstance(expected, dict):
        return {key: as_then(found[key], expected[key]) for key in expected if key in found}
    if isinstance(found, list) and isinstance(expected, list) and len(found) == len(expected):
        return list(map(as_then, found, expected))
    return found


def test_there_is_one():
    assert ARCHIVES
    assert WIRED_ARCHIVES
    assert AGED_ARCHIVES


@pytest.mark.parametrize("archive", ARCHIVES, ids=lambda path: path.name)
def test_it_opens_whole_and_its_models_still_work(tmp_path, archive):
    with tarfile.open(archive) as files:
        files.extractall(tmp_path, filter="data")
    expected = json.loads((tmp_path / "expected.json").read_text())
    with running(tmp_path / "data", CONFIG) as service:
        assert as_then(summary(service, expected["series"][NAMES[0]]["stored"]), expected) == expected
        assert service.alarms(AlarmFilter(minor=False, cause="none")) == service.alarms(AlarmFilter())
        health = service.health()
        assert (health.damaged, health.quarantined) == (0, 0)

        service.submit(Ingest(NOW, batch_of(np.tile([1e6, 1e6, 0, 0], (6, 1)), STEPS, NAMES)))
        assert service.find(NAMES[0], "bytes").latest["expected"] == pytest.approx(1e6, rel=0.1)
        alarmed = {link for alarm in service.open_alarms() for link in alarm.links}
        assert alarmed == set(NAMES[2:])


def test_the_daily_peaks_of_a_release_that_kept_none_come_from_its_history(tmp_path):
    with tarfile.open(ARCHIVES[0]) as files:
        files.extractall(tmp_path, filter="data")

    def busy(service):
        return {each.link: each.busy_bps for each in service.capacity(CapacityQuery()).links if each.busy_bps}

    with running(tmp_path / "data", CONFIG) as service:
        found = wait_for(lambda: busy(service), "the peaks")
        for link in NAMES:
            history = service.history(link, "bytes")
            peaks = true_peaks(history["time"], history["rate"].astype(float), STEP)
            assert found[link] == pytest.approx(8 * peaks.median(), rel=1e-5)
        copy = service.crash_copy(tmp_path / "crashed")
    with running(copy, CONFIG) as service:
        assert busy(service) == found


def test_an_open_alarm_that_the_replay_does_not_give_is_ended(tmp_path):
    with tarfile.open(ARCHIVES[0]) as files:
        files.extractall(tmp_path, filter="data")
    with closing(AlarmStore(tmp_path / "data" / folder.ALARMS, 2**60)) as alarms:
        (told, *_) = alarms.page(AlarmFilter(state="open"), 10).alarms
        alarms.stage(alarms.position, NOW, [replace(told, id="symptom")])
        alarms.flush()
    with running(tmp_path / "data", CONFIG) as service:
        assert (service.alarm("symptom").end_reason, service.alarm(told.id).end) == ("merged", None)


@pytest.mark.parametrize("archive", WIRED_ARCHIVES, ids=lambda path: path.name)
def test_its_wiring_is_whole_and_its_open_losses_go_on_to_their_end(tmp_path, archive):
    with tarfile.open(archive) as files:
        files.extractall(tmp_path, filter="data")
    expected = json.loads((tmp_path / "expected.json").read_text())
    with running(tmp_path / "data", clock=lambda: make_wired_store.NOW) as service:
        assert as_then(make_wired_store.summary(service), expected) == expected
        for batch in make_wired_store.batches(make_wired_store.STORED_HOURS, None):
            service.submit(Ingest(make_wired_store.NOW, batch))
        assert [service.alarm(loss["id"]).end_reason for loss in expected["losses"]] == ["recovered"] * 2


@pytest.mark.parametrize("archive", AGED_ARCHIVES, ids=lambda path: path.name)
def test_its_rounded_points_and_its_hours_are_as_they_were(tmp_path, archive):
    with tarfile.open(archive) as files:
        files.extractall(tmp_path, filter="data")
    for table in ("waiting", "recent", "blocks", "hours"):
        assert sql(tmp_path / "data" / folder.HISTORY, f"SELECT count(*) FROM {table}") > [(0,)]
    expected = json.loads((tmp_path / "expected.json").read_text())
    with running(tmp_path / "data", retention=make_aged_store.RETENTION) as service:
        assert make_aged_store.summary(service, expected[make_aged_store.NAMES[0]]["points"]) == expected
        health = service.health()
        assert (health.damaged, health.quarantined) == (0, 0)
