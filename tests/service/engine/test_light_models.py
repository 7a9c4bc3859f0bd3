"""Counts of faults have light models. They must give what full ones give, whatever is done to them."""

import msgspec
import numpy as np
import pytest

from benchmarks.replay import batch_of
from linkdrift.engine import commands
from linkdrift.engine.commands import Silence
from linkdrift.engine.engine import Engine
from linkdrift.engine.series import groups, registry
from linkdrift.engine.snapshot import Snapshot
from linkdrift.model.times import HOUR
from tests.service.engine.traffic import Live, office, timeline

TIMES, LINKS = timeline(1.5), [f"r/e{number}:in" for number in range(5)]
HALF = len(TIMES) // 2
TRAFFIC = office(TIMES, len(LINKS))


def errors_of(seed):
    random = np.random.default_rng(seed)
    errors = random.poisson(0.05, TRAFFIC.shape) / 300
    for start in range(20, len(TIMES), 37):
        errors[start : start + random.integers(1, 30), random.integers(len(LINKS))] = 10 ** random.uniform(0, 4)
    errors[random.random(errors.shape) < 0.03] = np.nan
    return errors


def play(live, errors, polls):
    """What an operator sees, who also accepts, silences, resets and deletes."""
    seen = []
    for poll in polls:
        times = TIMES[poll : poll + 1]
        outcomes = [
            live.send(times, LINKS, rates[poll : poll + 1], metric)
            for metric, rates in (("errors", errors), ("bytes", TRAFFIC), ("discards", errors[:, ::-1]))
        ]
        if poll % 74 == 21:
            outcomes += [live.do(commands.AcceptAsNormal, alarm.id) for alarm in live.engine.open_alarms()]
        if poll % 100 == 50:
            live.do(commands.AddSilence, Silence(str(poll), (LINKS[1],), live.now, live.now + HOUR))
        if poll % 100 == 70:
            outcomes.append(live.do(commands.DeleteLink if poll > 100 else commands.ResetLink, LINKS[poll // 100]))
        seen += [(outcome.scored.tobytes(), outcome.alarms) for outcome in outcomes]
    return seen


@pytest.fixture
def with_full_models(monkeypatch):
    def run(errors, polls):
        with monkeypatch.context() as patch:
            for module in (registry, groups):
                patch.setattr(module, "counts_faults", lambda metric: False)
            return (live := Live()), play(live, errors, polls)

    return run


@pytest.mark.parametrize("seed", range(2))
def test_scores_and_alarms_are_those_of_full_models(seed, with_full_models):
    errors, live = errors_of(seed), Live()
    full, expected = with_full_models(errors, range(len(TIMES)))
    found = play(live, errors, range(HALF))
    live.engine = Engine.restore(live.engine.snapshot())
    assert found + play(live, errors, range(HALF, len(TIMES))) == expected
    reasons = {alarm.end_reason for _, alarms in expected for alarm in alarms if alarm.kind == "errors"}
    assert reasons >= {"recovered", "accepted"}
    ours, theirs = live.engine.snapshot().arrays, full.engine.snapshot().arrays
    assert [len(arrays[name]) for arrays in (ours, theirs) for name in ("models", "light_models")] == [5, 10, 15, 0]
    assert len(ours["matrices"]) < len(theirs["matrices"]) / 2


def test_a_store_with_a_full_model_for_each_row_goes_on_alike_and_shrinks(with_full_models):
    errors = errors_of(0)
    expected = with_full_models(errors, range(len(TIMES)))[1]
    live, found = with_full_models(errors, range(171))  # a link has just been deleted, so some rows are free
    snapshot = live.engine.snapshot()
    document, setups = msgspec.msgpack.decode(snapshot.document), snapshot.arrays["setups"]
    assert document["names"]["free"]
    del document["models"], snapshot.arrays["light_models"]
    snapshot.arrays["models"], setups["model"] = snapshot.arrays["models"][setups["model"]], 0
    live.engine = Engine.restore(Snapshot(snapshot.arrays, msgspec.msgpack.encode(document)))
    assert [len(live.engine.snapshot().arrays[name]) for name in ("models", "light_models")] == [4, 8]
    assert found + play(live, errors, range(171, len(TIMES))) == expected


def test_a_backfill_hands_over_both_kinds():
    errors, taught, live = TRAFFIC[:, :1] / 1e9, Live(), Live()
    live.send(TIMES[-2:], LINKS[::-1], TRAFFIC[-2:], "discards")  # so that the two engines' indices differ
    live.do(commands.StartBackfill)
    for metric, rates in (("errors", errors), ("bytes", TRAFFIC[:, :1])):
        taught.send(TIMES, LINKS[:1], rates, metric)
        live.do(commands.Backfill, batch_of(TIMES, LINKS[:1], rates, metric))
    live.do(commands.FinishBackfill)
    for metric in ("errors", "bytes"):
        ours, theirs = (
            each.engine._registry.model(each.engine._registry.find(LINKS[0], metric)) for each in (live, taught)
        )
        assert ours["idleness"]["seen"] == len(TIMES)
        assert ours["idleness"].item() == theirs["idleness"].item()
