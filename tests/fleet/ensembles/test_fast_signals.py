"""Targets and caps that change faster than the units decide."""

import numpy as np
import pandas as pd
import pytest
from support import homes, run, small, started, warned

from tcl_cosim import Command
from tcl_cosim.fleet.delivery.commands import NO_COMMAND

TIMES = pd.date_range("2024-07-15 15:00", periods=900, freq="4s")
SIGNAL_MW = pd.Series(0.45 + 0.1 * np.sin(2 * np.pi * np.arange(900) / 75), TIMES, name="MW")
HOUR = {"time.hours": 1, "time.step_minutes": 5, "policy": [{"kind": "external"}]}


@pytest.mark.parametrize("source", [{"file": SIGNAL_MW}, {"daily": SIGNAL_MW.tolist() * 24}])
def test_the_tracking_error_is_against_the_target_as_it_was_given(source):
    scenario = small(HOUR | homes(p_target_mw=source, parameter_spread=0))
    results = run(scenario)
    p_mw = results.timeseries.set_index("time").p_mw.reindex(TIMES, method="ffill")
    miss_mw = np.sqrt(((p_mw - SIGNAL_MW) ** 2).mean())
    assert miss_mw > 0.07
    assert results.summary.tracking_error_pct[0] == pytest.approx(100 * miss_mw / (200 * 0.0056))
    assert warned(results, "Lower decision_minutes")


def test_a_target_that_holds_for_whole_intervals_has_no_such_miss():
    results = run(small(HOUR | homes(p_target_mw={"file": SIGNAL_MW.resample("5min").mean()})))
    assert results.summary.tracking_error_pct[0] < 0.5
    assert not warned(results, "decision_minutes")


def test_a_live_target_is_scored_at_each_step_between_two_decisions():
    dispatcher = started(small(HOUR), policy=0, step_s=60)
    (ensemble,) = dispatcher.ensembles
    for minute, target_mw in enumerate([0.45, 0.55, 0.35]):
        ensemble.live = Command(p_target_mw=target_mw)
        readings = ensemble.advance(60 * minute, lambda seen: NO_COMMAND)
        assert readings["p_mw"] == pytest.approx(0.45, abs=0.005)
        assert readings["target_miss_mw2"] == pytest.approx((readings["p_mw"] - target_mw) ** 2)


def test_a_fast_cap_is_kept_at_its_lowest():
    results = run(small(HOUR | homes(p_max_mw={"file": SIGNAL_MW})))
    assert 0.33 < results.timeseries.p_mw.max() <= SIGNAL_MW.min()
