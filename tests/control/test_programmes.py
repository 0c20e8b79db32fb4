from datetime import time

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import KINDS, hot_day, run, running_in, small, started
from worlds import ensemble_outputs

import tcl_cosim
from tcl_cosim import InputError
from tcl_cosim.simulation.prepare import prepare

STOP = {"kind": "cycling", "duty": 0}


def under(table, values=None):
    return small({"policy": [table], "time.step_minutes": 5, **(values or {})})


def stopped(table, values):
    """The times at which no unit runs."""
    steps = run(under(STOP | table, values)).timeseries
    return steps.time[steps.p_mw == 0]


def stretches(times):
    """The first time of each unbroken stretch, and its minutes."""
    groups = times.groupby((times.diff() != pd.Timedelta(minutes=5)).cumsum())
    return [(f"{group.iloc[0]:%d %H:%M}", 5 * len(group)) for _, group in groups]


@pytest.mark.parametrize(("offset_c", "precool_c"), [(2, 2), (5, 1.25)])
def test_setback_holds_the_houses_as_a_moved_setpoint_does(offset_c, precool_c):
    keys = {"start": "10:00", "hours": 10, "offset_c": offset_c}
    keys |= {"precool_hours": 8, "precool_c": precool_c}
    day = {"time.start": "2024-07-15", "time.hours": 24, "ensemble.homes.units": 1000}
    steps = run(under({"kind": "setback", **keys}, day)).timeseries
    for hours, moved_c in ((range(6, 10), -precool_c), (range(16, 20), offset_c)):
        usual = run(under({"kind": "none"}, day | {"ensemble.homes.setpoint_c": 22.5 + moved_c}))
        ours, theirs = (t[t.time.dt.hour.isin(hours)] for t in (steps, usual.timeseries))
        assert ours.t_indoor_mean_c.mean() == pytest.approx(theirs.t_indoor_mean_c.mean(), abs=0.03)
        assert ours.p_mw.mean() == pytest.approx(theirs.p_mw.mean(), rel=0.015)


@pytest.mark.parametrize("kind", ["setback", "cycling"])
def test_a_programme_is_the_baseline_until_its_event_and_rebounds_after_it(kind):
    policies = [{"kind": "none"}, {"kind": kind, "start": "16:00"}]
    policies.append(policies[1] | {"name": "staggered", "stagger_minutes": 90})
    results = run(hot_day(60, {"policy": policies, "weather.value": 38}))
    p_mw = results.timeseries.pivot(index="time", columns="policy", values="p_mw")
    assert p_mw[kind][:192].equals(p_mw["none"][:192])
    assert p_mw[kind][192:228].mean() < 0.9 * p_mw["none"][192:228].mean()
    assert p_mw[kind][228:234].mean() > 1.3 * p_mw["none"][228:234].mean()
    summary = results.summary.set_index("policy")
    assert summary.rebound_mw["staggered"] < 0.75 * summary.rebound_mw[kind]
    assert summary.discomfort_kh[kind] > 0.5
    assert summary.plan_error_pct.max() < 2.5
    assert summary.loc[kind, ["objective", "realised_cost", "realised_cost_cvar"]].isna().all()


@pytest.mark.slow
@given(st.floats(0, 1), st.integers(1, 14), st.sampled_from([1, 5, 15]), st.sampled_from([0, 45]))
def test_no_unit_under_cycling_exceeds_its_duty_however_hot(duty, quarters, minutes, stagger):
    keys = {"kind": "cycling", "start": "15:15", "hours": quarters / 4, "duty": duty}
    values = {"weather.value": 55, "ensemble.homes.decision_minutes": minutes, "time.hours": 5}
    values |= {"ensemble.homes.units": 20, "ensemble.homes.rated_kw": 3}
    values |= {"control.replan_hours": 1, "control.lookahead_hours": 0}
    scenario = under(keys | {"stagger_minutes": stagger}, values)
    dispatcher, running = started(scenario, 0, 60 * minutes), []
    for _ in range(0, 300, minutes):
        dispatcher.step()
        running.append(running_in(dispatcher))
    length = 15 * quarters // minutes
    ran = length - (~np.array(running)).sum(axis=0)  # outside its event, a unit never stops
    assert (ran <= duty * length + 1e-9).all()
    assert (ran > duty * length - 1).all()


