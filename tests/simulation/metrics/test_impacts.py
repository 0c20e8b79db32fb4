"""Load impacts, by the hour and for each enrolled home."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import DATA, homes, run, small, unwarned

import tcl_cosim

SETBACK = {"kind": "setback", "start": "16:00", "hours": 2, "precool_hours": 1}
KEYS = homes(enrolled_share=0.4, decision_minutes=15) | {"policy": [{"kind": "none"}, SETBACK]}


def test_impacts_are_the_hourly_cut_for_each_enrolled_home():
    time = {"start": "2024-10-26T14:30", "hours": 54, "step_minutes": 15}
    results = run(small(KEYS | {"time": time | {"timezone": "Europe/Berlin"}}), "out")
    p_mw = results.timeseries.pivot(index="time", columns="policy", values="p_mw")
    expected = (1000 * (p_mw.none - p_mw.setback) / 80).resample("h").mean()
    impacts = results.impacts.query("policy == 'setback'").set_index("time")
    pd.testing.assert_series_equal(
        impacts.kw_per_home, expected, check_names=False, check_freq=False
    )
    during = impacts[impacts.period == "during"]
    assert during.index.hour.tolist() == [16, 17] * 3
    assert during.event.tolist() == [1, 1, 2, 2, 3, 3]

    mean = results.mean_event.set_index("hour")
    assert mean.period[[15, 16, 17, 18]].tolist() == ["before", "during", "during", "after"]
    for hour in (15, 16, 18):
        assert mean.kw_per_home[hour] == pytest.approx(expected[expected.index.hour == hour].mean())
    assert mean.kw_per_home[15] < 0 < mean.kw_per_home[16]
    none, setback = results.summary.itertuples()
    fall_mw = none.import_peak_mw - setback.import_peak_mw
    assert setback.peak_cut_kw_per_home == pytest.approx(1000 * fall_mw / 80)
    assert "16:00 to 18:00" in (results.folder / "report.html").read_text("utf-8")


def test_days_past_a_limit_are_calendar_days():
    keys = {"time.hours": 10, "grid.loading_limit_pct": 1}
    assert run(small(keys), policies=["none"]).summary.days_past_limit[0] == 2


@pytest.mark.usefixtures("cases_run_here")
def test_a_sweep_keeps_them_with_students_intervals():
    sweep = {"seeds": 3, "ensemble.homes.enrolled_share": [0, 0.4]}
    with unwarned():
        results = tcl_cosim.sweep(small(KEYS | {"sweep": sweep, "grid.watch": "line:0"}), "out")
    each = [run(small(KEYS), seed=seed).impacts.kw_per_home[4:] for seed in (1, 2, 3)]
    low, high = stats.t.interval(0.95, 2, np.mean(each, axis=0), stats.sem(each))
    for table in (results.impacts, results.mean_event):
        own = table[(table.policy == "setback") & (table["ensemble.homes.enrolled_share"] == 0.4)]
        np.testing.assert_allclose(own[["low", "high"]].T, [low, high])
    assert results.impacts.time.dt.hour.tolist()[:4] == [15, 16, 17, 18]


def test_a_folder_from_before_has_none():
    results = tcl_cosim.load_results(DATA / "release-2" / "stored" / "programmes")
    assert len(results.impacts) == len(results.mean_event) == len(results.ensemble_summary) == 0
