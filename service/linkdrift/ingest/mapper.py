"""From a collector's series and samples to a batch, with what must be remembered between requests."""

from collections.abc import Callable, Sequence
from itertools import compress
from operator import attrgetter
from typing import NamedTuple

import msgspec
import numpy as np

from linkdrift.engine.grid.clock import MAX_AHEAD
from linkdrift.ingest import targets
from linkdrift.ingest.cache import NAMES_LIFE, ExpiringCache
from linkdrift.ingest.decoded import BAD_COUNT, MAX_COUNT, Decoded
from linkdrift.ingest.directory import Directory
from linkdrift.ingest.families import Reading
from linkdrift.ingest.frame_errors import FrameErrorNames
from linkdrift.ingest.if_indexes import IfIndexes
from linkdrift.ingest.limits import Limits
from linkdrift.ingest.mapping import MappingRule, SeriesLabels
from linkdrift.ingest.repeats import Repeats
from linkdrift.ingest.speeds import Speeds
from linkdrift.ingest.statements import Statements
from linkdrift.ingest.targets import FORM, IGNORED, NO_POINTS, ByIfIndex, FrameErrors, Resolved, Says, Target
from linkdrift.ingest.words import IF_UNKNOWN, IF_UP
from linkdrift.model.batch import POINT, Batch, Kind
from linkdrift.model.statements import Statement
from linkdrift.model.times import MINUTE
from linkdrift_core.arrays import Bools, Floats, Ints, Structs

STALE_BITS = 0x7FF0000000000002  # the NaN with which Prometheus ends a series
STALE = float(np.uint64(STALE_BITS).view(np.float64))

SERIES_LIFE = 15 * MINUTE  # a forgotten series merely costs reading its labels again
CHANGES = RENUMBERED, ALIAS_EDITED, SPEED_SATURATED = "renumbered", "alias_edited", "speed_saturated"
_FRAGMENT = attrgetter("fragment")


class _Identity(msgspec.Struct, gc=False):
    """Hashes of the labels with which a link was last seen."""

    index: int | None = None
    alias: int | None = None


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
        self.known: ExpiringCache[Resolved] = ExpiringCache(SERIES_LIFE, self.limits.series)
        self._directory, self._repeats = Directory(self.limits.series), Repeats(self.limits.series)
        self._if_indexes = IfIndexes(self.limits, self._directory, lambda: notice(RENUMBERED, 1))
        self._speeds = Speeds(self.limits.series, lambda count: notice(SPEED_SATURATED, count))
        self._statements = Statements(self.limits.series, self._directory)
        self._frame_errors = FrameErrorNames(self.limits, self._directory)

    def resolve(self, name: str, labels: SeriesLabels) -> Resolved:
        target = targets.resolve(name, labels, self.rules, self.limits)
        if "ifIndex" in labels and isinstance(target, Target) and target.link.endswith(":in"):
            self._notice_changes(target.link, labels)
        return target

    def problems(self) -> list[str]:
        return self._speeds.problems()

    def _notice_changes(self, link: str, labels: SeriesLabels) -> None:
        last = self._identities.get(link, _Identity)
        for label, field, change in (("ifIndex", "index", RENUMBERED), ("ifAlias", "alias", ALIAS_EDITED)):
            if label in labels:
                if getattr(last, field) not in (None, digest := hash(labels[label])):
                    self._notice(change, 1)
                setattr(last, field, digest)

    def assemble(self, series: Sequence[Resolved], samples: Samples, now: int) -> Decoded:
        for cache in (self.known, self._identities, self._if_indexes, self._speeds):
            cache.expire(now)
        for memory in (self._directory, self._repeats, self._statements, self._frame_errors):
            memory.expire(now)
        (named, frame_errors), size = self._resolve_if_indexes(series, samples), len(samples.series)
        if frame_errors:
            self._directory.need(now)
        of_series = _forms(named)
        statements = self._state(named, of_series["says"], samples, now)
        if frame_errors and size:
            # After the statements, with which the directory has learned this request's names.
            found = self._frame_errors.name(list(frame_errors.values()), int(samples.times.min()))
            for number, target in zip(frame_errors, found, strict=True):
                named[number] = target
            of_series = _forms(named)
        forms = of_series.take(samples.series)
        rejected = []
        pointless = np.flatnonzero(of_series["kind"] == NO_POINTS).tolist()
        if faults := {number: named[number].fault for number in pointless if named[number].fault}:
            rejected = [(i, faults[number]) for i, number in enumerate(samples.series.tolist()) if number in faults]
        unused = (forms["kind"] == NO_POINTS) & (forms["carried"] == 0) & (forms["says"] == 0)
        ignored = int(np.count_nonzero(unused)) - len(rejected)

        indices: Ints = np.arange(size)
        if forms["carried"].any():
            named, samples, indices = _with_carried_facts(named, samples)
            of_series = _forms(named)
            forms = of_series.take(samples.series)
        points, wanted = _points(forms, samples)
        self._speeds.choose(named, points, forms["reading"], samples.values, wanted)
        counters = wanted & (points["kind"] == Kind.COUNTER.value)
        bad = counters & (points["count"] == 0) & ~((samples.values >= 0) & (samples.values < 1))
        rejected += [(i, BAD_COUNT) for i in indices[bad].tolist()]

        kept = np.flatnonzero(wanted & ~bad)
        batch, indices = _batch(named, of_series, points.take(kept), indices[kept], statements)
        return Decoded(batch, indices, rejected, size, ignored)

    def _resolve_if_indexes(
        self, series: Sequence[Resolved], samples: Samples
    ) -> tuple[list[Target], dict[int, FrameErrors]]:
        """Name the series that go by ifIndex, after learning every name in the request. FCS counters are set aside."""
        types = set(map(type, series))
        aside: dict[int, FrameErrors] = {}
        if FrameErrors in types:
            aside = {number: each for number, each in enumerate(series) if type(each) is FrameErrors}
            series = [IGNORED if type(each) is FrameErrors else each for each in series]
        if ByIfIndex not in types:
            return series, aside  # type: ignore[return-value]
        newest = np.zeros(len(series), np.int64)
        np.maximum.at(newest, samples.series, samples.times)
        live = np.zeros(len(series), bool)
        live[samples.series[~np.isnan(samples.values)]] = True
        return self._if_indexes.name(series, newest.tolist(), live.tolist()), aside  # type: ignore[arg-type]

    def _state(self, named: list[Target], says: Ints, samples: Samples, now: int) -> list[Statement]:
        most = int(says.max(initial=0))
        if most == Says.INDEXED_STATEMENT:
            self._directory.need(now)
        least = Says.NAME if self._directory.is_needed(now) else Says.STATEMENT
        if most < least:
            return []
        speaking = says >= least.value
        numbers, some = np.flatnonzero(speaking), np.flatnonzero(speaking[samples.series])
        times, values = samples.times[some], samples.values[some]
        sound = (values.view(np.uint64) != STALE_BITS) & (times > 0) & (times <= now + MAX_AHEAD)
        fragments = list(map(_FRAGMENT, map(named.__getitem__, numbers.tolist())))
        which = np.searchsorted(numbers, samples.series[some[sound]])
        return self._statements.of(self._repeats.due(fragments, which, times[sound], values[sound]))


