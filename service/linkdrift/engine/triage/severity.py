"""Who is told of an incident: by the operator's rules, else by its harm, else by the allowance of warnings."""

import math
from enum import IntEnum
from typing import NamedTuple

from linkdrift.engine.triage import allowance
from linkdrift.engine.triage.causes.rule import Context, Diagnosis
from linkdrift.engine.triage.endings import is_well
from linkdrift.engine.triage.incident import Allowance, Incident
from linkdrift.engine.triage.situation import Situation, size_of
from linkdrift.model.alarm import Alarm
from linkdrift.model.config import AlarmPolicy
from linkdrift.model.times import HOUR, MINUTE

_LEAST_WAIT = MINUTE
_WEIGHED_FOR = 2 * HOUR  # after which an anomaly gains no more weight by lasting


class Urgency(IntEnum):
    """An alarm's level as a number, so that levels can be compared."""

    MINOR = 0
    WARNING = 1
    CRITICAL = 2


class Decision(NamedTuple):
    urgency: Urgency
    due: int = 0  # when it may be higher, with no new symptom


def urgency_of(alarm: Alarm | None) -> Urgency:
    return Urgency.MINOR if alarm is None or alarm.minor else Urgency[alarm.severity.upper()]


def decide(
    policy: AlarmPolicy,
    account: Allowance,
    incident: Incident,
    situation: Situation,
    diagnosis: Diagnosis,
    context: Context,
) -> Decision:
    """A warning that the allowance grants is taken from it."""
    if diagnosis.wait_until or incident.is_aftermath:
        return Decision(Urgency.MINOR, diagnosis.wait_until)
    if (ruled := _by_the_rules(policy, diagnosis)) is not None:
        return Decision(ruled)
    if diagnosis.pages or diagnosis.is_trivial:
        return Decision(Urgency.CRITICAL if diagnosis.pages else Urgency.MINOR)
    weekly = allowance.weekly_warnings(policy, context.links_watched)
    if not diagnosis.is_weighed or incident.is_told or math.isinf(weekly):
        return Decision(Urgency.WARNING)
    return Decision(Urgency.MINOR) if situation.is_silenced else _by_weight(account, weekly, situation, context.time)


def _by_the_rules(policy: AlarmPolicy, diagnosis: Diagnosis) -> Urgency | None:
    for rule in policy.severities:
        if rule.covers(diagnosis.culprit.site.role, diagnosis.cause) and (
            rule.min_bps <= _size_in_bps(diagnosis) < (rule.max_bps or math.inf)
        ):
            return Urgency[rule.severity.upper()]
    return None


def _size_in_bps(diagnosis: Diagnosis) -> float:
    return 8 * (max(diagnosis.lost or 0.0, diagnosis.moved or 0.0) or size_of(diagnosis.symptoms[0]))


def _by_weight(account: Allowance, weekly: float, situation: Situation, time: int) -> Decision:
    """It waits for the other devices' polls, and longer where the wiring may yet show a cause."""
    age, is_wired = time - situation.noticed, any(sign.site.neighbours for sign in situation.core)
    wait = situation.window if is_wired else max(situation.step, _LEAST_WAIT)
    if situation.reach and age <= wait:
        return Decision(Urgency.MINOR, situation.noticed + wait)
    is_candidate = not (allowance.is_slight(situation) or all(map(is_well, situation.symptoms)))
    if is_candidate and allowance.grant(account, weekly, allowance.weight_of(situation, time), time):
        return Decision(Urgency.WARNING)
    return Decision(Urgency.MINOR, time + max(situation.window, age // 2) if age < _WEIGHED_FOR else 0)
