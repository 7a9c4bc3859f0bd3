"""From settings to the constants that the kernels read: one plan for each profile, step and kind of metric."""

import functools
import glob
import math
import re
from collections.abc import Iterable

import numpy as np

from linkdrift.engine.room import grown
from linkdrift.model.calendar import localise, weekend_of
from linkdrift.model.config import EngineConfig, Profile, Tuning
from linkdrift.model.patterns import PatternIndex
from linkdrift.model.ports import Role
from linkdrift.model.times import SECOND
from linkdrift_core.arrays import Ints, Structs
from linkdrift_core.detection.plan import PLAN, Options, make_plan
from linkdrift_core.detection.tables import WHEN

PlanKey = tuple[int, int, bool]  # tuning, step, and whether the metric counts faults

_WORD = re.compile(r"[A-Z]+s?(?![a-z])|[A-Z]?[a-z]+")
# A word of its own, perhaps after a direction; or a long form at the end of any word.
_FAULT_WORD = re.compile(
    r"(?:if)?(?:in|out|rx|tx|crc|fcs)?(?:err(?:or(?:ed)?)?s?|discard(?:ed)?|drop(?:ped|s)?|crcs?|fcs|collision)(?:in|out)?"
    r"|.*(?:errors?|errs|discards|drops|collisions)(?:in|out)?",
    re.IGNORECASE,
)


@functools.lru_cache(maxsize=1024)
def counts_faults(metric: str) -> bool:
    """Errors and discards are mostly zero, and matter only when they rise."""
    return any(_FAULT_WORD.fullmatch(word) for word in _WORD.findall(metric))


def _may_cover(profile: Profile) -> Iterable[str]:
    """Patterns that fit at least the links that a profile covers, so that a link need not be tried on every one."""
    if profile.links != ("*",):
        return profile.links
    parts = profile.devices if profile.devices != ("*",) else profile.interfaces
    return (f"*{spelled}*" for part in parts for spelled in {part, glob.escape(part)})


class Plans:
    def __init__(self, config: EngineConfig, keys: list[PlanKey] | None = None) -> None:
        self.tunings: tuple[Tuning, ...] = (config.defaults, *config.profiles)
        self.table = np.zeros(0, PLAN)
        self.ignores = np.array([False, *(profile.ignore for profile in config.profiles)])  # by tuning
        self.ignores_some = any(profile.ignore for profile in config.profiles)
        self.go_by_descriptions = any(profile.roles or profile.aliases != ("*",) for profile in config.profiles)
        self._profiles = config.profiles
        calendars = [(tuning.timezone, tuning.holidays) for tuning in self.tunings]
        self._followers = {  # by calendar, whether each tuning has it
            calendar: np.array([other == calendar for other in calendars])
            for calendar in set(calendars) - {("UTC", None)}
        }
        self._index = PatternIndex(
            (pattern, number) for number, profile in enumerate(config.profiles, 1) for pattern in _may_cover(profile)
        )
        self._numbers: dict[PlanKey, int] = {}
        for key in keys or ():
            self.number(key)

    @property
    def keys(self) -> list[PlanKey]:
        return list(self._numbers)

    def tuning_of(self, link: str, metric: str, alias: str = "", role: Role | None = None) -> int:
        for number in sorted(self._index.owners(link)) if self._profiles else ():
            if self._profiles[number - 1].covers(link, metric, alias, role):
                return number
        return 0

    def number(self, key: PlanKey) -> int:
        if key not in self._numbers:
            number = self._numbers[key] = len(self._numbers)
            tuning, step, faults = self.tunings[key[0]], key[1], key[2]
            self.table = grown(self.table, number + 1)
            options = Options(
                budget=tuning.alarm_budget,
                drops=tuning.alarm_on != "rises" and not faults,
                rises=tuning.alarm_on != "drops",
                min_change=tuning.min_change,
                min_change_rate=tuning.min_change_rate,
                saturation=tuning.saturation,
                accept_after=(tuning.accept_after or math.inf) / SECOND,
                detectors=tuning.detectors,
                ar_memory=tuning.ar_memory / SECOND,
                trend_drift=tuning.trend_drift,
                weekly=tuning.weekly,
                weekend=weekend_of(tuning.holidays),
                faults=faults,
            )
            self.table[number] = make_plan(step / SECOND, options)
        return self._numbers[key]

    def when(self, intervals: Structs, tuning_by_row: Ints) -> Structs:
        when = np.zeros(len(intervals), WHEN)
        for calendar, followers in self._followers.items():
            follows = followers[tuning_by_row[intervals["row"]]]
            when["offset"][follows], when["holiday"][follows] = localise(intervals["time"][follows], *calendar)
        return when
