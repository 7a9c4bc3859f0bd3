"""A bill from a file's series."""

from linkdrift.analysis.billing.bill import first_needed
from linkdrift.analysis.billing.members import Member, Members
from linkdrift.analysis.billing.terms import Span, Terms
from linkdrift.analysis.billing.usage import Sums, Usage
from linkdrift.ingest.files import Series
from linkdrift.model.batch import BYTES
from linkdrift.model.billing import Rule
from linkdrift.model.config import matches
from linkdrift.model.errors import InputError
from linkdrift.model.names import port_of
from linkdrift.model.times import DAY
from linkdrift_core.billing import SAMPLE_MS, to_samples

_LONGEST = 3660 * DAY


def choose(every: list[Series], ports: tuple[str, ...], rule: Rule | None) -> list[Series]:
    """With a rule, both directions of the ports that fit, or of all ports."""
    chosen = [series for series in every if series.metric == BYTES]
    if not chosen or not chosen[0].timed:
        raise InputError("a bill needs traffic in bits or bytes, with its times")
    if rule:
        chosen = [series for series in chosen if port_of(series.link) != series.link]
        if not chosen:
            raise InputError("ports and their rule need links whose names end in :in and :out")
        for pattern in ports:
            if not any(matches(port_of(series.link), (pattern,)) for series in chosen):
                raise InputError(f"the file has no port {pattern[:100]!r}")
    return [series for series in chosen if not ports or matches(port_of(series.link), ports)]


def read_usage(chosen: list[Series], rule: Rule | None, span: Span, timezone: str) -> tuple[Usage, Terms]:
    """The period is by default the whole file."""
    members = Members([Member(each.link, each.step or SAMPLE_MS, int(each.axis[-1])) for each in chosen], rule, [])
    newest = max(member.newest for member in members.series)
    if not span.month and span.start is None:
        first = min(int(series.axis[0]) - member.step for series, member in zip(chosen, members.series, strict=True))
        span = span._replace(start=min(first, first if span.end is None else span.end))
    terms = Terms(members, span.period(newest, newest, 1, timezone), timezone, newest)
    if terms.period.end - terms.period.start > _LONGEST:
        raise InputError("a bill can cover ten years at most")
    sums = Sums(rule, first_needed(terms), terms.period.until)
    for series, member in zip(chosen, members.series, strict=True):
        bps = 8 * series.to_rate * series.values
        sums.add(series.link, to_samples(series.axis.astype("int64"), bps, member.step, sums.start, sums.count))
    return sums.usage(), terms
