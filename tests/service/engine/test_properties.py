"""Results depend on the traffic alone."""

import itertools

import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.replay import batch_of, replay, tabulate
from linkdrift.engine.commands import Flush, Ingest, Tick
from linkdrift.engine.engine import Engine
from linkdrift.model.config import EngineConfig, Tuning
from linkdrift.model.times import DAY, HOUR, SECOND
from linkdrift_core.detection import LinkDetector
from linkdrift_core.detection.catalog import DETECTOR_NAMES
from linkdrift_core.simulate import backbone
from tests.service.engine.traffic import MONDAY, config_of, office, timeline

NETWORK = backbone(days=3, seed=4, incidents=8, calm_days=1)
TIMES, LINKS = NETWORK.times * 1000, list(NETWORK.graph.links)
RATES = np.where(np.random.default_rng(0).random(NETWORK.loads.shape) < 0.01, np.nan, NETWORK.loads / 8)
RATES[:200, 5] = RATES[400:450, 7] = np.nan
CONFIGS = {"routed": config_of(NETWORK.graph), "plain": EngineConfig(defaults=Tuning(detectors=DETECTOR_NAMES))}


@pytest.fixture(scope="module", params=CONFIGS)
def case(request):
    config = CONFIGS[request.param]
    result = replay(TIMES, LINKS, RATES, config)
    assert len(result.alarms) >= 5
    return config, result


def same(result, expected):
    assert result.scored.tobytes() == expected.scored.tobytes()
    assert {alarm.id: alarm for alarm in result.alarms} == {alarm.id: alarm for alarm in expected.alarms}


@settings(max_examples=6)
@given(cuts=st.lists(st.integers(1, 22_000), min_size=1, max_size=12), restoring=st.booleans())
def test_neither_batching_nor_a_restore_changes_anything(case, cuts, restoring):
    config, expected = case
    engine, batch, outcomes = Engine(config), batch_of(TIMES, LINKS, RATES), []
    for start, stop in itertools.pairwise([0, *sorted(cuts), len(batch)]):
        outcomes.append(
            engine.apply(Ingest(int(TIMES[-1]), msgspec.structs.replace(batch, points=batch.points[start:stop])))
        )
        if restoring:
            engine = Engine.restore(engine.snapshot())
    same(tabulate(TIMES, LINKS, [*outcomes, engine.apply(Flush(int(TIMES[-1])))]), expected)


def test_a_live_run_equals_a_replay(case):
    config, expected = case
    engine, outcomes = Engine(config), []
    for row, time in enumerate(TIMES.tolist()):
        outcomes.append(engine.apply(Ingest(time, batch_of(TIMES[row : row + 1], LINKS, RATES[row : row + 1]))))
        outcomes.append(engine.apply(Tick(time + 60 * SECOND)))
    result = tabulate(TIMES, LINKS, outcomes)
    same(result._replace(alarms=[alarm for alarm in result.alarms if alarm.kind != "silent"]), expected)


@settings(max_examples=4)
@given(stop=st.integers(2, len(TIMES) - 1))
def test_no_score_depends_on_a_later_point(case, stop):
    config, expected = case
    scores = replay(TIMES[:stop], LINKS, RATES[:stop], config).scored["score"]
    np.testing.assert_array_equal(scores, expected.scored["score"][:stop])


@pytest.mark.parametrize("unit", [8, 1e-9, 1e6])
def test_the_unit_does_not_matter(unit):
    config = CONFIGS["routed"]
    expected, result = replay(TIMES, LINKS, RATES, config), replay(TIMES, LINKS, RATES * unit, config)
    np.testing.assert_allclose(result.scored["score"], expected.scored["score"], atol=1e-3)
    np.testing.assert_allclose(result.scored["upper"], expected.scored["upper"] * unit, rtol=1e-4)
    assert [(a.id, a.end, a.links) for a in result.alarms] == [(a.id, a.end, a.links) for a in expected.alarms]


ODD = {
    "idle": lambda random, n: np.zeros(n),
    "constant": lambda random, n: np.full(n, 1234.5),
    "sparse": lambda random, n: random.exponential(1e3, n) * (random.random(n) < 0.03),
    "huge": lambda random, n: random.uniform(1e17, 1e18, n),
    "tiny": lambda random, n: random.uniform(1e-20, 2e-20, n),
    "wild": lambda random, n: 10 ** random.uniform(-6, 17, n),
    "steps": lambda random, n: np.repeat(10.0 ** random.integers(0, 12, n // 50), 50),
}


@settings(max_examples=6)
@given(seed=st.integers(0, 1000), step=st.sampled_from([SECOND, 300 * SECOND, HOUR]))
def test_scores_stay_finite_on_odd_series(seed, step):
    random, times = np.random.default_rng(seed), MONDAY + np.arange(1500) * step
    rates = np.column_stack([make(random, len(times)) for make in ODD.values()])
    scored, alarms = replay(times, list(ODD), rates, CONFIGS["plain"])
    assert np.isfinite(scored["score"][20:]).all()
    assert not any(np.isinf(scored[name]).any() for name in scored.dtype.names)
    assert (scored["lower"][200:] <= scored["upper"][200:]).all()
    assert scored["score"][20:, :2].max() < 1
    assert not [alarm for alarm in alarms if alarm.links[0] in ("idle", "constant")]


def test_a_gap_of_years_is_taken_in_one_step():
    times = np.concatenate([timeline(8), timeline(2, start=MONDAY + 7 * 520 * DAY)])
    scored, alarms = replay(times, ["a"], office(times), EngineConfig())
    assert np.isfinite(scored["score"][20:]).all()
    assert alarms == []


@pytest.mark.parametrize("routed", [False, True])
def test_the_library_s_detector_is_the_service_s(routed):
    config = config_of(NETWORK.graph, step="5m") if routed else EngineConfig(defaults=Tuning(step="5m"))
    rates = RATES if routed else np.vstack([NETWORK.loads[:1] / 8, RATES[1:]])  # so that the links join in order
    expected = replay(TIMES, LINKS, rates, config)
    detector = LinkDetector(len(LINKS), 300, routing=NETWORK.routes.matrix if routed else None)
    found = detector.update(NETWORK.times, rates)
    for name in ("score", "expected", "lower", "upper"):
        np.testing.assert_array_equal(getattr(found, name), expected.scored[name])
    for name, scores in found.by_detector.items():
        np.testing.assert_array_equal(scores, expected.scored[name])
    begun = {episode.start * SECOND for episode in found.episodes}
    assert {alarm.start for alarm in expected.alarms if alarm.kind != "saturation"} <= begun
