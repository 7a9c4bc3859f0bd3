"""The rules that name a cause. Each is a module with `diagnose`, and the first that answers is taken."""

from linkdrift.engine.triage.causes import (
    congestion,
    drain,
    failover,
    finding,
    flapping,
    flood,
    member_down,
    no_traffic,
    port_down,
    restart,
    surge,
    unexplained,
)
from linkdrift.engine.triage.causes.rule import Context, Diagnosis
from linkdrift.engine.triage.situation import Situation

_RULES = (drain, restart, flapping, member_down, failover, port_down, no_traffic, flood, congestion, finding, surge)


def diagnose(situation: Situation, context: Context) -> Diagnosis:
    """The first rule's answer, or else an alarm with no cause. The situation must have more than hints."""
    answers = (rule.diagnose(situation, context) for rule in _RULES)
    return next(filter(None, answers), None) or unexplained.diagnose(situation, context)
