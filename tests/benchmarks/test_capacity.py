import numpy as np
import pandas as pd
import pytest

from benchmarks.capacity import backtest, clean
from linkdrift.model.times import HOUR, MINUTE
from linkdrift_core.capacity.fill import FillStatus
from linkdrift_core.capacity.series import series_fill

INF = np.inf


def test_a_range_is_judged_only_by_what_the_data_show():
    truth = np.array([10, 10, 10, INF, INF])
    ranges = np.array([[5, 12, 15], [11, 14, INF], [1, 2, 9], [5, 10, 20], [5, 10, 31]])
    marks = backtest.marks(backtest.Cases(None, None, truth, np.full(5, 30), None), ranges)
    assert marks[:5] == (4, 0.25, 0.25, 0.75, 4)


def test_the_straight_line_is_right_on_a_straight_line():
    assert backtest.straight_line(np.arange(20.0), np.array([28.5])).tolist() == [[13, 13, 13]]


def test_on_real_traffic_the_range_holds_nine_times_in_ten_and_beats_the_straight_line(shared):
    for traffic in backtest.traffic(shared):
        cases = backtest.cases_of(traffic)
        cases = cases.take(backtest.our_fills(cases)["status"] != FillStatus.TOO_EARLY)
        ours = backtest.marks(cases, backtest.ranges_of(backtest.our_fills(cases)))
        assert ours.held >= 0.9, traffic.name
        assert ours.interval_score < backtest.marks(cases, cases.line).interval_score, traffic.name


@pytest.mark.parametrize("step", [MINUTE // 2, 5 * MINUTE, 15 * MINUTE, HOUR])
@pytest.mark.parametrize(("compound", "noise"), [(False, 0), (False, 0.01), (True, 0)])
def test_clean_growth_is_within_a_tenth_at_any_step(step, compound, noise):
    assert abs(clean.error(step, 21, 40, 0.01, noise, compound)) <= 0.1


def test_hourly_growth_from_a_file(shared):
    """Its daily peak passes the threshold in 40 days, and the week's median of the 95th percentiles in 45."""
    rates = pd.read_csv(shared / "faults/files/hourly_growth.csv", index_col=0, parse_dates=True)["c_mid"]
    fill, _ = series_fill(rates.index.as_unit("ms").asi8, rates.to_numpy(), HOUR, 9e9)
    assert fill["earliest"] < 40
    assert fill["expected"] - 1 == pytest.approx(45, rel=0.1)
