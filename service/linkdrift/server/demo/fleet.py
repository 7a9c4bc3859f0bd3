"""The demo's fleet: three weeks of polls with a past, faults under way at the start, and another every few minutes.

The service is told nothing of the wiring. Times are the simulator's, in Unix seconds.
"""

import contextlib
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime

from linkdrift.analysis.fleet_simulation import Poller, Style
from linkdrift.model.batch import Batch
from linkdrift.model.times import MINUTE, SECOND
from linkdrift_core.constants import DAY_SECONDS, HOUR_SECONDS, MINUTE_SECONDS
from linkdrift_core.errors import InputError
from linkdrift_core.simulate.fleet.effects import Change, Effect
from linkdrift_core.simulate.fleet.faults import Fault, place_fault
from linkdrift_core.simulate.fleet.network import Fleet
from linkdrift_core.simulate.fleet.providers import small_provider

HISTORY = 22 * DAY_SECONDS  # a drift and a trend take weeks to show
_RECENT = 8 * DAY_SECONDS  # is polled every minute, so that it has seen this day of the week before at that step
_EARLY_STEPS = 5  # between the polls before that, which makes the start quicker
_SEED = 7
_BATCH = 6 * HOUR_SECONDS

# Customers that grow: how many times their usual traffic they take at the start, and by what share more each day.
_GROWTH = (("Hazel Studio", 2.25, 0.018), ("Alder Broadband", 1.7, 0.008), ("Maple Cable", 1.4, 0.005))
_GROWS_FOR = 100 * DAY_SECONDS
_DRIFTING, _DRIFT = "Birch Media", 0.3  # its traffic ebbs to this share over the last week
_SURGE = 1.9
_SLOWED = "fra-sw1/Ethernet3"
# Billing groups, each with its ports and its commit. The first is close to it.
_BILLED = (
    ("Northlight transit", "lon-cr1/Bundle-Ether2", 7e9),
    ("Meridian transit", "fra-cr1/1/1/2", 8e9),
    ("Alder Broadband", "lon-ag1/XGigabitEthernet1/0/2", 6.5e9),
)
_BILLED_FOR = 18 * DAY_SECONDS  # of the billing month have passed at the start, whatever the date
# These need their hour of the day. Each is a scenario, its culprit, the days back, the hour in UTC and the minutes.
_TIMED = (("flood", "fra-cr1/2/1/4", 5, 20, 40), ("ceiling", "ams-ag1/XGigabitEthernet2/0/1", 4, 17, 300))
# Each is a scenario, its culprit, and from and to in minutes after the start.
_SCRIPT = (
    ("flapping", "ams-ag1", -4300, -4240),
    ("trunk_shut", "ams-cr1/TenGigE0/2/0/2", -3600, -3480),
    ("no_traffic", "fra-cr1", -2900, -2810),
    ("imbalance", "ams-cr1/TenGigE0/2/0/1", -2300, -2140),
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
        for name, culprit, days, hour, minutes in _TIMED:
            self._add(name, self._earlier(days, hour), minutes, culprit)
        self._background = [*self._trends(), *self._surge(), *self._slow_port()]

    def billing(self) -> list[dict[str, object]]:
        """As the settings have it."""
        day = datetime.fromtimestamp(self._start - _BILLED_FOR, UTC).day
        return [{"name": name, "ports": [port], "commit_bps": bps, "billing_day": day} for name, port, bps in _BILLED]

    def next_batch(self, now: int) -> Batch | None:
        poller, step = self._poller, self.step // SECOND
        early = self._start - _RECENT - poller.time
        steps = min(now // SECOND - poller.time, min(early, DAY_SECONDS) if early > 0 else _BATCH) // step
        if steps <= 0:
            return None
        self.faults = [fault for fault in self.faults if fault.stop > poller.time - HOUR_SECONDS]
        while (start := self._start + _FIRST_TURN + self._turns * _TURN) < poller.time + steps * step:
            name, minutes = _TURNS[self._turns % len(_TURNS)]
            # A port that failed again within the hour would be flapping.
            recent = (fault for fault in self.faults if fault.stop > start - HOUR_SECONDS)
            self._add(name, start, minutes, avoid=[port for fault in recent for port in fault.culprits])
            self._turns += 1
        effects = [*self._background, *(effect for fault in self.faults for effect in fault.effects)]
        return poller.poll(steps, effects, _EARLY_STEPS if early > 0 else 1)

    def _earlier(self, days: int, hour: int) -> int:
        return (self._start // DAY_SECONDS - days) * DAY_SECONDS + hour * HOUR_SECONDS

    def _towards(self, customer: str) -> tuple[int, ...]:
        return tuple(number for number, demand in enumerate(self.fleet.layout.demands) if demand.target == customer)

    def _trends(self) -> Iterator[Effect]:
        first, last = self._start - HISTORY, self._start + _GROWS_FOR
        for customer, times, daily in _GROWTH:
            demands = self._towards(customer)
            yield Effect(Change.SCALE, demands, first, last, times / (1 + daily) ** (HISTORY / DAY_SECONDS))
            yield Effect(Change.RAMP, demands, first, last, (1 + daily) ** ((last - first) / DAY_SECONDS))
        demands, ebbed = self._towards(_DRIFTING), self._earlier(0, 0)
        yield Effect(Change.RAMP, demands, self._earlier(7, 0), ebbed, _DRIFT)
        yield Effect(Change.SCALE, demands, ebbed, last, _DRIFT)

    def _surge(self) -> Iterator[Effect]:
        """Early in the morning, when every port has room for it."""
        people = [number for number, each in enumerate(self.fleet.layout.demands) if each.habit in ("homes", "offices")]
        yield Effect(Change.SCALE, tuple(people), self._earlier(4, 4), self._earlier(4, 5), _SURGE)

    def _slow_port(self) -> Iterator[Effect]:
        (port,) = (port for port in self.fleet.layout.ports if port.name == _SLOWED)
        yield Effect(Change.SLOW, port.cables, self._earlier(4, 9), self._earlier(4, 13), 0.25)

    def _add(self, name: str, start: int, minutes: int, culprit: str | None = None, avoid: Iterable[str] = ()) -> None:
        with contextlib.suppress(InputError):  # no port fits it just now
            self.faults.append(place_fault(self.fleet, name, start, minutes=minutes, culprit=culprit, avoid=avoid))
