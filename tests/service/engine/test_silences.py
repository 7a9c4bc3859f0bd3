"""A silence hides what it covers, and nothing else."""

import fnmatch
import glob

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from linkdrift.engine import commands
from linkdrift.engine.commands import Silence
from linkdrift.engine.engine import Engine
from linkdrift.model.documents import fires
from linkdrift.model.names import port_of
from linkdrift.model.patterns import PatternIndex
from linkdrift.model.times import DAY, HOUR, MINUTE
from tests.service.engine.traffic import STEP, Live, at, office, timeline

TIMES = timeline(10)
LINKS = [f"r{device}/e{port}:in" for device in range(4) for port in range(6)]
WARM = at(8, 10)


class Fleet(Live):
    def __init__(self):
        super().__init__()
        self.rates, self.row = office(TIMES, len(LINKS)), 0
        self.poll(WARM, ticking=False)

    def poll(self, count, ticking=True):
        for size in [1] * count if ticking else [count]:
            rows, self.row = slice(self.row, self.row + size), self.row + size
            self.send(TIMES[rows], LINKS, self.rates[rows])
            self.wait(MINUTE)

    def silence(self, *links, length=DAY):
        self.do(commands.AddSilence, Silence(str(links), links, self.now, self.now + length))
        return self.engine.count_links(links)

    @property
    def firing(self):
        return [alarm for alarm in self.engine.open_alarms() if fires(alarm)]


@pytest.fixture
def fleet():
    return Fleet()


@pytest.mark.parametrize("restoring", [False, True])
def test_silencing_the_first_router_leaves_the_second_an_alarm_with_its_true_start(fleet, restoring):
    fleet.rates[WARM:, :12] = 0
    fleet.poll(5)
    (joint,) = fleet.firing
    assert (joint.links[0], len(joint.links)) == (LINKS[0], 12)
    fleet.engine = Engine.restore(fleet.engine.snapshot()) if restoring else fleet.engine
    assert fleet.silence("r0/*") == 6
    for _ in range(2):
        (rest,) = fleet.firing
        assert (set(rest.links), rest.start, rest.severity) == (set(LINKS[6:12]), TIMES[WARM], "critical")
        assert [(set(each.links), each.id) for each in fleet.alarms if each.silenced] == [(set(LINKS[:6]), joint.id)]
        fleet.poll(13)
    fleet.rates[fleet.row :, :12] = office(TIMES, 12)[fleet.row :]
    fleet.poll(8)
    assert [alarm.end_reason for alarm in fleet.alarms] == ["recovered"] * 2


def test_a_silence_of_a_later_link_leaves_the_alarm_firing(fleet):
    fleet.rates[WARM:, :12] = 0
    fleet.poll(2)
    before = fleet.firing
    fleet.silence("r1/*")
    assert fleet.firing == before


@pytest.mark.parametrize("left", [0, 0.4])
def test_new_trouble_does_not_join_a_silenced_alarm(fleet, left):
    fleet.rates[WARM:, :10] *= left
    fleet.poll(3)
    fleet.silence(*LINKS[:10])
    assert fleet.firing == []
    fleet.rates[fleet.row :, 10] *= left
    fleet.poll(4)
    assert [alarm.links for alarm in fleet.firing] == [(LINKS[10],)]


def test_a_silenced_reroute_keeps_its_detour_until_that_fails_too(fleet):
    fleet.rates[WARM:, 1] += fleet.rates[WARM:, 0]
    fleet.rates[WARM:, 0] = 0
    fleet.poll(5)
    (reroute,) = fleet.firing
    assert (reroute.kind, reroute.links, reroute.detours) == ("reroute", tuple(LINKS[:2]), (LINKS[1],))
    fleet.silence(LINKS[0])
    fleet.poll(3)
    assert fleet.firing == []
    failed, fleet.rates[fleet.row :, 1] = TIMES[fleet.row], 0
    fleet.poll(1)
    assert [(alarm.kind, alarm.links, alarm.start) for alarm in fleet.firing] == [("outage", (LINKS[1],), failed)]


def test_links_that_stop_reporting_are_silenced_only_if_all_are(fleet):
    fleet.silence("r0/*")
    fleet.rates[WARM:, :12] = np.nan
    fleet.poll(6)
    assert [set(alarm.links) for alarm in fleet.firing] == [set(LINKS[6:12])]
    fleet.silence("r1/e0")
    assert [alarm.links[0] for alarm in fleet.firing] == ["r1/e1:in"]
    fleet.silence("r1/*")
    assert fleet.firing == []


@pytest.mark.parametrize(("dead_for", "is_firing"), [(9, False), (99, True)])
def test_an_alarm_fires_at_the_end_of_its_silence_only_if_the_trouble_is_still_there(fleet, dead_for, is_firing):
    fleet.rates[WARM : WARM + dead_for, 0] = 0
    fleet.poll(2)
    fleet.silence(LINKS[0], length=9 * STEP)
    since = len(fleet.outcomes)
    fleet.poll(20)
    assert any(fires(alarm) for outcome in fleet.outcomes[since:] for alarm in outcome.alarms) == is_firing