def test_cycled_units_take_turns():
    values = {"weather.value": 55, "ensemble.homes.rated_kw": 2, "ensemble.homes.units": 600}
    p_mw = run(under({"kind": "cycling", "start": "16:00"}, values)).timeseries.p_mw
    assert p_mw[12:].to_numpy() == pytest.approx(p_mw[0] / 2, rel=0.03)


def test_with_no_start_each_day_has_its_own_dearest_hours(tmp_path):
    prices = pd.Series(40.0, pd.date_range("2024-07-15", periods=72, freq="h", name="time"))
    prices.iloc[[7, 8, 18, 24 + 21, 24 + 22, 48 + 0, 48 + 1]] = 90, 90, 130, 60, 70, 45, 45
    prices.rename("price").to_csv("prices.csv")
    values = {"time.start": "2024-07-15", "time.hours": 72, "price.file": "prices.csv"}
    events = stretches(stopped({"hours": 2}, values))
    assert events == [("15 07:00", 120), ("16 21:00", 120), ("17 00:00", 120)]


def test_on_a_flat_price_the_event_takes_the_hottest_hours():
    weather = [33] * 11 + [36] * 4 + [33] * 9
    values = {"time.start": "2024-07-15", "time.hours": 24, "price.value": 40}
    ((first, minutes),) = stretches(stopped({}, values | {"weather.daily": weather}))
    assert (first in ("15 11:00", "15 11:05"), minutes) == (True, 180)
    assert stretches(stopped({}, values)) == [("15 16:00", 180)]


def test_an_event_keeps_to_the_wall_clock_across_midnight_and_a_change_of_clocks():
    values = {"time.start": "2024-10-26", "time.hours": 49, "time.timezone": "Europe/Berlin"}
    events = stretches(stopped({"start": time(23, 30), "hours": 1}, values))
    assert events == [("26 00:00", 30), ("26 23:30", 60), ("27 23:30", 30)]


def test_a_programme_in_a_users_world_is_that_of_a_scenario():
    keys = {"name": "homes", "units": 200, "warmup_hours": 2, "weather": {"value": 34}}
    event = {"start": "17:00", "precool_hours": 1, "stagger_minutes": 20}
    expected = run(under({"kind": "setback", **event})).timeseries.p_mw
    outputs = ensemble_outputs(policy="setback", **keys, **event)
    assert outputs["P[MW]"].to_numpy() == pytest.approx(expected)


def test_a_cap_holds_a_programmes_rebound():
    table = {"kind": "setback", "start": "15:00", "hours": 2, "offset_c": 1}
    free, capped = (run(under(table, {"ensemble.homes.p_max_mw": mw})) for mw in (None, 0.7))
    assert free.summary.peak_mw[0] > 0.9
    assert 0.69 < capped.summary.peak_mw[0] <= 0.7


@pytest.mark.parametrize(
    ("table", "values", "message"),
    [
        ({"start": "4pm"}, {}, r"policy\[1\].start: must be a time of day"),
        ({"start": 16}, {}, '"16:00"'),
        ({"hours": 20, "precool_hours": 5}, {}, "more than a day"),
        ({}, {"ensemble.homes.model": "aggregate"}, 'Set model = "thermal"'),
    ],
)
def test_a_programme_that_cannot_run_is_explained(table, values, message):
    with pytest.raises(InputError, match=message):
        run(under({"kind": "setback", **table}, values))


def test_a_programme_needs_a_clock_and_a_start_or_a_forecast():
    with pytest.raises(InputError, match="in a scenario or in mosaik"):
        tcl_cosim.solve("cycling", np.full((2, 2, 2), 0.5), np.ones((3, 2)), gamma=1)
    with pytest.raises(InputError, match="or the event's start"):
        ensemble_outputs(policy="cycling", price=None)


def test_the_default_policies_stay_the_papers_seven():
    assert [named.name for named in prepare(small({"policy": []})).policies] == KINDS
