"""A bundle lost some of its members, and the rest carry its load."""

from linkdrift.engine.triage.causes.failure import of_failure
from linkdrift.engine.triage.causes.rule import Context, Diagnosis, bits, named, what_is_full
from linkdrift.engine.triage.situation import Situation
from linkdrift.model.causes import Cause
from linkdrift.model.wording import format_share


def diagnose(situation: Situation, context: Context) -> Diagnosis | None:
    if not situation.failed or situation.cut_off:
        return None
    # A far end that knows of no bundle has only lost a member too.
    partial = [path for path in situation.failed if not path.is_whole]
    ends = set().union(*(path.ends for path in partial))
    if not all(path.ends & ends for path in situation.failed):
        return None
    path, full = partial[0], what_is_full(situation)
    room = path.site.capacity * (path.members - path.stopped)
    peak = (
        f", and the day's peak will reach {format_share(path.site.peak / room)} of what is left"
        if room and path.site.peak
        else ""
    )
    moved = f"{bits(path.traffic)} moved to the others" if path.traffic else "the others took its load"
    return of_failure(
        situation,
        Cause.MEMBER_DOWN,
        f"{path.name} lost {path.stopped} of {path.members} members",
        f"{named(path.sign)} stopped, and {moved}; {full or f'no traffic is lost{peak}'}",
        pages=bool(full),
        lost=None if full else 0.0,
        moved=path.traffic or None,
    )
