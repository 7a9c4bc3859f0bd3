"""What must hold for any symptoms, however they come."""

import itertools
import random

import pytest
from msgspec.structs import replace

from linkdrift.engine.triage.severity import urgency_of
from linkdrift.model.kinds import EndReason
from tests.service.engine.triage.symptoms import Pager, ended, rebooted, said, sign, stop, symptom

DEVICES = "abcde"
SITES = {
    f"{near}/{far}{member}": {"peer": f"{far}/{near}{member}", "bundle": f"{near}/{far}", "members": 2}
    for near, far in itertools.permutations(DEVICES, 2)
    if abs(ord(near) - ord(far)) in (1, 4)
    for member in range(2)
} | {f"{device}/{role}": {"role": role} for device in DEVICES for role in ("customer", "transit", "desk", "server")}
KINDS = ("drop", "shift", "saturation", "congestion", "loss", "ceiling", "drift", "imbalance", "packet_size", "silent")
REASONS = (*[EndReason.RECOVERED] * 5, EndReason.NEW_NORMAL, EndReason.SHUT_DOWN, EndReason.DELETED)


def any_symptom(draw, minute):
    port = draw.choice(list(SITES))
    site = SITES[port] | {"has_status": draw.random() < 0.8}
    match draw.randrange(8):
        case 0:
            return said(port, minute, draw.random() < 0.3, **site)
        case 1 if draw.random() < 0.3:
            return rebooted(port, minute - 15, minute, draw.random() < 0.5, **site)
        case 2 | 3:
            return stop(port, minute, draw.choice(["down", "outage"]), draw.uniform(0, 3), **site)
    rates = draw.uniform(0, 5), draw.uniform(0, 5)
    return symptom(sign(f"{port}:out", draw.choice(KINDS), minute, *rates, critical=draw.random() < 0.2, **site))


@pytest.mark.parametrize("seed", range(6))
def test_no_failure_goes_untold_no_alarm_grows_quieter_and_nothing_is_left_behind(seed):
    draw, pager, going = random.Random(seed), Pager(), {}
    for minute in range(0, 1500, 5):
        news = [any_symptom(draw, minute) for _ in range(draw.choice([0, 0, 0, 0, 1, 1, 4]))]
        going |= {each.id: each for each in news if each.end is None}
        for id in [id for id in going if draw.random() < 0.08]:
            if (each := going[id]).start < pager.triage.state.time and draw.random() < 0.2:
                going[id] = replace(each, silenced=not each.silenced)
                news.append(going[id])
            else:
                news.append(ended(going.pop(id), minute, draw.choice(REASONS)))
        alarms = pager.at(minute, *news).triage.open_alarms()
        heard = {link for alarm in alarms if not (alarm.silenced or alarm.minor) for link in alarm.links}
        for each in going.values():
            site, is_old = each.symptom.signs[0].site, pager.triage.state.time - each.start > 3_600_000
            if each.traits.is_failure and is_old and site.role == "customer" and not each.silenced:
                waiting = pager.triage._register.owners[each.id].closed  # its incident has only just ended
                assert waiting or each.links[0] in heard
    pager.at(1500, *(ended(each, 1500) for each in going.values())).at(2000)
    assert (pager.triage.state.incidents, [alarm for alarm in pager.alarms if alarm.end is None]) == ({}, [])
    last = {}
    for alarm in pager.changes:
        before, last[alarm.id] = last.get(alarm.id), alarm
        assert not (alarm.minor and alarm.severity == "critical")
        assert before is None or (before.end is None and urgency_of(before) <= urgency_of(alarm))
        assert before is None or before.minor or before.subject == alarm.subject
