"""Which columns of a table tell its links apart, and the names that they give."""

from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from linkdrift.ingest.files.headings import Role, is_identifier, read_heading, role_of
from linkdrift.ingest.files.numbers import normalize
from linkdrift.ingest.files.stamps import NO_OFFSET
from linkdrift.ingest.files.table import Table, simplify
from linkdrift.ingest.files.timeline import Timeline
from linkdrift_core.arrays import Floats, Ints

_LINK_NAMES = ("link", "linkname", "linkid", "series", "interface", "ifname", "port", "name")
_DEVICE_NAMES = ("device", "host", "hostname", "router", "instance")
_WEEKDAYS = {"mon", "tue", "wed", "thu", "fri", "sat", "sun"}
_REPEATED = 0.25  # of the rows: more repeat a time than a slip or a change of the clocks would explain
_JITTER = 0.25  # of a series' step
_STEADY = 0.7  # of a polled series' gaps are one step long
_TURNS = 3  # so often must two series take turns, for it to be no accident


def naming_columns(
    table: Table, timeline: Timeline, free: list[int], described: list[int], value: int | None
) -> list[int]:
    """The columns that together name each row's link; none in a wide table. `described` give metric, kind and unit."""
    named = _named_columns(table, free, value)
    if timeline.column is None or not len(table):
        return named
    rows = _Rows(table, timeline.column, timeline.timed)
    others = [column for column in free if column not in (*named, *described, value)]
    text = [column for column in others if not table.is_numeric(column)]
    numbers = [column for column in others if column not in text and rows.may_identify(column)]
    if value is None and numbers and len(text) + len(numbers) == len(others):
        # Something must be left to measure.
        numbers.remove(max(numbers, key=lambda column: (role_of(table.names[column]) is None, column)))
    labels = text + [column for column in numbers if role_of(table.names[column])]
    telling = _telling_labels(rows, named + described, labels, has_link=bool(named))
    for column in numbers:
        if column not in labels and rows.is_mixed(key := rows.key(named + described + telling)):
            telling += [column] * rows.split(key, column).is_concurrent
    if named:
        return _in_order(table, named, telling)
    if not telling:
        telling = _lone_link(table, others, has_value=value is not None)
    if not telling and not rows.repeat_times:
        return []
    # Words that stay the same for a link are part of its name. A state that changes is not, nor a remark beside an id.
    if not (rows.repeat_times and set(telling) <= set(text)):
        text = [column for column in text if role_of(table.names[column])]
    key = rows.key(telling)
    return sorted({*telling, *(column for column in text if not rows.split(key, column).divides)})


def link_names(table: Table, naming: list[int]) -> list[str]:
    links = _labels(table, naming[0])
    for column in naming[1:]:
        joint = ":" if simplify(table.names[column]) == "direction" else "/"
        links = [joint.join(filter(None, pair)) for pair in zip(links, _labels(table, column), strict=True)]
    if "" in links:
        raise table.error(links.index(""), "the link has no name")
    return links


def _labels(table: Table, column: int) -> list[str]:
    if not (is_identifier(table.names[column]) and table.is_numeric(column)):
        return table.text(column)
    # A data frame writes 42 as 42.0 once its column has had an empty cell.
    return [normalize(cell).removesuffix(".0") for cell in table.columns[column]]


def _named_columns(table: Table, free: list[int], value: int | None) -> list[int]:
    """Those that the header declares."""
    link = table.find(*_LINK_NAMES)
    if link is None or link not in free:
        return []
    heading = simplify(table.names[link])
    if table.is_numeric(link) and (value is None or heading == "name"):
        return []
    device = None if heading.startswith(("link", "series")) else table.find(*_DEVICE_NAMES)
    return [column for column in (device, link, table.find("direction")) if column is not None]


def _lone_link(table: Table, others: list[int], has_value: bool) -> list[int]:
    """The columns that name the one link that a file has."""
    links = [n for n in others if role_of(table.names[n]) == Role.LINK and table.sample(n)]
    links = [column for column in links if len(set(table.columns[column])) == 1]
    values = [n for n in others if not role_of(table.names[n]) and table.is_numeric(n)] if links else []
    if not (values or has_value):
        return []
    # Beside `in` and `out`, a `port` that is always 7 is a name. Beside other links, it is one of them.
    is_long = has_value or not any(read_heading(table.names[column]).rest for column in values)
    return [n for n in links if is_long or is_identifier(table.names[n]) or not table.is_numeric(n)]


def _in_order(table: Table, named: list[int], more: list[int]) -> list[int]:
    """A device comes before its interface, and a direction last."""
    places = {Role.DEVICE: -1, Role.DIRECTION: 1}
    place = {column: places.get(role_of(table.names[column]) or Role.LINK, 0) for column in named + more}
    before = [column for column in sorted(more) if place[column] < 0]
    return before + sorted(named + [column for column in sorted(more) if column not in before], key=place.__getitem__)


def _telling_labels(rows: "_Rows", given: list[int], labels: list[int], has_link: bool) -> list[int]:
    """Leave out each label, the least likely first, unless that would mix two series."""
    table = rows.table
    labels = [column for column in labels if not _is_calendar(table, column)]
    labels.sort(key=lambda n: (role_of(table.names[n]) is not None, not table.is_numeric(n), -n))
    if not labels:
        return []
    # Each label is tried beside those that were kept and those that are still to come.
    later = [rows.key(given)]
    for column in labels[:0:-1]:
        later.append(_paired(later[-1], rows.codes(column)))
    kept: list[int] = []
    for column in labels:
        split = rows.split(reduce(_paired, map(rows.codes, kept), later.pop()), column)
        role = role_of(table.names[column])
        if not split.divides:
            continue
        if (
            split.repeats > (0 if role else _REPEATED * len(table))
            or split.is_concurrent
            or (role and not has_link and split.recurs and (role == Role.LINK or split.returns >= _TURNS))
        ):
            kept.append(column)
    return kept


