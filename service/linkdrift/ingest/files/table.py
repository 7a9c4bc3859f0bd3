"""A CSV file as spreadsheets leave it: any separator, titles above the header, empty rows and columns."""

import csv
import io
import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from linkdrift.ingest.files.numbers import (
    CellError,
    Numbers,
    composed,
    decimal_mark,
    is_fault,
    is_nothing,
    is_number,
    normalize,
    parse_numbers,
    parse_plain,
    quote,
)
from linkdrift.ingest.files.options import DateOrder, DecimalMark, ReadOptions
from linkdrift.ingest.files.stamps import (
    NO_OFFSET,
    Stamps,
    is_compact,
    is_stamp,
    parse_stamps,
    stamps_from_numbers,
    unknown_zone,
)
from linkdrift.ingest.files.text import read_text
from linkdrift.ingest.files.units import parse_unit
from linkdrift.ingest.files.zone_names import NamedZone, is_perfmon, zone_in
from linkdrift.ingest.files.zones import to_utc
from linkdrift.model.errors import InputError
from linkdrift_core.arrays import Floats, Ints

# The rows and cells that are looked at to tell a file's layout.
_SAMPLE_ROWS = 100
_SAMPLE_CELLS = 12
_SEPARATORS = "\t;,|"
_SEPARATOR_HINT = re.compile(r'\s*"?sep=(.)"?[,;\t]*\n', re.IGNORECASE)
_ROUNDED_TIME = re.compile(r"\d[.,]\d{1,5}E\+\d\d")
_ABOUT_ZONE = re.compile(r"\b(?:time ?zone|zeitzone|tz|time(?:stamp)?s (?:are |shown )*in)\b\W?(.*)", re.IGNORECASE)
_TOTALS = re.compile(r"(grand )?(totals?|sums?|summe|gesamt|averages?|avg|mean|min|max|count)\b|合計", re.IGNORECASE)

Row = list[str]


