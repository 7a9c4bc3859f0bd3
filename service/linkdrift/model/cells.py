"""The cells of the CSV files that are written."""

import re
from collections.abc import Iterable

_FORMULA = re.compile(r"\s*[=+@-]|[\t\r]")
_PLAIN_NUMBER = re.compile(r"[-+]?\d+(\.\d+)?([eE][-+]?\d+)?")


def as_text(cell: str) -> str:
    """A cell that no spreadsheet runs as a formula. The file reader takes the apostrophe off again."""
    return f"'{cell}" if _FORMULA.match(cell) and not _PLAIN_NUMBER.fullmatch(cell) else cell


def joined(items: Iterable[str]) -> str:
    """Several names in one cell. Each part is made text, since in much of Europe a spreadsheet splits at `;`."""
    return ";".join(r"\;".join(map(as_text, item.split(";"))) for item in items)
