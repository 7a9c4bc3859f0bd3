"""From a collector's series and samples to a batch, with what must be remembered between requests."""

from collections.abc import Callable, Hashable, Sequence
from itertools import compress
from typing import Generic, NamedTuple, TypeVar

import msgspec
import numpy as np

from linkdrift.ingest import targets
from linkdrift.ingest.catalog import Reading
from linkdrift.ingest.decoded import BAD_COUNT, MAX_COUNT, Decoded
from linkdrift.ingest.limits import Limits
from linkdrift.ingest.mapping import MappingRule, SeriesLabels
from linkdrift.ingest.targets import FORM, IGNORED, NO_POINTS, ByIfIndex, Target
from linkdrift.model.batch import POINT, Batch, Kind
from linkdrift.model.times import HOUR, MINUTE, SECOND
from linkdrift_core.arrays import Bools, Floats, Ints, Structs

STALE_BITS = 0x7FF0000000000002  # the NaN with which Prometheus ends a series
STALE = float(np.uint64(STALE_BITS).view(np.float64))

SERIES_LIFE = 15 * MINUTE  # a forgotten series merely costs reading its labels again
NAMES_LIFE = 3 * HOUR  # must outlast the slowest poll
# A scrape can be split over requests, so an ifName may come this long after the counters that need it.
NAME_WAIT = 30 * SECOND
SATURATED_SPEED = 2**32 - 2  # some agents stop one short of the top
IF_UP, IF_UNKNOWN = 1, 4
CHANGES = RENUMBERED, ALIAS_EDITED, SPEED_SATURATED = "renumbered", "alias_edited", "speed_saturated"

Value = TypeVar("Value")


class ExpiringCache(Generic[Value]):
    """A dict that forgets what goes unused. Only single dict operations touch it, so threads may share it."""

    def __init__(self, life: int, size: int) -> None:
        self._life, self._size, self._since = life, size, 0
        self.recent: dict[Hashable, Value] = {}
        self.older: dict[Hashable, Value] = {}

    def expire(self, now: int) -> None:
        if abs(now - self._since) > self._life or len(self.recent) > self._size:
            self.recent, self.older, self._since = {}, self.recent, now

    def recall(self, key: Hashable) -> Value | None:
        value = self.recent.get(key)
        if value is None and (value := self.older.pop(key, None)) is not None:
            self.recent[key] = value
        return value

    def get(self, key: Hashable, make: Callable[[], Value]) -> Value:
        value = self.recall(key)
        if value is None:
            value = self.recent[key] = make()
        return value

    def __contains__(self, key: Hashable) -> bool:
        return key in self.recent or key in self.older


class _Identity(msgspec.Struct, gc=False):
    """Hashes of the labels with which a link was last seen."""

    index: int | None = None
    alias: int | None = None


class _Port(msgspec.Struct, gc=False):
    """What is known of one ifIndex."""

    first_seen: int
    name: str = ""
    description: str = ""
    alias: str = ""


class Samples(NamedTuple):
    series: Ints  # into the request's list of targets
    times: Ints
    values: Floats
    counts: Ints | None = None  # uint64: the exact value where the format has integers, and otherwise 0

    @classmethod
    def of(cls, times: list[int], values: list[int | float]) -> "Samples":
        """One sample for each target."""
        counts = [value if isinstance(value, int) and 0 <= value <= MAX_COUNT else 0 for value in values]
        return cls(
            np.arange(len(times)), np.array(times, np.int64), np.array(values, float), np.array(counts, np.uint64)
        )


