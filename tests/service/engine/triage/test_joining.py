"""One incident is one alarm, whatever the order of its symptoms, and two are two."""

import random

import pytest
from msgspec.structs import replace

from linkdrift.model.errors import NotFoundError
from linkdrift.model.times import MINUTE
from tests.service.engine.triage.symptoms import Pager, cut, ended, rebooted, said, sign, stop, symptom, time_at


def restart_of_fra():
    """Three neighbours, an edge router behind it with its customers, and a detour."""
    words = [said(f"{near}/1", peer=f"fra/{near}") for near in ("ams", "par", "pe")]
    later = [
        *(cut(f"{near}/1", f"fra/{near}", 5)[0] for near in ("ams", "par", "pe")),
        *(stop(f"pe/c{number}", 10, "outage", 0.1, 0.2, role="customer") for number in range(3)),
        symptom(sign("ams/2:out", "shift", 10, 4, 2, peer="par/2")),
        symptom(sign("par/2:in", "shift", 10, 4, 2, peer="ams/2")),
    ]
    return words, later


@pytest.mark.parametrize("seed", range(8))
def test_a_restart_is_one_alarm_in_any_order(seed):
    words, later = restart_of_fra()
    random.Random(seed).shuffle(later)
    pager = Pager().at(0, *words)
    for each in later:
        pager.at(10, each)
    (alarm,) = pager.at(20, rebooted("fra/7", -3, 17)).told
    assert (alarm.cause, alarm.links[0], alarm.lost_bps) == ("restart", "fra/7:in", pytest.approx(0.9e9))
    assert set(alarm.links) == {"fra/7:in", *(link for each in later for link in each.links)}
    assert len({each.subject for each in pager.changes if not each.minor}) == 1


def test_a_silent_device_is_part_of_what_its_neighbours_saw():
    silent = replace(symptom(sign("fra/7:in", "silent", 12)), symptom=None, severity="critical")
    pager = Pager().at(5, cut("ams/1", "fra/1")[0]).at(12, silent)
    assert (pager.alarm.cause, pager.alarm.severity) == ("restart", "critical")
    assert Pager().at(12, silent).alarm.cause is None


@pytest.mark.parametrize(
    "other",
    [
        [stop("pe2/1", role="access")],
        [stop("pe2/1", kind="outage", role="customer")],
        cut("lon/1", "nyc/1"),
        cut("lon/1", "nyc/1", bundle="ae0", members=2),
        [symptom(sign("ams/5:in", "corruption"))],
        [symptom(sign("pe2/1:out", "drop", 0, 1, 2, role="access"), score=9)],
    ],
)
def test_two_faults_at_once_stay_two(other):
    assert len(Pager().at(5, *cut("fra/1", "ams/1"), *other).at(30).told) == 2


def test_a_later_failure_on_the_same_device_is_news():
    assert len(Pager().at(5, stop("pe/1")).at(65, stop("pe/2", 60)).told) == 2


def test_many_devices_that_fail_at_once_are_one_alarm():
    pager = Pager().at(5, *(stop(f"sw{number}/1", into=number + 1) for number in range(6)))
    assert len(pager.at(10, stop("sw9/1", 5)).alarm.links) == 14


def test_ends_that_mirror_each_other_are_one_cable_before_any_is_known():
    near, far = stop("a/1", into=3, out=0.1, neighbours=0), stop("b/1", into=0.1, out=3.1, neighbours=0)
    assert len(Pager().at(5, near, far).alarms) == 1
    assert len(Pager().at(5, near, stop("b/1", into=3, out=0.1, neighbours=0)).alarms) == 2


def test_a_cause_takes_over_the_warning_that_came_before_it():
    pager = Pager().at(5, symptom(sign("pe/1:out", "drop", 0, 1.4, 2), score=9)).at(25)
    (warning,) = pager.told
    pager.at(30, symptom(sign("pe/1:out", "loss"), start=time_at(30), severity="critical"))
    assert (pager.alarm.id, pager.alarm.cause, pager.alarm.severity) == (warning.id, "loss", "critical")


def test_a_fault_that_outlives_its_incident_gets_an_alarm_of_its_own():
    ends, customer = cut("fra/1", "pe/1", neighbours=1), stop("pe/7", kind="outage", role="customer")
    pager = Pager().at(5, *ends, customer).at(90, *(ended(each, 60) for each in ends)).at(130)
    assert [(alarm.cause, alarm.end) for alarm in pager.told] == [("port_down", time_at(60)), ("no_traffic", None)]


def test_the_return_of_traffic_raises_nothing_more():
    ends = cut("fra/1", "ams/1")
    pager = Pager().at(5, *ends).at(90, *(ended(each, 80) for each in ends))
    pager.at(95, symptom(sign("fra/2:out", "drop", 90, 2, 4, peer="par/2"), score=9)).at(400)
    assert [alarm.cause for alarm in pager.told] == ["failover"]