@pytest.mark.parametrize("hours", [0.5, 6, 30])
@pytest.mark.parametrize("meanwhile", [1, 0, np.nan])
def test_the_end_of_a_silence_raises_nothing_on_bytes_and_packets(hours, meanwhile):
    live, rates, stop = Live(), office(TIMES), at(8, 2 + hours)
    rates[at(8, 2) : stop] *= meanwhile
    packets = rates / 800 * np.random.default_rng(0).lognormal(0, 0.005, rates.shape)
    live.do(commands.AddSilence, Silence("s", ("a",), int(TIMES[at(8, 2)]), int(TIMES[stop])))
    for row in range(at(6), stop + 30):
        live.send(TIMES[row : row + 1], ["a"], rates[row : row + 1])
        live.send(TIMES[row : row + 1], ["a"], packets[row : row + 1], "packets")
    assert [alarm for alarm in live.alarms if alarm.start >= TIMES[stop]] == []


def test_a_row_that_another_link_takes_over_is_judged_by_the_new_name(fleet):
    fleet.silence("r0/*")
    fleet.do(commands.DeleteLink, LINKS[0])
    rates = office(TIMES)[WARM : WARM + 20] * (np.arange(20) < 15)[:, None]
    fleet.send(TIMES[WARM : WARM + 20], ["other"], rates)
    fleet.do(commands.Flush)
    assert [alarm.links for alarm in fleet.firing] == [("other",)]


def test_overlapping_windows_cover_their_union(fleet):
    for number, (start, end) in enumerate([(0, 2), (1, 3), (5, 6), (3, 4)]):
        fleet.do(commands.AddSilence, Silence(str(number), ("r0/*",), fleet.now + start * HOUR, fleet.now + end * HOUR))
    fleet.do(commands.RemoveSilence, "3")
    covered = fleet.engine._silences.cover(np.zeros(8, int), fleet.now + HOUR * np.arange(-1, 7))
    assert covered.tolist() == [False, True, True, True, False, False, True, False]


names = st.text("ab1/[]*?!-", min_size=1, max_size=7)


@settings(max_examples=300)
@given(
    links=st.lists(names | names.map("{}:in".format), max_size=20), patterns=st.lists(names | names.map(glob.escape))
)
@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_patterns_fit_as_the_shell_s_do(links, patterns):
    def fit(link, pattern):
        return (
            pattern in (link, port_of(link))
            or fnmatch.fnmatchcase(link, pattern)
            or glob.escape(port_of(link)) == pattern
        )

    links += patterns
    index = PatternIndex((pattern, pattern) for pattern in patterns)
    for link in links:
        expected = {pattern for pattern in patterns if fit(link, pattern)}
        assert (
            expected <= index.owners(link) <= expected | {p for p in patterns if fnmatch.fnmatchcase(port_of(link), p)}
        )
    assert index.fitting(links) == [number for number, link in enumerate(links) if index.owners(link)]


def random_day(seed, restoring):
    """Faults and an operator's actions at random. After each poll, no dead link that is not silenced may go untold."""
    fleet, random, dead_since = Fleet(), np.random.default_rng(seed), {}
    for _ in range(25):
        first, start = random.integers(len(LINKS)), WARM + random.integers(150)
        links, length = slice(first, first + random.choice([1, 2, 9])), random.integers(1, 40)
        fleet.rates[start : start + length, links] *= random.choice([0, 0, 0.1, 0.5, 3, np.nan])
    for _ in range(200):
        fleet.poll(1)
        action, alarms, silences = random.random(), fleet.engine.open_alarms(), fleet.engine.silences()
        if action < 0.15:
            fleet.silence(
                random.choice([*LINKS, "r0/*", "r1/*", "*e3*"]).item(), length=int(random.integers(40)) * STEP
            )
        elif action < 0.2 and silences:
            fleet.do(commands.RemoveSilence, silences[0].id)
        elif action < 0.22 and alarms:
            fleet.do(commands.AcceptAsNormal, min(alarm.id for alarm in alarms))
        elif action < 0.23 and fleet.engine.find(link := random.choice(LINKS).item(), "bytes"):
            fleet.do(commands.DeleteLink, link)
        if restoring:
            fleet.engine = Engine.restore(fleet.engine.snapshot())

        registry, told = fleet.engine._registry, {link for alarm in fleet.firing for link in alarm.links}
        for row in registry.used_rows().tolist():
            episode, times = registry.model(row)["episode"], (fleet.now, int(registry.latest["time"][row]))
            is_dead = (
                episode["active"] and episode["critical"] and episode["severe_points"] and times[1] > times[0] - STEP
            )
            is_untold = is_dead and registry.link(row) not in told and not fleet.engine._silences.covers(row, *times)
            dead_since[row] = dead_since.get(row, 0) + 1 if is_untold else 0
            assert dead_since[row] <= 1, registry.link(row)
    return sorted(fleet.alarms, key=lambda alarm: alarm.id)


@pytest.mark.parametrize("seed", [1, 2, 4, 5])
def test_no_sequence_of_silences_hides_a_dead_link_and_a_restore_changes_nothing(seed):
    assert random_day(seed, restoring=True) == random_day(seed, restoring=False)
