"""What the HTTP layer may ask of a running service, be it one process or a cluster.

Arguments and results are plain data, so that they can cross a network. Times and durations are milliseconds.
"""

from typing import Protocol

import msgspec

from linkdrift.engine.commands import Command, Silence
from linkdrift.engine.results import SeriesView
from linkdrift.engine.series.views import EVERY_SERIES, SeriesFilter
from linkdrift.model.alarm import Alarm
from linkdrift.model.capacity import CapacityQuery, CapacityTable
from linkdrift.model.config import EngineConfig
from linkdrift.model.moves import Move, Window
from linkdrift.model.ports import DeviceView, PortFilter, PortView
from linkdrift.model.receipt import Receipt
from linkdrift.store.alarms import AlarmFilter, AlarmPage, Change
from linkdrift.store.milestones import Milestone
from linkdrift_core.arrays import Floats, Structs

SeriesName = tuple[str, str]  # link and metric


class Latest(msgspec.Struct, frozen=True):
    """Every series' newest point, by row. A free row's link and metric are None."""

    links: list[str | None]
    metrics: list[str | None]
    latest: Structs  # SCORED
    names_version: int  # changes when the two lists do


class Overview(msgspec.Struct, frozen=True):
    series: int
    scored: int  # the series that have a score
    newest: int  # the latest time in any series; 0 if there is none
    last_arrival: int | None  # when points last came, since the start
    metrics: list[str]
    problems: list[str]  # the doubts about the data
    failures: list[str] = []  # those of the problems that are the service's own


class Health(msgspec.Struct, frozen=True, kw_only=True):
    ready: bool = False  # the state is restored
    writer_died: bool = False  # only a restart helps
    clock_step: int = 0  # the wall clock's last, if that was within a day
    storage_error: str = ""  # why writes are refused; empty while they are taken
    checkpoint_error: str = ""  # why the last checkpoint failed
    series: int = 0
    partitions: int = 1  # that this process serves
    queued_commands: int = 0
    queued_points: int = 0
    lag: int = 0  # how long the oldest unanswered command has waited
    last_arrival: int | None = None  # when points last came, since the start
    checkpoint_age: int = 0  # of the oldest write that no checkpoint holds yet
    checkpoints: int = 0  # written since the start
    checkpoint_pause: int = 0  # for how long the last one held up writes
    quarantined: int = 0  # commands set aside, as damaged or because they broke the engine
    damaged: int = 0  # files and blocks that failed their checks
    disk_used: int = 0  # bytes
    disk_free: int = 0
    counts: dict[str, int] = {}  # counter faults, by name


class Service(Protocol):
    """Until `start` has returned, all but `health` and `stop` raise `UnavailableError`."""

    async def start(self) -> None:
        """Restore the state and begin to take writes."""

    async def stop(self) -> None:
        """Finish what is queued and save the state."""

    async def submit(self, command: Command) -> Receipt:
        """Return once the command is durable and reads see it.

        Raises `UnavailableError` if it may be sent again, and `InputError` if it should not be.
        """

    async def health(self) -> Health:
        """Of this process. Never waits for the engine."""

    async def config(self) -> EngineConfig: ...

    async def find(self, link: str, metric: str) -> SeriesView | None: ...

    async def find_all(self, series: list[SeriesName]) -> list[SeriesView | None]: ...

    async def ranked(self, wanted: SeriesFilter = EVERY_SERIES, offset: int = 0, limit: int = 1000) -> list[SeriesView]:
        """Highest score first."""

    async def columns(self) -> Latest:
        """The series of this process only, so that scraping every node gives each once."""

    async def own_alarms(self) -> list[Alarm]:
        """Likewise, the open alarms of this process only."""

    async def overview(self) -> Overview: ...

    async def open_alarms(self) -> list[Alarm]: ...

    async def silences(self) -> list[Silence]: ...

    async def count_links(self, patterns: tuple[str, ...]) -> int:
        """How many a silence with these patterns would fit."""

    async def members(self, network: str, metric: str) -> list[str]: ...

    async def ports(self, wanted: PortFilter, after: str = "", limit: int = 1000) -> list[PortView]:
        """In the order of their names, from the first that follows `after`."""

    async def devices(self, search: str = "", after: str = "", limit: int = 1000) -> list[DeviceView]:
        """Likewise. Each word of `search` is in the name, in either case."""

    async def capacity(self, query: CapacityQuery) -> CapacityTable:
        """Which links fill first."""

    async def own_capacity(self, query: CapacityQuery) -> CapacityTable:
        """Likewise, of this process's links only."""

    async def history(
        self,
        link: str,
        metric: str,
        start: int | None = None,
        end: int | None = None,
        limit: int = 10_000,
        newest: bool = False,
    ) -> Structs:
        """SCORED points from `start` to `end` inclusive, in time order, the provisional last point included.

        Of more than `limit`, the oldest are given, or the `newest`. An unknown series has none.
        """

    async def hours(self, link: str, metric: str, start: int | None = None, end: int | None = None) -> Structs:
        """SUMMARY records of the hours that end from `start` to `end`, in time order. They reach back two years."""

    async def heat(self, series: list[SeriesName], start: int, width: int, buckets: int) -> Floats:
        """Each series' highest score in each of `buckets` spans of `width` from `start`; NaN where there is none."""

    async def moves(self, window: Window, limit: int) -> list[Move]:
        """The ports that were furthest from their baselines. It reads every series' history in the window."""

    async def alarms(self, wanted: AlarmFilter, limit: int = 1000, cursor: str | None = None) -> AlarmPage:
        """Latest start first."""

    async def alarm(self, id: str) -> Alarm | None: ...

    async def milestones(self, id: str) -> list[Milestone]: ...

    async def notifying_term(self) -> int:
        """0 unless this process is the one to send notifications now. It changes if another has had a turn."""

    async def changes(self, after: str, limit: int = 1000, wait: int = 0) -> list[Change]:
        """The alarm changes that follow a cursor, in order. If there is none yet, wait up to `wait` for one."""

    async def cursor(self, consumer: str | None = None) -> str:
        """How far a consumer has got in the changes. A new one, or None, is at their present end."""

    async def advance(self, consumer: str, cursor: str) -> None:
        """Note durably that a consumer has dealt with the changes up to and including a cursor."""