@lru_cache(maxsize=2**17)
def simplify(name: str) -> str:
    """A column's name without its case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", normalize(name).casefold())


@dataclass
class Table:
    """Named columns of cells. `lines` has each row's line in the file, and `above` the rows before the header."""

    path: str
    names: list[str]
    columns: list[Sequence[str]]
    lines: Sequence[int]
    separator: str = ","
    options: ReadOptions = field(default_factory=ReadOptions)
    above: list[Row] = field(default_factory=list)
    units: Row = field(default_factory=list)  # the row under the header, if it holds units and no data
    notes: list[str] = field(default_factory=list)
    place: str = "line"  # what `lines` count
    zone: str = ""  # words from elsewhere in the file that may name the zone of its times

    def __len__(self) -> int:
        return len(self.lines)

    def find(self, *names: str) -> int | None:
        """The column with the first of these names that the header has, in any spelling."""
        simple = [simplify(name) for name in self.names]
        return next((simple.index(name) for name in map(simplify, names) if name in simple), None)

    def require(self, *names: str) -> int:
        column = self.find(*names)
        if column is None:
            raise InputError(f"{self.path} has no column {names[0]!r}: its header is {quote(', '.join(self.names))}")
        return column

    def error(self, row: int, message: str) -> InputError:
        return InputError(f"{self.path}, {self.place} {self.lines[row]}: {message}")

    def note(self, message: str) -> None:
        if message and message not in self.notes:
            self.notes.append(message)

    def take(self, rows: Sequence[int]) -> "Table":
        """A table of some of the rows, which shares this one's notes."""
        if len(rows) == len(self):
            return self
        columns: list[Sequence[str]] = [[cells[row] for row in rows] for cells in self.columns]
        return replace(self, columns=columns, lines=[self.lines[row] for row in rows])

    def sample(self, column: int) -> list[str]:
        """Some of a column's cells that hold something, from its top to its bottom."""
        cells = self.columns[column]
        spread = [cell for cell in cells[:: len(cells) // _SAMPLE_CELLS + 1] if not is_nothing(cell)]
        return spread or list(islice((cell for cell in cells if cell and not is_nothing(cell)), _SAMPLE_CELLS))

    def is_numeric(self, column: int) -> bool:
        sample = self.sample(column)
        return 2 * sum(map(is_number, sample)) >= len(sample)

    def text(self, column: int) -> list[str]:
        return [restore_text(cell.strip()) for cell in self.columns[column]]

    def numbers(self, column: int) -> Floats:
        return self.measured(column).values

    def measured(self, column: int, exact: bool = False) -> Numbers:
        """A column's numbers with their unit and, if `exact`, as a counter's whole readings."""
        numbers, cells = self._parse(column, exact), self.columns[column]
        if any(map(is_fault, {cells[row] for row in np.flatnonzero(np.isnan(numbers.values)).tolist()})):
            self.note("errors and infinities in cells are taken as missing points")
        if numbers.measure.base and all(
            cell.rstrip().endswith(("mb/s", "mB/s", "mp/s")) for cell in self.sample(column)
        ):
            self.note("the m of mb/s in a cell is taken as a thousandth, as Grafana means it: write Mb/s for megabits")
        return numbers

    def _parse(self, column: int, exact: bool) -> Numbers:
        cells = self.columns[column]
        plain = parse_plain(cells, exact)
        if plain and (self._usual_mark() == "point" or not any("." in cell for cell in cells)):
            return plain
        if plain and self.decimal_mark(column) == "point":
            return plain
        with self._naming_cells(column):
            return parse_numbers(cells, lambda: self.decimal_mark(column), exact)

    def stamps(self, column: int) -> Stamps:
        cells = self.columns[column]
        with self._naming_cells(column):
            if not self.is_numeric(column) or is_compact(cells):
                # Performance Monitor writes the month first in every country.
                return parse_stamps(cells, self.options.date_order or self._perfmon_order(column))
            numbers = self.numbers(column)
            if np.isnan(numbers).any():
                raise CellError(np.isnan(numbers).argmax().item(), "the time is missing")
            if len(cells) > 1 and all(map(_ROUNDED_TIME.fullmatch, cells)) and len(set(cells)) < len(cells):
                raise CellError(0, f"{quote(cells[0])}: a spreadsheet has rounded these times; export them again")
            return stamps_from_numbers(numbers)

    def times(self, column: int, series: Sequence[Ints] | None = None) -> Ints:
        """A column's instants. `series` lists each series' rows, where the table holds several."""
        stamps = self.stamps(column)
        self.note(stamps.note)
        local = stamps.offsets == NO_OFFSET
        named = self._named_zone(column) if local.any() else None
        unsettled = local.any() and self.options.timezone is None and not (named and named.zone)
        if unsettled and (zone := unknown_zone(self.columns[column][local.argmax()])):
            raise self.error(int(local.argmax()), f"{zone} is not the name of one zone: give --timezone")
        with self._naming_cells(column):
            times, note = to_utc(stamps, self.options.timezone, named, series or [np.arange(len(self))])
        self.note(note)
        return times

    def _named_zone(self, column: int) -> NamedZone | None:
        titles = [about[1] for row in self.above if (about := _ABOUT_ZONE.search(" ".join(row)))]
        places = [self.names[column], *self.units[column : column + 1], self.zone, *titles]
        return next(filter(None, map(zone_in, places)), None)

    def _perfmon_order(self, column: int) -> DateOrder | None:
        """Unless a spreadsheet has written the times again."""
        as_written = all(re.fullmatch(r"\d\d/\d\d/\d{4} [\d:]{8}\.\d{3}", cell) for cell in self.sample(column))
        return "mdy" if is_perfmon(self.names[column]) and as_written else None

    def _usual_mark(self) -> DecimalMark | None:
        return self.options.decimal or ("point" if self.separator == "," else None)

    def decimal_mark(self, column: int) -> DecimalMark | None:
        cells = self.columns[column]
        if mark := self.options.decimal or decimal_mark(cells):
            return mark
        return self._shared_mark or (None if any("," in cell for cell in cells) else self._usual_mark())

    @cached_property
    def _shared_mark(self) -> DecimalMark | None:
        marks = {decimal_mark(cells) for n, cells in enumerate(self.columns) if self.is_numeric(n)} - {None}
        return marks.pop() if len(marks) == 1 else None

    @contextmanager
    def _naming_cells(self, column: int) -> Iterator[None]:
        try:
            yield
        except CellError as error:
            name = quote(self.names[column]) if self.names[column] else column + 1
            raise InputError(f"{self.path}, {self.place} {self.lines[error.row]}, column {name}: {error}") from None


def restore_text(cell: str) -> str:
    """Take off the apostrophe that keeps a spreadsheet from running a name as a formula."""
    return cell[1:] if cell.startswith(("'=", "'+", "'-", "'@")) else cell


def near_twins(names: Iterable[str]) -> tuple[str, str] | None:
    """Two names that differ only as two typings of one name would."""
    seen: dict[str, str] = {}
    for name in dict.fromkeys(names):
        twin = seen.setdefault(" ".join(normalize(name).casefold().split()).rstrip("."), name)
        if twin != name:
            return twin, name
    return None


def read_table(path: Path | str, options: ReadOptions | None = None, headings: Collection[str] = ()) -> Table:
    """Read any table with a header. `headings` are names by which the header can be told from the titles above it."""
    options = options or ReadOptions()
    return trimmed(parse_table(read_text(path, options.encoding), str(path), options, headings))


def trimmed(table: Table) -> Table:
    """Without a row of units above the data, and totals below them."""
    end = len(table)
    while end and _is_footer([cells[end - 1] for cells in table.columns]):
        end -= 1
    start = int(end > 0 and is_units_row([cells[0] for cells in table.columns]))
    table.units = [cells[0] for cells in table.columns] if start else []
    return table.take(range(start, end))


def _is_footer(row: Row) -> bool:
    filled = [cell.strip() for cell in row if cell.strip()]
    if len(filled) == 1 and len(row) > 2:
        return (" " in filled[0] and not is_stamp(filled[0])) or bool(_TOTALS.match(filled[0]))
    return bool(filled and _TOTALS.fullmatch(filled[0].rstrip(":")) and all(map(is_number, filled[1:])))


def is_units_row(row: Row) -> bool:
    filled = [cell.strip() for cell in row if not is_nothing(cell)]
    if any(map(_is_value, filled)):
        return False
    return 2 * sum((bool(parse_unit(cell)) and len(cell) > 1) or _is_bracketed(cell) for cell in filled) >= len(filled)


def _is_bracketed(cell: str) -> bool:
    return cell[0] in "([" and not is_perfmon(cell)


def parse_table(text: str, path: str, options: ReadOptions, headings: Collection[str] = (), line: int = 0) -> Table:
    """`line` counts the file's lines before this text."""
    rows, lines, separator = split_rows(text, path, line)
    if not rows:
        raise InputError(f"{path} is empty")
    top = _find_header(rows[:_SAMPLE_ROWS], {simplify(name) for name in headings})
    header = [""] * max(map(len, rows[:_SAMPLE_ROWS])) if top is None else rows[top]
    first = 0 if top is None else top + 1
    table = Table(path, [restore_text(name.strip()) for name in header], [], [], separator, options, rows[: top or 0])
    if len(rows) > first + 1 and not text.endswith("\n") and len(rows[-1]) < len(rows[-2]) == len(header):
        table.note(f"line {lines.pop()} is cut off, and is left out")
        rows.pop()
    _fill(table, header, rows[first:], lines[first:])
    return table


def split_rows(text: str, path: str, line: int = 0) -> tuple[list[Row], list[int], str]:
    """The rows that hold something, their lines, and the separator."""
    if hint := _SEPARATOR_HINT.match(text):
        text = "\n" * hint[0].count("\n") + text[hint.end() :]
    separator = hint[1] if hint and hint[1] not in '" ' else _find_separator(text)
    return *_split(composed(text), separator, path, line), separator


def _reader(text: str, separator: str) -> Any:
    return csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)


def _split(text: str, separator: str, path: str, line: int) -> tuple[list[Row], list[int]]:
    rows, lines, last = [], [], 0
    reader = _reader(text, separator)
    try:
        for row in reader:
            if reader.line_num > last + 1 and any(cell.count("\n") > 1 and separator in cell for cell in row):
                raise csv.Error
            if row and (row[0].strip() or "".join(row).strip()):
                rows.append(row)
                lines.append(line + last + 1)
            last = reader.line_num
    except csv.Error:
        raise InputError(f"{path}, line {line + last + 1}: a quote is never closed, or a cell is too long") from None
    return rows, lines


def _is_value(cell: str) -> bool:
    return is_number(cell) or is_stamp(cell)


def _find_separator(text: str) -> str:
    """The one that cuts the most rows to one width, and into cells that are numbers and times."""
    lines = [line for line in islice(io.StringIO(text[: 2**22]), _SAMPLE_ROWS) if line.strip()]
    # One column with decimal commas, under a name that has no comma.
    if len(lines) > 1 and "," not in lines[0] and all(re.fullmatch(r"-?\d+(,\d+)?\s*", line) for line in lines[1:]):
        return ";" if any("," in line for line in lines) else ","

    def merit(separator: str) -> float:
        try:
            rows = [row for row in _reader("".join(lines), separator) if len(row) > 1]
        except csv.Error:
            return 0
        if not rows:
            return 0.5 * (separator == ",")
        width, count = Counter(map(len, rows)).most_common(1)[0]
        cells = [cell for row in rows[-5:] if len(row) == width for cell in row[:_SAMPLE_CELLS] if cell]
        return count * (1 + sum(map(_is_value, cells)) / max(len(cells), 1))

    return max(_SEPARATORS, key=merit)


def _reach(row: Row) -> int:
    """A row's width without the empty cells at its end."""
    return next((width for width in range(len(row), 0, -1) if row[width - 1].strip()), 0)


def _find_header(rows: list[Row], headings: set[str]) -> int | None:
    usual = max(Counter(map(_reach, rows)).items(), key=lambda item: item[::-1])[0]

    def merit(number: int) -> tuple[bool, bool, int, int]:
        ends = {*rows[number][:_SAMPLE_CELLS], *rows[number][-_SAMPLE_CELLS:]}
        known = len(headings.intersection(map(simplify, ends)))
        fits = bool(known) and not any(map(is_stamp, ends))
        return fits, fits and _reach(rows[number]) >= usual, known, _reach(rows[number])

    best = max(range(len(rows)), key=merit)
    if merit(best)[1]:
        return best
    # Otherwise it is the fullest row of words above the first run of rows with values.
    valued = [_reach(row) > (usual > 1) and any(map(_is_value, row[:_SAMPLE_CELLS])) for row in rows]
    data = next((n for n, row in enumerate(rows) if len(row) >= usual and all(valued[n : n + 3])), len(rows))
    if merit(best)[0] and best <= data and _reach(rows[best]) > 1:
        return best
    words = [n for n in range(data) if len(rows[n]) >= usual and not (n and is_units_row(rows[n]))]
    if data == len(rows):
        return next((n for n in words if _reach(rows[n]) >= usual), 0)
    return max(
        words, key=lambda n: (sum(bool(cell.strip()) for cell in rows[n]), n), default=data - 1 if data else None
    )


def _fill(table: Table, header: Row, rows: list[Row], lines: list[int]) -> None:
    width, kept, kept_lines = len(header), [], []
    spelled = simplify("".join(header))
    for row, line in zip(rows, lines, strict=True):
        if len(row) != width:
            if row[0].startswith("#") or (len(row) == 1 and simplify(row[0]) == spelled):
                continue
            if _reach(row) > width:
                advice = ": quote numbers and names that have a comma" if table.separator == "," else ""
                raise InputError(f"{table.path}, line {line} has {len(row)} cells, and the header {width}{advice}")
            row = (row + [""] * width)[:width]
        # Files that were joined repeat their header.
        if row != header:
            kept.append(row)
            kept_lines.append(line)
    columns = list(zip(*kept, strict=True)) if kept else [()] * width
    used = [n for n in range(width) if table.names[n] or "".join(columns[n]).strip()]
    table.above = [[row[n] if n < len(row) else "" for n in used] for row in table.above]
    table.names, table.columns, table.lines = [table.names[n] for n in used], [columns[n] for n in used], kept_lines
