"""The fleet with a port's eight series is what the speed benchmark says it is."""

import numpy as np

from benchmarks.speed import fleet


def test_a_copied_fleet_of_whole_ports_is_warm_and_calm_and_its_faults_are_rare():
    series = 2000  # the last groups are not full
    routers, engine = fleet.warm(series, 1.1, fleet.PORT_METRICS)
    outcomes = [engine.apply(routers.command(routers.poll(0))) for _ in range(5)]
    assert [len(outcome.scored) for outcome in outcomes] == [series] * 5
    latest, metrics = engine.columns().latest, np.array(routers.metrics)
    assert engine.columns().metrics == routers.metrics == list(fleet.PORT_METRICS) * (series // 4)
    is_traffic = np.isin(metrics, ("bytes", "packets"))
    assert np.quantile(latest["score"], 0.9) < 3
    assert np.isfinite(latest["changefinder"][is_traffic]).all()
    assert np.quantile(np.abs(np.log(latest["rate"][is_traffic] / latest["expected"][is_traffic])), 0.95) < 0.2
    assert np.mean(latest["rate"][~is_traffic] == 0) > 0.98
    assert routers.counts[~is_traffic].any()