def _forms(named: list[Target]) -> Structs:
    return np.frombuffer(b"".join([target.form for target in named]), FORM)


def _with_carried_facts(named: list[Target], samples: Samples) -> tuple[list[Target], Samples, Ints]:
    """Put first a sample of each fact that a sample's labels state. Also gives each sample's index in the request."""
    facts = [fact for target in named for fact in target.carried]
    counts = _forms(named)["carried"].astype(np.int64)
    repeats = np.where(np.isnan(samples.values), 0, counts[samples.series])
    carriers = np.repeat(np.arange(len(repeats)), repeats)
    nth = np.arange(len(carriers)) - (np.cumsum(repeats) - repeats)[carriers]
    numbers = (np.cumsum(counts) - counts)[samples.series[carriers]] + nth
    indices = np.concatenate((carriers, np.arange(len(repeats))))
    more = Samples(
        np.concatenate((len(named) + numbers, samples.series)),
        samples.times[indices],
        np.concatenate((np.array([value for _, value in facts])[numbers], samples.values)),
        None if samples.counts is None else samples.counts[indices],
    )
    return named + [target for target, _ in facts], more, indices


def _points(forms: Structs, samples: Samples) -> tuple[Structs, Bools]:
    """A point for each sample, and whether it carries a usable value."""
    # NumPy is slow to compare with an enum, hence its `value`.
    kinds, readings, values = forms["kind"], forms["reading"], samples.values
    points = np.zeros(len(values), POINT)
    points["series"], points["time"] = samples.series, samples.times
    points["kind"], points["bits"], points["replica"] = kinds, forms["bits"], forms["replica"]
    missing, facts, counters = np.isnan(values), kinds >= Kind.CAPACITY.value, kinds == Kind.COUNTER.value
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
        scaled = np.where(readings == Reading.LINUX_FLAGS.value, values % 2, scaled)  # IFF_UP is the lowest bit
    stated = readings == Reading.STATED.value
    scaled = np.where(stated, forms["scale"], np.where(readings == Reading.NEGATED.value, values == 0, scaled))
    points["value"] = np.where(readings == Reading.IF_STATUS.value, values == IF_UP, scaled)

    empty = (
        (kinds == NO_POINTS)
        | (missing & ~stale)
        | (stated & (values == 0))
        | (facts & ~np.isfinite(scaled))
        | ((kinds == Kind.CAPACITY.value) & (values <= 0))  # virtual and disconnected interfaces say 0 or -1
        | ((readings == Reading.IF_STATUS.value) & (values == IF_UNKNOWN))
    )
    return points, ~empty


def _batch(
    named: list[Target], forms: Structs, points: Structs, indices: Ints, statements: list[Statement]
) -> tuple[Batch, Ints]:
    """List the series that have points, and repeat each fact about a port for its other direction."""
    in_use = np.zeros(len(named), bool)
    in_use[points["series"]] = True
    used = list(compress(named, in_use.tolist()))
    points["series"] = (np.cumsum(in_use) - 1)[points["series"]]

    two_way = forms["two_way"][in_use] > 0
    ports = list(compress(used, two_way.tolist())) if two_way.any() else []
    repeated = two_way[points["series"]]
    copies = points.compress(repeated)
    copies["series"] = (len(used) + np.cumsum(two_way) - 1)[copies["series"]]

    links = [target.link for target in used] + [target.reverse for target in ports]
    used += ports
    aliases = {target.link: target.alias for target in named if target.alias}
    # Only a series that has no points of its own describes both directions.
    naming = map(named.__getitem__, np.flatnonzero(forms["two_way"] & (forms["kind"] == NO_POINTS)).tolist())
    aliases.update({target.reverse: target.alias for target in naming if target.alias})
    metrics, sources = [target.metric for target in used], [target.source for target in used]
    origins, descriptions = [target.origin for target in used], [target.alias for target in used] if aliases else []
    if ports:  # as bytes, since records are joined field by field
        points = np.concatenate((points.view(np.uint8), copies.view(np.uint8))).view(POINT)
    batch = Batch(links, metrics, sources, points, aliases, origins, descriptions, statements)
    return batch, np.concatenate((indices, indices[repeated]))
