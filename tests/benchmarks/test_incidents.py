import pytest

from benchmarks.incidents import Notice, judge
from linkdrift.model.alarm import Alarm
from linkdrift.model.causes import Cause
from linkdrift.model.kinds import AlarmKind
from linkdrift_core.simulate.fleet.faults import Fault

CULPRIT, BESIDE = "a/1", "a/2"
FAULT = Fault(
    "port_down", ("port_down",), "page", 0, 3600, 900, CULPRIT, frozenset({CULPRIT}), frozenset({CULPRIT, BESIDE}), ()
)


def notice(port=CULPRIT, cause=Cause.PORT_DOWN, opened=600, closed=4200, paged=600):
    links = (f"{port}:in",)
    alarm = Alarm(
        id="", start=0, kind=AlarmKind.OUTAGE, cause=cause, severity="critical", links=links, metric="bytes", score=9
    )
    return Notice(alarm, alarm, opened, closed, paged)


@pytest.mark.parametrize(
    ("notices", "failed"),
    [
        ([notice()], []),
        ([], ["told"]),
        ([notice(opened=1500)], ["told"]),
        ([notice(), notice(BESIDE)], ["once"]),
        ([notice(paged=None)], ["level"]),
        ([notice(BESIDE)], ["culprit"]),
        ([notice(cause=None)], ["cause"]),
        ([notice(closed=3000)], ["held"]),
        ([notice(closed=12000)], ["held"]),
    ],
)
def test_each_check_can_fail_alone(notices, failed):
    (verdict,), others = judge([FAULT], [*notices, stranger := notice("b/1")], 300)
    assert (verdict.failed, others) == (failed, [stranger])


def test_a_calm_fault_may_go_untold_but_must_not_page():
    calm = FAULT._replace(level="calm")
    assert [judge([calm], notices, 300)[0][0].failed for notices in ([], [notice()])] == [[], ["level"]]
