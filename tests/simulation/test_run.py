import gc
import json

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from support import KINDS, run, small, stock_net, warned

import tcl_cosim
from tcl_cosim.fleet.devices.fleet import Fleet
from tcl_cosim.simulation import blocks


def test_summer_peak_runs_all_seven_and_is_just_within_limits_uncontrolled(summer_peak):
    summary = summer_peak.summary.set_index("policy")
    assert list(summary.index) == KINDS
    assert summary.within_limits["none"]
    assert summary.vm_min_pu["none"] < 0.96
    assert (summary.saving_pct[1:] > 2).all()
    assert (summary.realised_cost_cvar > summary.realised_cost).all()
    assert summer_peak.warnings == []


def test_replaying_the_stored_powers_in_runpp_gives_the_stored_results(summer_peak):
    for row in summer_peak.timeseries.sample(12, random_state=0).itertuples():
        tables = summer_peak.buses, summer_peak.lines, summer_peak.transformers
        buses, lines, trafos = (t[(t.policy == row.policy) & (t.time == row.time)] for t in tables)
        net = stock_net("create_cigre_network_mv")
        net.load["scaling"] = row.load_factor
        pp.create_loads(
            net, buses.bus.to_numpy(), buses.tcl_p_mw.to_numpy(), buses.tcl_q_mvar.to_numpy()
        )
        pp.runpp(net, numba=False)
        assert buses.vm_pu.to_numpy() == pytest.approx(net.res_bus.vm_pu[buses.bus], abs=1e-6)
        assert lines.loading_pct.to_numpy() == pytest.approx(net.res_line.loading_percent, abs=0.01)
        assert trafos.loading_pct.to_numpy() == pytest.approx(
            net.res_trafo.loading_percent, abs=0.01
        )
        assert row.import_mw == pytest.approx(net.res_ext_grid.p_mw.sum(), rel=1e-6)
        assert row.import_mw == pytest.approx(row.p_mw + row.base_load_mw + row.losses_mw, rel=1e-6)


def test_metrics_follow_from_the_stored_tables(summer_peak):
    row = summer_peak.summary.set_index("policy").loc["standard"]
    tables = summer_peak.timeseries, summer_peak.buses, summer_peak.lines, summer_peak.violations
    steps, buses, lines, violations = (t[t.policy == "standard"] for t in tables)
    none_mw = summer_peak.timeseries.query("policy == 'none'").p_mw.to_numpy()
    low = buses[buses.vm_pu < 0.95]
    assert row.energy_cost == pytest.approx((steps.p_mw * steps.price_per_mwh).sum() / 12)
    assert row.voltage_violation_hours == pytest.approx(low.time.nunique() / 12)
    assert row.overload_hours == pytest.approx(lines[lines.loading_pct > 100].time.nunique() / 12)
    assert row.rebound_mw == pytest.approx((steps.p_mw - none_mw).max())
    assert row.ramp_max_mw_per_min == pytest.approx(steps.import_mw.diff().abs().max() / 5)
    listed = violations[violations.element == "bus"].set_index("index").sort_index()
    assert listed.hours.to_numpy() == pytest.approx(low.groupby("bus").size() / 12)
    assert listed.worst.to_numpy() == pytest.approx(low.groupby("bus").vm_pu.min())
    assert listed.first_time.tolist() == low.groupby("bus").time.min().tolist()
    assert listed.worst_time.tolist() == low.time[low.groupby("bus").vm_pu.idxmin()].tolist()


def test_results_do_not_depend_on_the_size_of_the_blocks(monkeypatch):
    whole = run(small({"ensemble.homes.units": 1200}))
    monkeypatch.setattr(blocks, "_BLOCK_VALUES", 1)
    pieces = run(small({"ensemble.homes.units": 1200}))
    assert len(whole.violations)
    for name in ("summary", "timeseries", "violations", "buses"):
        pd.testing.assert_frame_equal(getattr(pieces, name), getattr(whole, name))


