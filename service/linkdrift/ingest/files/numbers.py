"""Numbers in cells: decimal marks, thousands marks, units, and the many spellings of nothing."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from linkdrift.ingest.files.options import DecimalMark
from linkdrift.ingest.files.units import Measure, parse_cell_unit
from linkdrift_core.arrays import Floats, Ints

_NOTHING = frozenset(
    {"", "-", "--", "–", "—", "?", "u", "na", "n/a", "n.a.", "nan", "-nan", "nan%", "null", "none", "nil", "undefined"}
    | {
        "unknown",
        "unkn",
        "missing",
        "no data",
        "<na>",
        "\\n",
        "∞",
        "-∞",
        "inf",
        "+inf",
        "-inf",
        "infinity",
        "-infinity",
    }
)
_AS_NAN = {"": "nan", "null": "nan"}
_SPREADSHEET_ERROR = re.compile(r"#(?:n/a|nv|[^\W\d][\w/]*[!?])|err:\d+")
_NUMBER = re.compile(
    r"([-+]?) ?([.,]?\d+(?:[.,]\d+|[ '’]\d{3})*\.?)([eE][-+]?\d{1,3})? ?([^\d\s.,:+-][^\d]{0,19})?", re.ASCII
)
_WELL_FORMED = {
    "point": re.compile(r"(?:\d*|[1-9]\d{0,2}(?:[, '’]\d{3})+|[1-9]\d?(?:,\d\d)+,\d{3})(?:\.\d*)?"),
    "comma": re.compile(r"(?:\d*|[1-9]\d{0,2}(?:[. '’]\d{3})+)(?:,\d*)?"),
}
_TO_PLAIN = {"point": str.maketrans("", "", ", '’"), "comma": str.maketrans(",", ".", ". '’")}
# Spreadsheets show a number of twelve digits or more as 5.13495E+14, and save what they show.
_ROUNDED_COUNTER = re.compile(r"\d[.,]\d{1,5}E\+1[1-9]")
MAX_COUNT = 2**64 - 1


class CellError(ValueError):
    """A cell that cannot be read, by its row. Whoever knows the file and the line makes it an `InputError`."""

    def __init__(self, row: int, message: str) -> None:
        super().__init__(message)
        self.row = int(row)


class Numbers(NamedTuple):
    """A column: NaN where it has nothing, and in bits, bytes or packets where its cells have a unit."""

    values: Floats
    measure: Measure = Measure()
    counts: Ints | None = None  # the same values as exact whole numbers, if they were asked for


def quote(cell: str) -> str:
    """A cell for a message."""
    return repr(cell if len(cell) <= 60 else cell[:60] + "…")


def normalize(cell: str) -> str:
    """Plain digits, spaces and minus signs for their typographic forms."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("−", "-").replace("\u200b", "").replace("\u200e", "")
    cell = cell.strip()
    # The two ways to make a spreadsheet keep a long number's digits.
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell.removeprefix("'")


def composed(text: str) -> str:
    """One spelling for each accented letter: a Mac writes é as e and an accent, and most others as one character."""
    return text if text.isascii() else unicodedata.normalize("NFC", text)


def is_nothing(cell: str) -> bool:
    spelled = cell.strip().lower()
    return spelled in _NOTHING or bool(_SPREADSHEET_ERROR.fullmatch(spelled))


def is_fault(cell: str) -> bool:
    """Whether a cell has no value because a calculation failed, and not because nothing was measured."""
    return cell.startswith(("#", "Err:")) or cell.strip(" +-").lower() in ("inf", "infinity", "∞")


def is_number(cell: str) -> bool:
    match = _NUMBER.fullmatch(normalize(cell))
    return bool(match and any(form.fullmatch(match[2]) for form in _WELL_FORMED.values()))


def decimal_mark(cells: Sequence[str]) -> DecimalMark | None:
    """The mark of the first number that can be read in only one way."""
    for cell in cells:
        if ("." in cell or "," in cell) and (match := _NUMBER.fullmatch(normalize(cell))):
            point, comma = (bool(form.fullmatch(match[2])) for form in _WELL_FORMED.values())
            if point != comma:
                return "point" if point else "comma"
            if point and match[3]:
                return "point" if "." in cell else "comma"
    return None


