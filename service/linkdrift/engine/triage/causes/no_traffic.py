"""A port is up, and its traffic has stopped. With no status, the counters do not say whether it is up."""

from linkdrift.engine.triage.causes.failure import loss_of, of_failure
from linkdrift.engine.triage.causes.rule import Context, Diagnosis, path_name
from linkdrift.engine.triage.situation import Situation
from linkdrift.model.causes import Cause
from linkdrift.model.names import labels_of

_ANSWER_STEPS = 1
_STOPPED: dict[tuple[str, ...], str] = {("in",): "receiving", ("out",): "sending"}


def diagnose(situation: Situation, context: Context) -> Diagnosis | None:
    if not situation.failed:
        return None
    path, (lost, harm) = situation.failed[0], loss_of(situation)
    if not path.site.has_status:
        unnamed = of_failure(situation, None, "", "", lost=lost or None, start=None)
        return unnamed._replace(pages=unnamed.pages and any(each.severity == "critical" for each in unnamed.symptoms))
    deadline = situation.began + _ANSWER_STEPS * situation.step
    if context.time <= deadline and any(sign.site.peer for sign in situation.hints):
        return of_failure(
            situation, None, "", "", wait_until=deadline
        )  # a cable is down, and its rates will soon say so
    what = _STOPPED.get(tuple({labels_of(sign.link).direction for sign in path.signs}), "carrying")
    phrase = f"{path_name(path)} stayed up, but stopped {what} traffic"
    return of_failure(situation, Cause.NO_TRAFFIC, phrase, harm, lost=lost or None)