class Mapper:
    """`notice` is told of each of `CHANGES`, and how often it was seen."""

    def __init__(
        self,
        rules: Sequence[MappingRule] = (),
        limits: Limits | None = None,
        notice: Callable[[str, int], None] = lambda change, count: None,
    ) -> None:
        self.rules, self.limits, self._notice = rules, limits or Limits.model_validate({}), notice
        self._identities: ExpiringCache[_Identity] = ExpiringCache(NAMES_LIFE, self.limits.series)
        self.known: ExpiringCache[Target | ByIfIndex] = ExpiringCache(SERIES_LIFE, self.limits.series)
        self._ports: ExpiringCache[_Port] = ExpiringCache(NAMES_LIFE, self.limits.series)
        self._high_speed: ExpiringCache[bool] = ExpiringCache(NAMES_LIFE, self.limits.series)

    def resolve(self, name: str, labels: SeriesLabels) -> Target | ByIfIndex:
        target = targets.resolve(name, labels, self.rules, self.limits)
        if "ifIndex" in labels and isinstance(target, Target) and target.link.endswith(":in"):
            self._notice_changes(target.link, labels)
        return target

    def problems(self) -> list[str]:
        return []

    def _notice_changes(self, link: str, labels: SeriesLabels) -> None:
        last = self._identities.get(link, _Identity)
        for label, field, change in (("ifIndex", "index", RENUMBERED), ("ifAlias", "alias", ALIAS_EDITED)):
            if label in labels:
                if getattr(last, field) not in (None, digest := hash(labels[label])):
                    self._notice(change, 1)
                setattr(last, field, digest)

    def assemble(self, series: Sequence[Target | ByIfIndex], samples: Samples, now: int) -> Decoded:
        for cache in (self.known, self._identities, self._ports, self._high_speed):
            cache.expire(now)
        named = self._resolve_if_indexes(series, samples)
        forms = np.frombuffer(b"".join([target.form for target in named]), FORM).take(samples.series)
        points, wanted = _points(forms, samples)
        self._choose_speeds(named, forms["reading"], samples, wanted)

        rejected = []
        if faults := {number: target.fault for number, target in enumerate(named) if target.fault}:
            rejected = [(i, faults[number]) for i, number in enumerate(samples.series.tolist()) if number in faults]
        ignored = int(np.count_nonzero(forms["kind"] == NO_POINTS)) - len(rejected)
        counters = wanted & (points["kind"] == Kind.COUNTER)
        bad = counters & (points["count"] == 0) & ~((samples.values >= 0) & (samples.values < 1))
        rejected += [(i, BAD_COUNT) for i in np.flatnonzero(bad).tolist()]

        kept = np.flatnonzero(wanted & ~bad)
        batch, origins = _batch(named, points.take(kept), kept)
        return Decoded(batch, origins, rejected, len(points), ignored)

    def _resolve_if_indexes(self, series: Sequence[Target | ByIfIndex], samples: Samples) -> list[Target]:
        """Name the series that go by ifIndex, after learning every name in the request."""
        if ByIfIndex not in set(map(type, series)):
            return series  # type: ignore[return-value]
        newest = np.zeros(len(series), np.int64)
        np.maximum.at(newest, samples.series, samples.times)
        live = np.zeros(len(series), bool)
        live[samples.series[~np.isnan(samples.values)]] = True
        times = newest.tolist()
        ports = [
            self._learn_names(each, time, is_live) if isinstance(each, ByIfIndex) else None
            for each, time, is_live in zip(series, times, live.tolist(), strict=True)
        ]
        return [
            self._target_of(each, port, time) if isinstance(each, ByIfIndex) and port else each  # type: ignore[misc]
            for each, port, time in zip(series, ports, times, strict=True)
        ]

    def _learn_names(self, series: ByIfIndex, time: int, is_live: bool) -> _Port:
        port = self._ports.get((series.found.device, series.found.if_index), lambda: _Port(time))
        port.first_seen = min(port.first_seen, time)
        if is_live:  # after a renumbering, the old name's series is sent once more, as stale
            if port.name and series.name not in ("", port.name):
                self._notice(RENUMBERED, 1)
            port.name = series.name or port.name
            port.description = series.description or port.description
            port.alias = series.found.alias or port.alias
        return port

    def _target_of(self, series: ByIfIndex, port: _Port, time: int) -> Target:
        found = series.found
        if not port.name and time - port.first_seen < NAME_WAIT:
            return IGNORED
        interface = port.name or port.description or f"ifIndex.{found.if_index}"
        return targets.of_interface(found.meaning, found.device, interface, port.alias, series.replica, self.limits)

    def _choose_speeds(self, named: list[Target], readings: Ints, samples: Samples, wanted: Bools) -> None:
        """Clear `wanted` for each ifSpeed that is saturated, or whose port has an ifHighSpeed."""
        for number in samples.series[wanted & (readings == Reading.IF_HIGH_SPEED)].tolist():
            self._high_speed.recent[named[number].link] = True
        speeds = np.flatnonzero(wanted & (readings == Reading.IF_SPEED))
        if len(speeds):
            saturated = samples.values[speeds] >= SATURATED_SPEED
            has_high_speed = [named[number].link in self._high_speed for number in samples.series[speeds].tolist()]
            wanted[speeds] = ~(saturated | has_high_speed)
            self._notice(SPEED_SATURATED, int(saturated.sum()))


