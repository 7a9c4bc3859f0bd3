"""What every detector must do. Each check takes a detector's name.

`python -m tests.core.detection.checks OUT` takes the detectors through the same traffic with the compiler off.
"""

import functools
import sys

import numpy as np

from linkdrift_core.constants import HOUR_SECONDS
from linkdrift_core.detection import LinkDetector
from linkdrift_core.detection.catalog import DEFAULT_DETECTORS, DETECTOR_NAMES
from linkdrift_core.detection.evidence import ONCE_A_WEEK

# Hourly, so that few points settle every detector. Three links, each with a flow of its own, and one flow across all.
ROUTING = np.hstack([np.eye(3), np.ones((3, 1))])
TIMES = HOUR_SECONDS * np.arange(300.0)
SETTLED, TROUBLE = 215, 260
BRIEF = 60  # points
REPEATABLE = tuple(name for name in DETECTOR_NAMES if name != "particle")


def traffic():
    random = np.random.default_rng(3)
    flows = 1e6 * (2 + np.sin(2 * np.pi * np.arange(len(TIMES)) / 24))[:, None] * random.lognormal(0, 0.04, (300, 4))
    flows[TROUBLE : TROUBLE + 4, 3] *= 3  # the long flow surges
    rates = flows @ ROUTING.T
    rates[TROUBLE + 12 : TROUBLE + 22, 1] *= 0.1  # one link all but dies
    rates[TROUBLE + 22 :, 2] = rates[TROUBLE + 22, 2]  # and another sticks at one rate
    rates[TROUBLE + 4 :, 0] *= 1 + 0.8 * (-1) ** np.arange(len(TIMES) - TROUBLE - 4)  # and the third thrashes
    rates[[50, 51, 120], [0, 0, 2]] = np.nan
    return rates


def detector(names, links=3):
    return LinkDetector(links, HOUR_SECONDS, routing=ROUTING if links == 3 else None, detectors=names)


def score(rates, names=DETECTOR_NAMES):
    return detector(names, rates.shape[1]).update(TIMES[: len(rates)], rates)


@functools.cache
def scored(unit=1.0, names=DETECTOR_NAMES):
    return score(unit * traffic(), names)


@functools.cache
def scored_in_pieces():
    whole, cuts = detector(DETECTOR_NAMES), [1, 2, 100, SETTLED, TROUBLE + 1]
    return [whole.update(*piece) for piece in zip(np.split(TIMES, cuts), np.split(traffic(), cuts), strict=True)]


def odd_series():
    random, count = np.random.default_rng(0), 240
    odd = [
        np.full(count, 1234.5),
        np.zeros(count),
        10 ** random.uniform(-6, 17, count),
        random.uniform(0, 1e-20, count),
    ]
    return np.column_stack(odd)


@functools.cache
def scored_on_odd_series():
    return score(odd_series())


@functools.cache
def repeatable_scores():
    """Rounding soon sends a particle filter's draws another way, and with them the episodes that the others share."""
    usual = scored(names=REPEATABLE).by_detector
    return score(traffic()[:BRIEF]).by_detector | {name: usual[name] for name in REPEATABLE}


def check_it_is_quiet_on_ordinary_traffic(name):
    assert not (scored().by_detector[name][SETTLED:TROUBLE] > ONCE_A_WEEK + 1).any()


def check_it_notices_some_trouble(name):
    scores = np.nan_to_num(scored().by_detector[name])
    assert scores[TROUBLE:].max() > max(scores[SETTLED:TROUBLE].max(), ONCE_A_WEEK - 1)


def check_a_gap_has_no_score(name):
    assert np.isnan(scored().by_detector[name][np.isnan(traffic())]).all()


def check_the_unit_does_not_matter(name):
    np.testing.assert_allclose(scored(8e-3).by_detector[name], scored().by_detector[name], atol=0.01)


def check_no_score_depends_on_later_points_or_on_batching(name):
    pieces = np.vstack([piece.by_detector[name] for piece in scored_in_pieces()])
    np.testing.assert_array_equal(pieces, scored().by_detector[name])


def check_odd_series_give_finite_scores(name):
    found = scored_on_odd_series()
    assert not np.isinf(found.by_detector[name]).any()
    assert not (found.by_detector[name] < 0).any()
    assert not (found.by_detector[name][:, :2] > 1).any()  # the constant one and the idle one
    assert np.isfinite(found.score[20:]).all()


def check_it_runs_alone_and_the_others_are_then_off(name):
    found = score(traffic()[:BRIEF], [name])
    assert np.isfinite(found.score[10:50]).all()
    assert all(np.isnan(scores).all() for other, scores in found.by_detector.items() if other != name)


CHECKS = [check for title, check in list(globals().items()) if title.startswith("check_")]

if __name__ == "__main__":
    np.seterr(over="ignore")  # the particles' random generator wraps on purpose
    # The optional detectors cost several times the others, so they get a brief stretch of each kind of traffic.
    for rates, names in (
        (odd_series(), DEFAULT_DETECTORS),
        (odd_series()[:BRIEF], DETECTOR_NAMES),
        (traffic()[TROUBLE - BRIEF :, 1:2], DETECTOR_NAMES),
    ):
        assert np.isfinite(score(rates, names).score[20:]).all()
    for name in DETECTOR_NAMES:
        check_it_runs_alone_and_the_others_are_then_off(name)
    np.savez(sys.argv[1], **repeatable_scores())