def parse_plain(cells: Sequence[str], exact: bool = False) -> Numbers | None:
    """The quick way, for a column as programs write it."""
    try:
        if exact:
            counts = np.array([int(cell or "0") for cell in cells], np.uint64)
            return Numbers(np.where([bool(cell) for cell in cells], counts, np.nan), counts=counts)
        values = np.array(list(map(_AS_NAN.get, cells, cells)) if "" in cells or "null" in cells else cells, np.float64)
    except (ValueError, OverflowError):
        return None
    values[np.isinf(values)] = np.nan
    return Numbers(values)


def parse_numbers(cells: Sequence[str], find_mark: Callable[[], DecimalMark | None], exact: bool = False) -> Numbers:
    """Read a column, asking `find_mark` for the decimal mark only if it matters."""
    values = np.full(len(cells), np.nan)
    counts = np.zeros(len(cells), np.uint64) if exact else None
    mark: DecimalMark | None = None
    units = _Units()
    for row, cell in enumerate(cells):
        match = _NUMBER.fullmatch(cell) or _NUMBER.fullmatch(normalize(cell))
        if not match:
            if is_nothing(cell):
                continue
            raise CellError(row, f"{quote(cell)} is not a number")
        sign, digits, exponent, suffix = match.groups("")
        if not digits.isdigit():
            if not mark and ("." in digits or "," in digits) and not (mark := find_mark()):
                raise CellError(row, f"{quote(cell)} may have decimals or thousands: give --decimal point or comma")
            if not _WELL_FORMED[mark or "point"].fullmatch(digits):
                raise CellError(row, f"{quote(cell)} is not a number with a decimal {mark or 'point'} (see --decimal)")
            digits = digits.translate(_TO_PLAIN[mark or "point"])
        factor = units.factor(row, cell, suffix.strip(), zero=not digits.strip("0."))
        if factor == 1 and counts is None:
            values[row] = float(sign + digits + exponent)
            continue
        number = Decimal(sign + digits + exponent) * Decimal(repr(factor))
        values[row] = float(number)
        if counts is not None:
            if not 0 <= number <= MAX_COUNT:
                raise CellError(row, f"{quote(cell)} cannot be a counter's reading, which is from 0 to 2^64 - 1")
            counts[row] = round(number)
    if exact:
        _refuse_rounded_counters(cells)
    values[np.isinf(values)] = np.nan
    return Numbers(values, units.measure, counts)


def _refuse_rounded_counters(cells: Sequence[str]) -> None:
    rounded = [row for row, cell in enumerate(cells) if _ROUNDED_COUNTER.fullmatch(cell)]
    if len(rounded) > sum(map(bool, cells)) / 2:
        problem = "a spreadsheet has rounded this counter; export it again with all its digits"
        raise CellError(rounded[0], f"{quote(cells[rounded[0]])}: {problem}")


class _Units:
    """Brings a column's cells to the unit of the first one that has any."""

    def __init__(self) -> None:
        self.measure = Measure()
        self._foreign: str | None = None  # the first cell's suffix if it is no unit that we know, and else empty
        self._bare = False

    def factor(self, row: int, cell: str, suffix: str, zero: bool) -> float:
        if zero:
            return 1.0
        measure = parse_cell_unit(suffix) if suffix else Measure()
        foreign = "" if measure else suffix
        if self._foreign is None:
            self._foreign = foreign
        if foreign != self._foreign:
            raise CellError(row, f"{quote(cell)} is not a number in the unit of the cells above it")
        if measure is None:
            return 1.0
        if measure.base and not self.measure.base:
            self.measure = measure._replace(factor=1.0)
        self._bare |= not suffix
        if self._bare and self.measure.base:
            raise CellError(row, f"{quote(cell)}: some cells of this column have a unit and some have none")
        if not measure.base or measure[1:] == self.measure[1:]:
            return measure.factor
        if measure.period != self.measure.period or "packets" in (measure.base, self.measure.base):
            raise CellError(row, f"{quote(cell)} is not a number in the unit of the cells above it")
        return measure.factor * (8 if measure.base == "bytes" else 1 / 8)
