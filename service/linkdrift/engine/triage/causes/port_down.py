"""A port is down, and its traffic is lost."""

from linkdrift.engine.triage.causes.failure import loss_of, of_failure
from linkdrift.engine.triage.causes.rule import Context, Diagnosis, path_name
from linkdrift.engine.triage.situation import Situation
from linkdrift.model.causes import Cause


def diagnose(situation: Situation, context: Context) -> Diagnosis | None:
    if not situation.failed or not (path := situation.failed[0]).is_down:
        return None
    lost, harm = loss_of(situation)
    return of_failure(situation, Cause.PORT_DOWN, f"{path_name(path)} went down", harm, lost=lost or None)
