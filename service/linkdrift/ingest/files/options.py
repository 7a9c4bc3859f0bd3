"""What a user can say about a file that the file does not say itself."""

from dataclasses import dataclass
from typing import Literal

from linkdrift.model.batch import Kind

Unit = Literal["bits", "bytes"]
DateOrder = Literal["dmy", "mdy", "ymd"]
DecimalMark = Literal["point", "comma"]


@dataclass(frozen=True)
class ReadOptions:
    kind: Kind | None = None
    unit: Unit | None = None
    metric: str | None = None  # of the series for which the file names none
    timezone: str | None = None  # of the times that have no offset
    date_order: DateOrder | None = None
    decimal: DecimalMark | None = None
    encoding: str | None = None
    links: tuple[str, ...] = ()  # names or patterns of the links to keep
    step: int | None = None
