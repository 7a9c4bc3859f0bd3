"""Symptoms as an engine would give them, and a triage that is driven by the minute."""

import msgspec
from msgspec.structs import replace

from linkdrift.engine.triage.triage import Triage, TriageState
from linkdrift.model.alarm import Alarm
from linkdrift.model.config import AlarmPolicy
from linkdrift.model.kinds import AlarmKind, EndReason
from linkdrift.model.names import device_of
from linkdrift.model.symptom import Sign, Site, Symptom
from linkdrift.model.times import MINUTE
from tests.service.engine.traffic import MONDAY, STEP

GBIT = 1e9 / 8
LINKS = 600


def time_at(minute):
    return MONDAY + round(minute * MINUTE)


def sign(link, kind, minute=0, rate=0.0, expected=1.0, capacity=10, metric="bytes", critical=False, **site):
    """Rates are in Gbit/s. It has a status, and its device has cables."""
    usual = {"device": device_of(link.rpartition(":")[0]), "has_status": True, "neighbours": 2}
    site = Site(**usual | site, capacity=capacity * GBIT)
    kind, rates = AlarmKind(kind), {"rate": rate * GBIT, "expected": expected * GBIT}
    return Sign(link, metric, kind, time_at(minute), STEP, **rates, critical=critical, site=site)


def symptom(*signs, score=6.0, is_hint=False, phrase="", **fields):
    first = signs[0]
    details = Symptom(signs, first.since, phrase, is_hint=is_hint, link_count=len(signs), links_watched=LINKS)
    usual = {
        "id": f"{first.link} {first.kind} {first.since} {is_hint} {first.is_shut}",
        "start": first.since,
        "kind": first.kind,
        "severity": "critical" if first.is_failure or first.critical else "warning",
        "links": tuple(dict.fromkeys(each.link for each in signs)),
        "metric": first.metric,
        "role": first.site.role,
        "rate": first.rate,
        "expected": first.expected,
        "summary": f"{first.link} {first.kind}.",
    }
    return Alarm(**usual | fields, score=score, symptom=details)


def stop(port, minute=0, kind="down", into=1.0, out=2.0, **site):
    """Both ways."""
    return symptom(
        *(sign(f"{port}:{way}", kind, minute, 0, rate, **site) for way, rate in (("in", into), ("out", out)))
    )


def cut(near, far, minute=0, **site):
    """The two ends of a cable, each with its own `bundle` if that names the interface."""
    bundle = site.pop("bundle", "")
    return [
        stop(port, minute, into=into, out=3 - into, peer=peer, bundle=bundle and f"{device_of(port)}/{bundle}", **site)
        for port, peer, into in ((near, far, 1), (far, near, 2))
    ]


def said(port, minute=0, is_shut=False, **site):
    """The word that a port is down, or shut."""
    word = replace(sign(f"{port}:out", "down", minute, 0, 2.0, **site), is_shut=is_shut, until=time_at(minute))
    return symptom(word, is_hint=True, end=word.until, end_reason=EndReason.RECOVERED)


def rebooted(port, last, back, is_hint=False, **site):
    word = replace(sign(f"{port}:in", "restart", last, **site), until=time_at(back))
    made = symptom(word, is_hint=is_hint, end=word.until, recovered=word.until, end_reason=EndReason.RECOVERED)
    return replace(made, symptom=replace(made.symptom, time=word.until))


def ended(open, minute, reason=EndReason.RECOVERED):
    time = time_at(minute)
    details = replace(open.symptom, signs=tuple(replace(each, until=time) for each in open.symptom.signs), time=time)
    recovered = time if reason == EndReason.RECOVERED else None
    return replace(open, end=time, end_reason=reason, recovered=recovered, symptom=details)


class Pager:
    """The triage is stored and restored after each step, so every test also shows that its state is whole."""

    def __init__(self, **policy):
        self.policy, self.changes = AlarmPolicy(**policy), []
        self.triage = Triage(self.policy, TriageState())

    def at(self, minute, *symptoms):
        self.changes += self.triage.take(list(symptoms), time_at(minute), time_at(minute))
        stored = msgspec.msgpack.encode(self.triage.state)
        self.triage = Triage(self.policy, msgspec.msgpack.decode(stored, type=TriageState))
        return self

    @property
    def alarms(self):
        return list({alarm.id: alarm for alarm in self.changes}.values())

    @property
    def told(self):
        return [alarm for alarm in self.alarms if not alarm.minor]

    @property
    def alarm(self):
        """The only one."""
        (alarm,) = self.alarms
        return alarm
