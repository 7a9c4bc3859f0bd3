"""The demo's fleet: a week of polls with a past, faults under way at the start, and another every few minutes.

The service is told nothing of the wiring. Times are the simulator's, in Unix seconds.
"""

import contextlib
from collections.abc import Iterable

from linkdrift.analysis.fleet_simulation import Poller, Style
from linkdrift.model.batch import Batch
from linkdrift.model.times import MINUTE, SECOND
from linkdrift_core.constants import DAY_SECONDS, HOUR_SECONDS, MINUTE_SECONDS
from linkdrift_core.errors import InputError
from linkdrift_core.simulate.fleet.faults import Fault, place_fault
from linkdrift_core.simulate.fleet.network import Fleet
from linkdrift_core.simulate.fleet.providers import small_provider

HISTORY = 8 * DAY_SECONDS  # so that it has seen this day of the week before
_SEED = 7
_BATCH = 6 * HOUR_SECONDS

# Each is a scenario, its culprit, and from and to in minutes after the start.
_SCRIPT = (
    ("flapping", "ams-ag1", -4300, -4240),
    ("trunk_shut", "ams-cr1/TenGigE0/2/0/2", -3600, -3480),
    ("no_traffic", "fra-cr1", -2900, -2810),
    ("imbalance", "ams-cr1/TenGigE0/2/0/1", -2300, -2140),
    ("flood", "lon-ag1", -1700, -1660),
    ("restart", "ams-cr1", -1079, -1070),
    ("transit_down", "fra-cr1", -760, -715),
    ("congestion", "lon-ag1", -480, -410),
    ("loss", "fra-cr1", -260, -190),
    ("member_down", "lon-cr1/TenGigE0/1/0/1", -47, 25),
    ("corruption", "fra-cr1/2/1/2", -26, 45),
    ("port_down", "fra-cr1/2/1/4", -8, 15),
)
# Then these take turns, each for some minutes, at any port that fits.
_TURNS = (
    ("congestion", 12),
    ("no_traffic", 7),
    ("failover", 7),
    ("flood", 12),
    ("restart", 4),
    ("member_down", 8),
    ("port_down", 6),
    ("transit_down", 7),
    ("corruption", 9),
)
_FIRST_TURN = -2 * MINUTE_SECONDS  # it takes a few polls to find, so its alarm comes soon after the start
_TURN = 15 * MINUTE_SECONDS


class FleetDemo:
    step = MINUTE

    def __init__(self, now: int) -> None:
        self._start = now // self.step * self.step // SECOND
        self.fleet = Fleet(14, _SEED, design=small_provider)
        self._poller = Poller(self.fleet, self._start - HISTORY, Style(step=self.step // SECOND), _SEED)
        self.faults: list[Fault] = []
        self._turns = 0
        for name, culprit, start, stop in _SCRIPT:
            self._add(name, self._start + start * MINUTE_SECONDS, stop - start, culprit)

    def next_batch(self, now: int) -> Batch | None:
        poller, step = self._poller, self.step // SECOND
        steps = min(now // SECOND - poller.time, _BATCH) // step
        if steps <= 0:
            return None
        self.faults = [fault for fault in self.faults if fault.stop > poller.time - HOUR_SECONDS]
        while (start := self._start + _FIRST_TURN + self._turns * _TURN) < poller.time + steps * step:
            name, minutes = _TURNS[self._turns % len(_TURNS)]
            # A port that failed again within the hour would be flapping.
            recent = (fault for fault in self.faults if fault.stop > start - HOUR_SECONDS)
            self._add(name, start, minutes, avoid=[port for fault in recent for port in fault.culprits])
            self._turns += 1
        return poller.poll(steps, [effect for fault in self.faults for effect in fault.effects])

    def _add(self, name: str, start: int, minutes: int, culprit: str | None = None, avoid: Iterable[str] = ()) -> None:
        with contextlib.suppress(InputError):  # no port fits it just now
            self.faults.append(place_fault(self.fleet, name, start, minutes=minutes, culprit=culprit, avoid=avoid))
