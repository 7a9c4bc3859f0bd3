"""A bill in plain sentences."""

from linkdrift.analysis.billing.terms import Terms
from linkdrift.model.billing import Bill
from linkdrift.model.text import counted
from linkdrift.model.times import HOUR, format_duration, format_time
from linkdrift.model.wording import format_bps
from linkdrift_core.billing import SAMPLE_MS


def free_hours_phrase(hours: float) -> str:
    """Rounded down, so that it promises no more than there is."""
    if 0 < hours < 1:
        return f"{round(hours * 60)} free minutes of burst left"
    return f"{int(hours * 10) / 10:.1f} free hours of burst left" if hours else "no free hours of burst left"


def summary_of(bill: Bill) -> str:
    name = bill.group or "The traffic"
    if bill.percentile_bps is None:
        return f"{name} has no samples in this period."
    so_far, is_over = format_bps(bill.percentile_bps), bill.until == bill.end
    likely = (
        f"likely {format_bps(bill.likely_bps)} at the end"
        if bill.likely_bps is not None
        else "too early to tell the end"
    )
    if bill.commit_bps is None:
        found = f"The 95th percentile of {counted(bill.samples, 'sample')} is {so_far}"
        return f"{found}." if is_over else f"{found} so far; it is {likely}."
    commit = f"its commit of {format_bps(bill.commit_bps)}"
    if is_over:
        return f"{name} ended at {so_far}, {'over' if bill.status == 'passed' else 'within'} {commit}."
    if bill.status == "passed":
        least = format_bps(bill.least_bps or 0)
        return f"{name} has passed {commit}: it will be billed at least {least}, and it is {likely}."
    verdict = {"will_pass": "is going to pass", "under": "should stay within"}.get(bill.status or "", "has not passed")
    return f"{name} {verdict} {commit}: {so_far} so far, {likely}, {free_hours_phrase(bill.free_hours or 0)}."


def notes_on(bill: Bill, terms: Terms) -> list[str]:
    """What makes its figures less than exact."""
    members = terms.members
    notes = [f"Nothing that is known fits {name!r}." for name in members.unknown]
    if members.refusal:
        notes.append(f"It is not counted: {members.refusal}.")
    if terms.retention and terms.period.start < (kept := members.newest - terms.retention):
        retention = format_duration(terms.retention)
        notes.append(f"The samples before {format_time(kept)} are gone, as storage.retention is {retention}.")
    expected = bill.samples + bill.missing_samples
    if bill.missing_samples:
        notes.append(f"Left out as missing: {bill.missing_samples:,} of {counted(expected, 'sample')}.")
    if bill.partial_samples:
        notes.append(f"Summed without some of the links: {counted(bill.partial_samples, 'sample')}.")
    if (step := max((series.step for series in members.series), default=0)) > SAMPLE_MS:
        notes.append(f"Some links are measured only every {format_duration(step)}, which hides shorter peaks.")
    if bill.until != bill.end and 0 < members.newest < terms.now - max(HOUR, 3 * step):
        notes.append(f"The newest point is from {format_time(members.newest)}.")
    return notes
