"""Reading raw history from a Prometheus, through its HTTP API."""

import re
from typing import Generic, TypeVar

import msgspec

from linkdrift.client.remote import RefusedError, Remote
from linkdrift.model.errors import InputError
from linkdrift.model.times import HOUR, SECOND

_SELECTOR = re.compile(r"\s*([a-zA-Z_:][\w:]*)?\s*(?:\{(.*)\})?\s*", re.DOTALL)
_TIMED_OUT = "timed out"
# How Prometheus, and those that speak its API, say that a query asks too much.
_TOO_MUCH = re.compile(rf"too many|{_TIMED_OUT}|limit|exceed|cannot select more", re.IGNORECASE)

Data = TypeVar("Data")


class _Answer(msgspec.Struct, Generic[Data]):
    data: Data
    warnings: list[str] = []


class TooMuchError(InputError):
    """A shorter stretch of time may succeed."""


class Prometheus:
    def __init__(self, remote: Remote, match: str = "") -> None:
        self.name, self._remote = remote.name, remote
        self.warnings: set[str] = set()  # such as that a store behind it did not answer
        self._matchers = [match]
        if selector := _SELECTOR.fullmatch(match):
            self._matchers = [selector[1] and f'__name__="{selector[1]}"', (selector[2] or "").strip(" ,")]

    def names(self, start: int, end: int, among: list[str] | None = None) -> list[str]:
        """The metrics that may have samples in a span: the answer is only as fine as Prometheus's blocks."""
        span = {"start": _seconds(start), "end": _seconds(end)}
        wanted = {"match[]": self._selector(among)} if among else {}
        answer = self._remote.ask(
            "GET", "/api/v1/label/__name__/values", _Answer[list[str] | None], params=span | wanted
        )
        return answer.data or []

    def first_time(self, names: list[str], start: int, end: int) -> int:
        """A time before which these metrics have nothing, so that weeks beyond the retention are not walked."""
        low, high = start, end
        while high - low > HOUR:
            middle = (low + high) // 2
            low, high = (low, middle) if self.names(start, middle, names) else (middle, high)
        return low

    def samples(self, names: list[str], start: int, end: int) -> bytes:
        """Every sample as it was scraped. A range query would resample them, and so hide resets and gaps."""
        query = {"query": f"{self._selector(names)}[{end - start}ms]", "time": _seconds(end)}
        try:
            answer = self._remote.ask("POST", "/api/v1/query", _Answer[msgspec.Raw], _TIMED_OUT, data=query)
        except RefusedError as refused:
            if refused.status in (400, 413, 422, 503) and _TOO_MUCH.search(str(refused)):
                raise TooMuchError(str(refused)) from None
            raise
        self.warnings.update(map(self._remote.quote, answer.warnings))
        return b'{"data":%b}' % bytes(answer.data)

    def _selector(self, names: list[str]) -> str:
        pattern = msgspec.json.encode("|".join(map(re.escape, names))).decode()
        return "{" + ",".join(filter(None, [f"__name__=~{pattern}", *self._matchers])) + "}"


def _seconds(time: int) -> str:
    return f"{time / SECOND:.3f}"
