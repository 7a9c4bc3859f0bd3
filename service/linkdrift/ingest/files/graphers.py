"""The CSV exports of Cacti and PRTG, each turned into a plain wide table."""

import re
from dataclasses import replace

from linkdrift.ingest.files.numbers import normalize
from linkdrift.ingest.files.table import Table, simplify
from linkdrift.ingest.files.units import parse_unit
from linkdrift.model.errors import InputError
from linkdrift.model.names import link_name

_CACTI_DIRECTIONS = {"inbound": "in", "in": "in", "outbound": "out", "out": "out"}
_CACTI_DERIVED = re.compile(r"\b(peak|max|maximum|percentile)\b|^col\d+-", re.IGNORECASE)
_PRTG_RAW = "(RAW)"
_PRTG_SPEED = re.compile(r"(.*?) *\(speed\)", re.IGNORECASE)
_PRTG_OWN = ("downtime", "coverage")


def _with_columns(table: Table, names: dict[int, str]) -> Table:
    return replace(
        table, names=list(names.values()), columns=[table.columns[column] for column in names], above=[], units=[]
    )


def _preamble(table: Table) -> dict[str, str]:
    return {simplify(row[0]): row[1].strip() for row in table.above if len(row) > 1}


def is_cacti(table: Table) -> bool:
    return {"title", "verticallabel", "step"} <= _preamble(table).keys()


def from_cacti(table: Table) -> Table:
    """Cacti's titles read `device - Traffic - interface - description`."""
    preamble = _preamble(table)
    title = preamble["title"].split(" - ")
    unit = f" ({preamble['verticallabel']})" if parse_unit(preamble["verticallabel"]) else ""
    names, derived, time = {}, [], table.find("Date") or 0
    for column, name in enumerate(table.names):
        direction = _CACTI_DIRECTIONS.get(simplify(name))
        if column == time:
            names[column] = name
        elif _CACTI_DERIVED.search(name):
            derived.append(name)
        elif direction and len(title) > 2 and title[1].lower().startswith("traffic"):
            names[column] = link_name(title[0], title[2], direction) + unit
        else:
            names[column] = f"{preamble['title']}:{direction or name}{unit}"
    if derived:
        table.note(f"Cacti's derived columns are left out: {', '.join(dict.fromkeys(derived))}")
    return _with_columns(table, names)


def is_prtg(table: Table) -> bool:
    return table.find("Date Time") is not None and table.find("Date Time(RAW)", "Coverage") is not None


def from_prtg(table: Table) -> Table:
    """Beside each rounded, localised column PRTG has a RAW one: days in UTC at the interval's end, and bytes/s."""
    table = replace(table, names=list(map(normalize, table.names)))
    shown_time, raw_time = table.require("Date Time"), table.find("Date Time(RAW)")
    # A spreadsheet may have rounded the day numbers to a few decimals.
    if raw_time is not None and all(len(cell) < 11 for cell in table.columns[raw_time]) and len(table) > 2:
        raw_time = None
    channels = [
        column
        for column, name in enumerate(table.names)
        if column != shown_time and not name.upper().endswith(_PRTG_RAW) and simplify(name) not in _PRTG_OWN
    ]
    speeds = [column for column in channels if _PRTG_SPEED.fullmatch(table.names[column])]
    if not channels:
        raise InputError(f"{table.path} is a PRTG export with no channel")
    names = {shown_time if raw_time is None else raw_time: "time"}
    for column in speeds or channels:
        name = _PRTG_SPEED.sub(r"\1", table.names[column])
        raw = table.find(table.names[column] + _PRTG_RAW)
        if raw is None:
            # PRTG writes a trickle as `< 0.01 Mbit/s`.
            table.columns[column] = ["0" if cell.startswith("<") else cell for cell in table.columns[column]]
            names[column] = name
        else:
            is_traffic = any(re.search("bit|byte|B/", cell, re.IGNORECASE) for cell in table.sample(column))
            names[raw] = f"{name} (bytes/s)" if speeds and (is_traffic or "traffic" in name.lower()) else name
    table = _with_columns(table, names)
    return table if raw_time is None else replace(table, options=replace(table.options, timezone="UTC"))
