"""Guards the figures of changes of dynamics, of flows and of drifts, each on a part of its benchmark."""

from benchmarks import drift, dynamics, flows


def test_faults_of_dynamics_at_15_minutes(shared):
    result = dynamics.judge(shared, "geant2005")["alarms"]
    assert result["by_kind"]["frozen"] >= 0.9
    assert result["by_kind"]["held"] >= 0.5
    assert result["alarms_per_caught_event"] <= 1.2


def test_flows_that_vanish_are_named_as_well_as_those_that_grow(shared):
    result = flows.judge(shared, "abilene")
    assert result["grows"]["alarms"]["flow_named"] >= 0.85
    assert result["vanishes"]["alarms"]["flow_named"] >= 0.6


def test_drifts_on_a_bursty_backbone(shared):
    _, trace = next(drift.traces(shared))
    times, rates = drift.hourly_links(trace)
    halved = drift.judge_change(times, rates, "halves in a week")
    assert halved["found"] >= 0.55
    assert halved["alarms"] <= 1.1
    assert drift.drifts_a_year(times, rates) <= 1
