"""Units of time, and the marks that say where a constant's value comes from."""

from typing import Annotated, TypeAlias, TypeVar

_Value = TypeVar("_Value")

# Chosen by judgement and by trials on real traffic. Other traffic may want another value.
Tuned: TypeAlias = Annotated[_Value, "tuned"]
# Follows from the mathematics, from a convention or from other constants.
Derived: TypeAlias = Annotated[_Value, "derived"]
# Keeps the arithmetic safe or bounds a cost. Ordinary results do not depend on it.
Guard: TypeAlias = Annotated[_Value, "guard"]

HOURS_PER_DAY, DAYS_PER_WEEK = 24, 7
MINUTE_SECONDS = 60
HOUR_SECONDS = 60 * MINUTE_SECONDS
DAY_SECONDS = HOURS_PER_DAY * HOUR_SECONDS
WEEK_SECONDS = DAYS_PER_WEEK * DAY_SECONDS
SECOND_MS = 1000
HOUR_MS = HOUR_SECONDS * SECOND_MS
