"""Names that are remembered must give what looking them up gives."""

import copy

import numpy as np

from linkdrift.engine import commands
from linkdrift.engine.engine import Engine
from linkdrift.engine.series.look_ups import LookUps
from linkdrift_core.detection.model import MODEL
from tests.service.engine.traffic import Live, timeline

NAMES = [f"r/e{number}:in" for number in range(40)]


def counting(numbers):
    calls = []

    def find(names):
        calls.append(names)
        return np.array([numbers.get(name, -1) for name in names])

    return LookUps(find), calls


def test_a_list_that_repeats_is_not_looked_up_again():
    look_ups, calls = counting({name: number for number, name in enumerate(NAMES)})
    for _ in range(10):
        found = look_ups.of(list(NAMES))
        assert found.tolist() == list(range(40))
        found[:] = 0
    assert len(calls) == 2


def test_lists_that_change_in_the_middle_or_in_place_get_their_own_numbers():
    random, numbers, names = np.random.default_rng(0), {}, list(NAMES)
    look_ups, calls = counting(numbers)
    for _ in range(300):
        numbers.setdefault(NAMES[len(numbers) % 40], len(numbers))
        if random.random() < 0.2:
            names[random.integers(1, 39)] = random.choice(NAMES)
        assert look_ups.of(names).tolist() == [numbers.get(name, -1) for name in names]
    assert len(calls) < 250


def test_a_deleted_link_s_points_do_not_go_to_the_series_that_took_its_row():
    live, times, rates = Live(), timeline(1), np.full((1, 40), 1e6)
    for poll in range(6):
        live.send(times[poll : poll + 1], NAMES, rates)
    live.do(commands.DeleteLink, NAMES[7])
    live.send(times[5:6], ["other"], rates[:, :1] / 2)
    for poll in range(6, 9):
        live.send(times[poll : poll + 1], NAMES, rates)
    assert [live.engine.find(link, "bytes").latest["rate"] for link in ("other", NAMES[7])] == [5e5, 1e6]


def test_restored_tables_have_the_very_dtypes_that_the_kernels_know():
    live = Live()
    live.send(timeline(1)[:3], NAMES, np.ones((3, 40)))
    snapshot = live.engine.snapshot()
    snapshot.arrays["models"] = snapshot.arrays["models"].view(copy.deepcopy(MODEL))
    assert Engine.restore(snapshot).snapshot(copy=False).arrays["models"].dtype is MODEL
