"""The columns that say what the occupants feel, and what control leaves for later."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import COLD, alike, homes, run, small, unwarned

from tcl_cosim import Scenario, Simulation
from tcl_cosim.simulation.metrics.summary import rebound_after

PRECOOL = {"kind": "setback", "start": "17:00", "hours": 1, "precool_hours": 2}
SPREAD = homes(setpoint_sd_c=1)


def observed(scenario, ensemble=None):
    """The homes' air temperatures and setpoints, at the end of every interval."""
    with unwarned():
        simulation = Simulation(scenario.replace({"time.step_minutes": 5}), scenario.policy[0].kind)
    seen = []
    while not simulation.done:
        simulation.step()
        seen.append(simulation.observe(ensemble))
    return np.array([s.t_indoor_c for s in seen]), np.array([s.setpoint_c for s in seen])


@pytest.mark.parametrize("policy", [{"kind": "robust", "gamma": 1e-4}, PRECOOL])
@pytest.mark.parametrize(
    ("values", "sign"),
    [
        ({}, 1),
        (homes(house="detached", warmup_hours=0) | SPREAD | {"sun": 500}, 1),
        (COLD | {"time.start": "2024-01-15T15:00"}, -1),
    ],
)
def test_comfort_is_that_of_the_temperatures_house_by_house(values, sign, policy):
    row = run(scenario := small(values | {"policy": [policy]})).summary.iloc[0]
    t_indoor_c, setpoint_c = observed(scenario)
    needy_c = sign * (t_indoor_c - setpoint_c)
    assert row.deviation_rms_c == pytest.approx(np.sqrt(np.mean(needy_c**2)))
    assert row.discomfort_kh == pytest.approx(4 * np.maximum(needy_c - 1, 0).mean())
    assert row.overconditioning_kh == pytest.approx(4 * np.maximum(-needy_c - 1, 0).mean())
    assert row.overconditioning_kh > 0.01
    assert row.deviation_worst_c == pytest.approx(needy_c.max())
    assert row.t_indoor_worst_c == pytest.approx(sign * (sign * t_indoor_c).max())


def test_ensembles_count_by_their_houses_and_one_with_no_temperature_does_not():
    ensembles = [
        {"name": "paper", "units": 500, "model": "aggregate", "samples": 20},
        {"name": "few", "units": 50, "setpoint_c": 27, "rated_kw": 1},
        {"name": "many", "units": 250},
    ]
    scenario = small({"ensemble": ensembles, "policy": [{"kind": "standard"}]})
    row = run(scenario).summary.iloc[0]
    few, many = observed(scenario, "few"), observed(scenario, "many")
    off_c = np.hstack([few[0] - few[1], many[0] - many[1]])
    assert off_c.shape == (48, 300)
    assert row.deviation_rms_c == pytest.approx(np.sqrt(np.mean(off_c**2)))
    assert row.t_indoor_worst_c == pytest.approx(few[0].max())


@pytest.mark.slow
def test_at_equal_discomfort_robust_is_further_from_the_setpoint():
    """The deviations were measured apart from the summary, from every house's temperature."""
    scenario = alike(Scenario.load("summer-peak").replace({"control.target_discomfort_kh": 0.35}))
    table = run(scenario, policies=["none", "standard", "robust"]).summary
    assert table.deviation_rms_c.tolist() == pytest.approx([0.370, 0.496, 0.743], abs=0.001)
    assert table.overconditioning_kh.tolist() == pytest.approx([0.0048, 0.008, 0.53], rel=0.05)
    of_the_day_pct = table.saving_pct + table.saving_stored_pct
    assert of_the_day_pct.tolist() == pytest.approx([0, 11.35, 17.93], abs=0.05)


def test_the_rebound_after_the_cut_leaves_out_the_precooling():
    results = run(small({"policy": [{"kind": "none"}, PRECOOL | {"offset_c": 0, "precool_c": 3}]}))
    p_mw = results.timeseries.pivot(index="time", columns="policy", values="p_mw")
    change_mw, row = p_mw.setback - p_mw.none, results.summary.iloc[1]
    assert row.rebound_mw == pytest.approx(change_mw[:8].max())
    assert row.rebound_after_mw == pytest.approx(max(change_mw[change_mw.idxmin() :].max(), 0))
    assert row.rebound_after_mw < row.rebound_mw / 2


@given(st.integers(0, 23), st.integers(0, 47))
def test_a_rebound_counts_until_six_in_the_morning_after_the_cut(cut, rise):
    change_mw = np.zeros(48)
    change_mw[rise], change_mw[cut] = 2, -1
    assert rebound_after(change_mw, 3600.0 * np.arange(48)) == 2 * (cut < rise < 30)


def test_the_feeders_peak_is_set_against_no_control_even_where_that_is_not_listed():
    both, alone = (run(small(), policies=names) for names in (None, ["standard"]))
    usual_mw, peak_mw = both.timeseries.groupby("policy").import_mw.max()
    assert both.summary.import_peak_change_pct.tolist() == pytest.approx(
        [0, 100 * (peak_mw / usual_mw - 1)]
    )
    assert alone.summary.import_peak_change_pct[0] == both.summary.import_peak_change_pct[1] != 0


def test_with_auto_comfort_goes_by_each_homes_nearer_setpoint():
    values = homes(house="detached-inverter", rated_kw=1, backup_kw=0, warmup_hours=0)
    values |= {"weather.daily": [-5, -5, 45, 45], "time.start": "2024-04-15", "time.hours": 24}
    (row,) = run(scenario := small(values), policies=["none"]).summary.to_dict("records")
    t_indoor_c, _ = observed(scenario)
    past_c = np.maximum(t_indoor_c - 24, 21 - t_indoor_c)
    assert (t_indoor_c.min() < 20) & (t_indoor_c.max() > 25)
    # A home that crosses the middle keeps its side until the interval ends.
    assert row["deviation_rms_c"] == pytest.approx(np.sqrt((past_c**2).mean()), rel=0.005)
    assert row["discomfort_kh"] == pytest.approx(24 * (past_c - 1).clip(0).mean())
    assert row["t_indoor_worst_c"] == pytest.approx(t_indoor_c.flat[past_c.argmax()])


def test_with_auto_pre_cooling_past_the_middle_counts_in_full():
    setback = {"kind": "setback", "start": "18:00", "precool_hours": 3}
    values = homes(house="detached-inverter", rated_kw=3.5) | {"policy": [setback]}
    both, one = (run(small(values | homes(mode=mode))).summary for mode in ("auto", "cooling"))
    assert one.overconditioning_kh[0] > 1
    for name in ("deviation_rms_c", "overconditioning_kh"):
        assert both[name][0] == pytest.approx(one[name][0], rel=0.1)
