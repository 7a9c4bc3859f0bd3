"""Which series a bill adds up."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from linkdrift.model.batch import BYTES
from linkdrift.model.billing import Rule
from linkdrift.model.config import matches
from linkdrift.model.errors import LimitError
from linkdrift.model.ports import DIRECTIONS, PortFilter, PortView
from linkdrift.model.times import MINUTE
from linkdrift.runtime import Service
from linkdrift_core.billing import SAMPLE_MS

MOST_LINKS = 1000
OVERDUE = 10 * MINUTE  # a sample that is younger may still come
_PAGE = 2000  # ports; writes get their turn between two pages
_WILDCARD = re.compile(r"\*|\?|\[!?\]?[^\]]*\]")


class Member(NamedTuple):
    link: str
    step: int
    newest: int


class Members(NamedTuple):
    series: list[Member]
    rule: Rule | None  # None for links, which are summed as they are
    unknown: list[str]  # the names and patterns that fit nothing
    refusal: str = ""  # why there are none

    @property
    def newest(self) -> int:
        """The time up to which all have reported, but for those that are overdue."""
        latest = max((each.newest for each in self.series), default=0)
        return min((each.newest for each in self.series if each.newest >= latest - OVERDUE), default=0)


async def of_links(runtime: Service, links: Sequence[str]) -> Members:
    links = list(dict.fromkeys(links))
    found = await _find(runtime, links)
    return Members(list(found.values()), None, [link for link in links if link not in found])


async def of_ports(runtime: Service, patterns: Sequence[str], rule: Rule) -> Members:
    """A wildcard leaves out a LAG's members and a port's subinterfaces where their parent is counted."""
    named = await _find(runtime, _links_of(patterns))
    unknown, fitted = [], dict[str, PortView]()
    for pattern in patterns:
        if not named.keys() & _links_of([pattern]):
            views = await _fitting(runtime, pattern) if _WILDCARD.search(pattern) else []
            fitted |= {view.port: view for view in views}
            unknown += [pattern] * (not views)
    counted = {*patterns, *fitted}
    ports = [port for port, view in fitted.items() if not counted & _parents_of(view)]
    found = await _find(runtime, list(dict.fromkeys([*named, *_links_of(ports)])))
    return Members(list(found.values()), rule, unknown)


def _parents_of(view: PortView) -> set[str]:
    return {view.standing.bundle, view.standing.parent} - {view.port, ""}


def _links_of(ports: Sequence[str]) -> list[str]:
    return [f"{port}:{direction}" for port in ports for direction in DIRECTIONS]


async def _find(runtime: Service, links: list[str]) -> dict[str, Member]:
    if len(links) > MOST_LINKS:
        raise LimitError(f"a bill can add up {MOST_LINKS:,} links at most, and this one has {len(links):,}")
    views = filter(None, await runtime.find_all([(link, BYTES) for link in links]))
    return {view.link: Member(view.link, view.step or SAMPLE_MS, int(view.latest["time"])) for view in views}


async def _fitting(runtime: Service, pattern: str) -> list[PortView]:
    parts = _WILDCARD.split(pattern)
    device, slash, _ = parts[0].partition("/")
    wanted = PortFilter(device=device if slash and ":" not in device else "", search=" ".join(parts))
    found, after = list[PortView](), ""
    while len(found) <= MOST_LINKS and (page := await runtime.ports(wanted, after, _PAGE)):
        found += [view for view in page if matches(view.port, (pattern,))]
        if len(page) < _PAGE:
            break
        after = page[-1].port
    return found