def _is_calendar(table: Table, column: int) -> bool:
    days = {cell.strip().lower()[:3] for cell in table.sample(column)}
    return role_of(table.names[column]) == Role.TIME or (len(days) > 2 and days <= _WEEKDAYS)


def _paired(first: Ints, second: Ints) -> Ints:
    return np.unique(first * (int(second.max()) + 1) + second, return_inverse=True)[1]


class _Rows:
    """A table's rows by their times and their labels, each read only if it is asked for."""

    def __init__(self, table: Table, time: int, timed: bool) -> None:
        self.table, self._time, self._timed = table, time, timed
        self._codes: dict[int, Ints] = {}

    @cached_property
    def times(self) -> Floats:
        if not self._timed:
            return np.nan_to_num(self.table.numbers(self._time))
        stamps = self.table.stamps(self._time)
        return (stamps.wall - np.where(stamps.offsets == NO_OFFSET, 0, stamps.offsets)).astype(float)

    @property
    def repeat_times(self) -> bool:
        return len(set(self.table.columns[self._time])) <= len(self.table) * (1 - _REPEATED)

    def codes(self, column: int) -> Ints:
        if column not in self._codes:
            cells = list(map(str.strip, self.table.columns[column]))
            numbers = {cell: number for number, cell in enumerate(dict.fromkeys(cells))}
            self._codes[column] = np.fromiter(map(numbers.__getitem__, cells), np.int64, len(cells))
        return self._codes[column]

    def key(self, columns: list[int]) -> Ints:
        return reduce(_paired, map(self.codes, columns), np.zeros(len(self.table), np.int64))

    def split(self, key: Ints, column: int) -> "_Split":
        return _Split(self, key, _paired(key, self.codes(column)))

    def may_identify(self, column: int) -> bool:
        """Whether a column of numbers may hold identifiers, and not measurements or the rows' numbers."""
        name, sample = self.table.names[column], self.table.sample(column)
        role, declared = role_of(name), is_identifier(name)
        if not sample or read_heading(name).measure or not (role or all(cell.strip().isdecimal() for cell in sample)):
            return False
        distinct = len(set(self.table.columns[column]))
        if distinct == 1 or (2 * distinct > len(self.table) and not (role and self.repeat_times)):
            return declared and distinct == 1
        codes = self.codes(column)
        # The number of a row or of a poll rises with the time.
        if (
            distinct**2 > len(self.table) > 4
            and np.ptp(self.times)
            and abs(np.corrcoef(codes, self.times)[0, 1]) > 0.95
        ):
            return False
        if declared or role is None:
            return True
        # A link may be called `port` or `Boise ID`; its values then neither take turns nor stay.
        split = self.split(self.key([]), column)
        return self.is_mixed(split.coarse) or split.is_concurrent

    def is_mixed(self, key: Ints) -> bool:
        """Whether some of a key's series lack the even step of one link."""
        gaps, steps, _ = self.gaps(key)
        return bool(len(gaps)) and bool(((gaps == 0) | (np.abs(gaps - steps) > _JITTER * steps)).mean() > _REPEATED)

    def gaps(self, key: Ints) -> tuple[Floats, Floats, Ints]:
        """The gaps between the rows of each series, that series' usual gap, and the two rows."""
        order = np.lexsort((self.times, key))
        pairs = np.stack([order[:-1], order[1:]])[:, np.diff(key[order]) == 0]
        gaps, series = self.times[pairs[1]] - self.times[pairs[0]], key[pairs[0]]
        middles = (np.searchsorted(series, series, "left") + np.searchsorted(series, series, "right") - 1) // 2
        return gaps, gaps[np.lexsort((gaps, series))][middles], pairs


@dataclass
class _Split:
    """The series that some columns make (`coarse`), and those that one more makes of them (`fine`)."""

    rows: _Rows
    coarse: Ints
    fine: Ints

    @property
    def divides(self) -> bool:
        return bool(self.fine.max() > self.coarse.max())

    @property
    def recurs(self) -> bool:
        return bool(2 * (self.fine.max() + 1) <= len(self.fine))

    @cached_property
    def _order(self) -> Ints:
        return np.lexsort((self.rows.times, self.coarse))

    @cached_property
    def _changes(self) -> Ints:
        """The places in that order at which one part of a series follows another."""
        return np.flatnonzero((np.diff(self.coarse[self._order]) == 0) & (np.diff(self.fine[self._order]) != 0))

    @property
    def repeats(self) -> int:
        """How many rows would repeat a time without the column."""
        return int((np.diff(self.rows.times[self._order])[self._changes] == 0).sum())

    @property
    def returns(self) -> int:
        """How often a part comes back after another."""
        return len(self._changes) - int(self.fine.max() - self.coarse.max())

    @property
    def is_concurrent(self) -> bool:
        """Whether each part keeps its own step while the others' rows fall in between. A link's states do not."""
        if not (self.divides and self.recurs):
            return False
        gaps, steps, pairs = self.rows.gaps(self.fine)
        place = np.argsort(self._order)
        crossed = place[pairs[1]] - place[pairs[0]] > 1
        steady = (gaps > 0) & (np.abs(gaps - steps) <= _JITTER * steps)
        return bool((crossed & steady).sum() >= max(_TURNS, _STEADY * crossed.sum()))
