"""Picks the samples of fragments that are worth reading. Devices repeat themselves at every poll.

What is new is read at once, and again at growing intervals up to an hour. So it is not lost for long if its request
was refused, or came before what it refers to.
"""

import struct
from itertools import repeat
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from linkdrift.ingest.cache import NAMES_LIFE, ExpiringCache
from linkdrift.ingest.fragments import SUMMARY, Fragment, Value
from linkdrift.model.times import HOUR, SECOND
from linkdrift_core.arrays import Bools, Floats, Ints, Structs

REPEAT_AFTER = HOUR
_BOOT_JITTER = 30 * SECOND  # a slow walk reads the uptime this long after the time that it is stamped with
_TICK = 10  # milliseconds
_LARGEST = 2.0**53

_LAST = np.dtype([("content", "<i8"), ("number", "<f8"), ("since", "<i8"), ("time", "<i8")])
_PACK = struct.Struct("<qdqq").pack
_NEVER = _PACK(0, np.nan, 0, 0)
_SUMMARY = attrgetter("summary")


class Heard(NamedTuple):
    fragment: Fragment
    time: int
    number: int  # the sample, or the time of the boot that it implies
    is_new: bool  # the poll before did not say so


class Repeats:
    def __init__(self, size: int) -> None:
        self._last: ExpiringCache[bytes] = ExpiringCache(NAMES_LIFE, size)

    def expire(self, now: int) -> None:
        self._last.expire(now)

    def due(self, fragments: list[Fragment], which: Ints, times: Ints, values: Floats) -> list[Heard]:
        """In time order. `which` is the fragment of each sample."""
        summaries = np.frombuffer(b"".join(map(_SUMMARY, fragments)), SUMMARY)
        subjects, recent = summaries["subject"].tolist(), self._last.recent
        known = map(recent.get, subjects, map(self._last.older.get, subjects, repeat(_NEVER)))
        summaries, last = summaries.take(which), np.frombuffer(b"".join(known), _LAST).take(which)
        forms = summaries["value"]
        numbers, usable = _numbers(forms, times, values)
        jitter = (forms >= Value.TICKS.value) * _BOOT_JITTER
        changed = (summaries["content"] != last["content"]) | ~(np.abs(numbers - last["number"]) <= jitter)
        waited = times - last["time"]
        # A sample of the very same time is from a request that is being tried again.
        due = changed | (waited == 0) | (waited >= np.minimum((last["time"] - last["since"]) // 2, REPEAT_AFTER))
        usable &= waited >= 0
        if not (due & usable).any():
            return []

        order = np.flatnonzero(usable)
        order = order[np.lexsort((times[order], summaries["subject"][order]))]
        summaries, times, numbers = summaries[order], times[order], numbers[order]
        chosen, since = _choose(summaries, times, numbers, jitter[order], changed[order], due[order], last[order])
        states = (summaries["content"], numbers, since, times)
        packed = map(_PACK, *(column[chosen].tolist() for column in states))
        recent.update(zip(summaries["subject"][chosen].tolist(), packed, strict=True))
        chosen = chosen[np.argsort(times[chosen], kind="stable")]
        columns = (times, numbers.astype(np.int64), since == times)
        said = map(fragments.__getitem__, which[order[chosen]].tolist())
        return list(map(Heard, said, *(column[chosen].tolist() for column in columns)))


def _numbers(forms: Ints, times: Ints, values: Floats) -> tuple[Floats, Bools]:
    """What each sample says beyond its labels, and whether it says anything."""
    sound = (values >= 0) & (values < _LARGEST / SECOND)
    values = np.where(sound & (forms >= Value.HOLDS.value), values, 0.0)
    usable = (forms == Value.NOTHING.value) | (sound & ((forms != Value.HOLDS.value) | (values != 0)))
    numbers = np.where(forms == Value.TICKS.value, times - _TICK * values, values)
    return np.where(forms == Value.BOOT_TIME.value, SECOND * values, numbers), usable


def _choose(
    summaries: Structs, times: Ints, numbers: Floats, jitter: Ints, changed: Bools, due: Bools, last: Structs
) -> tuple[Ints, Ints]:
    """Of samples in order of subject and time: those to read, and since when each has been said.

    A backlog gives its changes, a sample in each hour, and its newest.
    """
    first = np.concatenate(([True], summaries["subject"][1:] != summaries["subject"][:-1]))
    differs = (summaries["content"] != np.roll(summaries["content"], 1)) | (
        np.abs(numbers - np.roll(numbers, 1)) > jitter
    )
    changed = np.where(first, changed, differs)
    hours = times // REPEAT_AFTER
    start = np.maximum.accumulate(np.where(first | changed, np.arange(len(times)), 0))
    since = np.where(changed[start], times[start], last["since"][start])
    marks = first | np.roll(first, -1) | (hours != np.roll(hours, 1))
    return np.flatnonzero(changed | (due & marks)), since