def test_savings_are_the_same_whether_or_not_none_is_run():
    fleets = [
        {"name": "plain", "units": 60, "decision_minutes": 10},
        {"name": "heavy", "units": 40, "house": "detached", "override_rate": 1},
    ]
    scenario = small({"ensemble": fleets})
    alone, listed = run(scenario, policies=["standard"]).summary, run(scenario).summary
    pd.testing.assert_frame_equal(alone, listed[1:].reset_index(drop=True), rtol=1e-9)


def test_a_finished_run_frees_its_fleets_without_the_cycle_collector():
    def fleets():
        return sum(issubclass(type(thing), Fleet) for thing in gc.get_objects())

    gc.disable()
    try:
        before = fleets()
        run(small())
        assert fleets() == before
    finally:
        gc.enable()


def test_both_engines_give_the_same_study():
    fast, slow = run(small()), run(small({"grid.engine": "pandapower"}))
    assert (fast.metadata["engine"], slow.metadata["engine"]) == ("fast", "pandapower")
    pd.testing.assert_frame_equal(fast.timeseries, slow.timeseries, rtol=1e-5)


def test_steps_that_do_not_converge_are_empty_counted_and_told():
    profile = {"daily": [1] * 16 + [30] + [1] * 7, "unit": "factor"}
    results = run(small({"grid.load_profile": profile}), policies=["none"])
    row, steps = results.summary.iloc[0], results.timeseries
    assert steps.converged.tolist() == [True] * 4 + [False] * 4 + [True] * 8
    assert steps[~steps.converged][["vm_min_pu", "losses_mw"]].isna().all(axis=None)
    assert (row.failed_steps, row.violation_hours, row.within_limits) == (4, 1, False)
    assert np.isnan(row.losses_mwh)
    assert warned(results, "4 of 16 steps, first at 2024-07-15 16:00 with")
    unspoilt = run(small(), policies=["none"]).timeseries
    assert steps.vm_min_pu[8:].to_numpy() == pytest.approx(unspoilt.vm_min_pu[8:], abs=1e-7)


def test_unrated_lines_are_empty_not_zero():
    results = run(small({"grid.source": "ieee-33"}))
    assert results.lines.loading_pct.isna().all()
    assert results.summary[["line_loading_max_pct", "overload_hours"]].isna().all(axis=None)
    assert results.transformers.empty


@pytest.mark.parametrize("zone", ["Europe/Berlin", "UTC-07:00"])
def test_times_carry_the_zone_and_hours_are_elapsed(zone):
    results = run(
        small({"time.start": "2024-10-27 01:00", "time.timezone": zone}), "out", policies=["none"]
    )
    expected = pd.date_range(
        "2024-10-27 01:00", periods=16, freq="15min", tz=zone.replace("UTC", "")
    )
    assert (
        results.timeseries.time.tolist()
        == results.buses.time.unique().tolist()
        == expected.tolist()
    )
    assert pd.read_csv("out/timeseries.csv").time.tolist() == [t.isoformat() for t in expected]


def test_run_json_reproduces_the_run():
    first = run(small({"ensemble.homes.buses": [3, 4]}), "out")
    with open("out/run.json", encoding="utf-8") as file:
        stored = json.load(file)
    assert stored["format"] == 1
    assert stored["scenario"]["ensemble"][0]["cop"] == 2.5
    assert run(tcl_cosim.Scenario.from_dict(stored["scenario"])).summary.equals(first.summary)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["lv-street", "paper", "heat-wave"])
def test_ready_scenarios_run_and_control_saves(name):
    summary = run(name, policies=["standard"]).summary
    assert summary.failed_steps[0] == 0
    assert summary.saving_pct[0] > 2


def test_a_world_that_fails_leaves_no_task_behind(caplog, monkeypatch):
    def mistaken(*arguments):
        raise ValueError("my own mistake")

    gc.collect()  # other tests' own Worlds may have failed
    caplog.clear()
    monkeypatch.setattr(tcl_cosim.Policy, "log_weights", mistaken)
    with pytest.raises(Exception, match="my own mistake"):
        run(small())
    gc.collect()
    assert "Task was destroyed" not in caplog.text


def test_too_many_policies_get_a_plain_message():
    with pytest.raises(
        tcl_cosim.InputError, match=r"policy: has 1,001 entries, and must have at most 1,000.$"
    ):
        small({"policy": [{"kind": "none"}] * 1001})
