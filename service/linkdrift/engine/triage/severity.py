"""What the operator's rules say of an incident's severity."""

from linkdrift.engine.triage.causes.rule import Diagnosis
from linkdrift.engine.triage.situation import size_of
from linkdrift.model.config import AlarmPolicy


def ruled_severity(policy: AlarmPolicy, diagnosis: Diagnosis) -> str | None:
    if not policy.severities:
        return None
    bps = 8 * (max(diagnosis.lost or 0.0, diagnosis.moved or 0.0) or size_of(diagnosis.symptoms[0]))
    for rule in policy.severities:
        if (
            (not rule.roles or diagnosis.culprit.site.role in rule.roles)
            and (not rule.causes or (diagnosis.cause or "none") in rule.causes)
            and rule.min_bps <= bps
            and (rule.max_bps is None or bps < rule.max_bps)
        ):
            return rule.severity
    return None
