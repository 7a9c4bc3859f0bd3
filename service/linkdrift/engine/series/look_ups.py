"""Remembers what long lists of names were found to be, since many collectors send the same series at every poll.

To compare two lists takes a small part of the time that it takes to look each name up.
"""

from collections.abc import Callable

import msgspec

from linkdrift_core.arrays import Ints

_SHORTEST = 32
_MOST_KINDS, _MOST_NAMES = 4096, 1 << 18


class _Known(msgspec.Struct):
    columns: tuple[list[str], ...] = ()
    numbers: Ints | None = None
    misses: int = 0  # in a row


class LookUps:
    """`find` gives a number for each entry of some parallel lists, and a negative one where there is none yet."""

    def __init__(self, find: Callable[..., Ints]) -> None:
        self._find = find
        self.forget()

    def forget(self) -> None:
        """Whenever a name loses its number."""
        self._known: dict[tuple[int, str, str], _Known] = {}
        self._names = 0

    def of(self, *columns: list[str]) -> Ints:
        first = columns[0]
        if len(first) < _SHORTEST:
            return self._find(*columns)
        if len(self._known) > _MOST_KINDS or self._names > _MOST_NAMES:
            self.forget()
        known = self._known.setdefault((len(first), first[0], first[-1]), _Known())
        if known.numbers is not None and known.columns == columns:
            known.misses = 0
            return known.numbers.copy()
        numbers, known.misses = self._find(*columns), known.misses + 1
        # Ever more seldom, so that a sender whose lists never repeat does not pay for copies.
        if known.misses > 1 and known.misses.bit_count() == 1 and numbers.min() >= 0:
            self._names += 0 if known.columns else len(first)
            known.columns, known.numbers = tuple(map(list, columns)), numbers.copy()
        return numbers