def _points(forms: Structs, samples: Samples) -> tuple[Structs, Bools]:
    """A point for each sample, and whether it carries a usable value."""
    kinds, readings, values = forms["kind"], forms["reading"], samples.values
    points = np.zeros(len(values), POINT)
    points["series"], points["time"] = samples.series, samples.times
    points["kind"], points["bits"], points["replica"] = kinds, forms["bits"], forms["replica"]
    missing, facts, counters = np.isnan(values), kinds >= Kind.CAPACITY, kinds == Kind.COUNTER
    stale = (values.view(np.uint64) == STALE_BITS) & ~facts
    points["kind"][stale] = Kind.STALE
    values = np.where(missing, 0.0, values)

    in_range = counters & (values >= 0) & (values <= 2.0**64)
    # The top of the range rounds up to 2^64 as a float.
    points["count"] = np.minimum(np.where(in_range, np.rint(values), 0), np.nextafter(2.0**64, 0)).astype(np.uint64)
    if samples.counts is not None:
        points["count"] = np.where(counters & (samples.counts > 0), samples.counts, points["count"])
    with np.errstate(over="ignore", invalid="ignore"):
        scaled = np.where(counters, 0.0, values * forms["scale"])
        scaled = np.where(readings == Reading.LINUX_FLAGS, values % 2, scaled)  # IFF_UP is the lowest bit
    points["value"] = np.where(readings == Reading.IF_STATUS, values == IF_UP, scaled)

    empty = (
        (kinds == NO_POINTS)
        | (missing & ~stale)
        | (facts & ~np.isfinite(scaled))
        | ((kinds == Kind.CAPACITY) & (values <= 0))  # virtual and disconnected interfaces say 0 or -1
        | ((readings == Reading.IF_STATUS) & (values == IF_UNKNOWN))
    )
    return points, ~empty


def _batch(named: list[Target], points: Structs, origins: Ints) -> tuple[Batch, Ints]:
    """List the series that have points, and repeat each fact about a port for its other direction."""
    in_use = np.zeros(len(named), bool)
    in_use[points["series"]] = True
    used = list(compress(named, in_use.tolist()))
    points["series"] = (np.cumsum(in_use) - 1)[points["series"]]

    two_way = np.frombuffer(bytes([target.reverse != "" for target in used]), bool)
    ports = list(compress(used, two_way.tolist())) if two_way.any() else []
    repeated = two_way[points["series"]]
    copies = points.compress(repeated)
    copies["series"] = (len(used) + np.cumsum(two_way) - 1)[copies["series"]]

    links = [target.link for target in used] + [target.reverse for target in ports]
    used += ports
    described = [target for target in named if target.alias]
    aliases = {target.link: target.alias for target in described}
    aliases.update({target.reverse: target.alias for target in described if target.reverse})
    metrics, sources = [target.metric for target in used], [target.source for target in used]
    batch = Batch(links, metrics, sources, np.concatenate((points, copies)) if ports else points, aliases)
    return batch, np.concatenate((origins, origins[repeated]))