def test_a_silence_of_the_culprit_leaves_the_other_faults_an_alarm():
    ends, customer = cut("fra/1", "pe/1", neighbours=1), stop("pe/7", kind="outage", role="customer")
    pager = Pager().at(5, *ends, customer).at(10, *(replace(each, silenced=True) for each in ends))
    assert [(alarm.cause, alarm.silenced) for alarm in pager.told] == [("port_down", True), ("no_traffic", False)]


def test_an_acknowledgement_holds_as_symptoms_join_and_lapses_when_it_turns_critical():
    near, far = cut("fra/1", "ams/1", bundle="ae1", members=2)
    pager = Pager().at(5, near)
    pager.changes += pager.triage.acknowledge(pager.alarm.id, withdraw=False)
    assert pager.at(10, far).alarm.acknowledged
    assert not pager.at(65, *cut("fra/2", "ams/2", 60, bundle="ae1", members=1)).alarm.acknowledged


def test_accepting_an_alarm_names_all_its_symptoms():
    pager = Pager().at(5, *(ends := cut("fra/1", "ams/1")))
    id = pager.alarm.id
    assert sorted(pager.triage.symptoms_of(id)) == sorted(each.id for each in ends)
    assert [alarm.end_reason for alarm in pager.triage.accept(id)] == ["accepted"]
    with pytest.raises(NotFoundError):
        pager.triage.find(id)


def test_a_page_that_waits_for_evidence_goes_out_when_the_data_stops():
    triage = Pager().at(5, cut("fra/1", "pe/1")[0]).triage
    triage.shift(600 * MINUTE)
    assert not triage.is_due(time_at(620), 0)
    assert [alarm.severity for alarm in triage.take([], time_at(630), 0)] == ["critical"]


def test_a_storm_is_listed_whole_a_moment_after_it_ends():
    triage = Pager().triage
    for number in range(200):
        triage.take([stop(f"sw{number}/1")], time_at(5), time_at(0))
    triage.take([], time_at(5) + 1000, 0)
    assert max(len(alarm.links) for alarm in triage.open_alarms()) == 400
    assert len(triage.open_alarms()) == 1


@pytest.mark.parametrize("older", ["drift", "imbalance", "ceiling", "member_down"])
@pytest.mark.parametrize(("kind", "rate", "critical"), [("drop", 1.0, False), ("drop", 0.1, True), ("loss", 2.0, True)])
def test_an_old_warning_hides_no_new_fault_on_its_ports(older, kind, rate, critical):
    site = {"bundle": "fra/ae1", "members": 2, "peer": "ams/2"}
    first = cut("fra/1", "ams/1", bundle="ae1", members=2) if older == "member_down" else []
    pager = Pager().at(5, *first or [symptom(sign("fra/2:out", older, **site))]).at(60)
    pager.at(605, symptom(sign("fra/2:out", kind, 600, rate, 2.0, critical=critical, **site), score=9)).at(640)
    assert [alarm.severity for alarm in pager.told] == ["warning", "critical" if critical else "warning"]


def test_a_restart_is_news_though_one_of_its_ports_has_long_been_down():
    pager = Pager().at(5, stop("fra/7")).at(620, rebooted("fra/7", 600, 620))
    assert [alarm.cause for alarm in pager.told] == ["port_down", "restart"]


def test_the_cables_on_its_way_drift_with_a_port_at_the_edge():
    cable = symptom(sign("fra/1:out", "drift", rate=3, expected=5, peer="pe/1"))
    alarm = Pager().at(5, cable).at(10, symptom(sign("pe/7:out", "drift", rate=1, expected=3))).at(60).alarm
    assert (alarm.cause, alarm.links, alarm.minor) == ("drift", ("pe/7:out", "fra/1:out"), False)


def test_two_anomalies_that_were_joined_part_when_each_turns_out_to_be_a_failure():
    ports = ("pe1/7", "pe2/7")
    falls = [
        symptom(sign(f"{port}:out", "drop", 0, 1, 2), sign("fra/1:out", "drop", 0, 4, 5), id=port) for port in ports
    ]
    pager = Pager().at(5, *falls)
    assert len(pager.alarms) == 1
    pager.at(10, *(replace(stop(port, 5, role="access"), id=port) for port in ports))
    assert sorted(alarm.links[0] for alarm in pager.told) == ["pe1/7:in", "pe2/7:in"]


def test_an_anomaly_that_was_taken_for_an_effect_leaves_when_a_check_finds_its_cause():
    errors = symptom(sign("fra/2:in", "errors", metric="errors", peer="par/1"))
    pager = Pager().at(5, *cut("fra/1", "ams/1"), errors)
    pager.at(25, symptom(sign("fra/2:in", "corruption", peer="par/1"), id=errors.id))
    assert [alarm.cause for alarm in pager.told] == ["failover", "corruption"]
