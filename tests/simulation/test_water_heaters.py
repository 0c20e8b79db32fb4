"""Studies of water heaters, alone and beside air conditioners."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import KINDS, PEAK_PRICE, cli, run, unwarned, warned
from worlds import recorded

import tcl_cosim
from tcl_cosim import Command, InputError, Scenario, Simulation
from tcl_cosim.fleet.devices.water_heater import WaterHeater
from tcl_cosim.simulation.prepare import prepare

TANKS = {"name": "tanks", "device": "water-heater", "units": 300, "warmup_hours": 4}
HOUSES = {"name": "houses", "units": 100, "house": "one-node", "warmup_hours": 1}
NONE = {"kind": "none"}
SHED = {"kind": "cycling", "start": "16:00", "hours": 2, "duty": 0}
STREET = {"source": "kerber-suburb", "phases": 1, "voltage_limits": [0.9, 1.1]}


def study(*policies, beside=(), tables=None, **keys):
    """An afternoon of tanks, with no weather."""
    return Scenario.from_dict(
        {
            "time": {"start": "2024-07-15 15:00", "hours": 4, "step_minutes": 15},
            "grid": {"source": "cigre-mv", "load_scale": 0.4},
            "price": {"daily": PEAK_PRICE},
            "ensemble": [TANKS | keys, *beside],
            "control": {"replan_hours": 4, "lookahead_hours": 2},
            "policy": list(policies or [NONE]),
        }
        | (tables or {})
    )


def by_policy(results, column="p_mw"):
    return results.timeseries.pivot(index="time", columns="policy", values=column)


def test_a_programme_sheds_tanks_which_rebound_and_run_colder():
    results = run(study(NONE, SHED, {"kind": "setback", "offset_c": 10}, tank_l=120), "out")
    p_mw, summary = by_policy(results).to_dict("list"), results.summary.set_index("policy")
    assert p_mw["cycling"][:12] == p_mw["none"][:4] + [0] * 8
    assert p_mw["cycling"][12] > 3 * p_mw["none"][12]
    assert np.mean(p_mw["setback"]) < 0.7 * np.mean(p_mw["none"])
    assert summary.cold_draw_pct["cycling"] > summary.cold_draw_pct["none"] > 0
    assert by_policy(results, "t_indoor_mean_c")["none"].to_numpy() == pytest.approx(52, abs=2)
    assert results.ensemble_summary.cold_draw_pct.tolist() == summary.cold_draw_pct.tolist()
    stored = tcl_cosim.load_results("out").metadata["scenario"]
    assert run(Scenario.from_dict(stored)).timeseries.p_mw.tolist() == pytest.approx(
        results.timeseries.p_mw.tolist()
    )


def test_only_a_transformer_needs_the_weather():
    hot, cold = (prepare(study(tables={"weather": {"value": c}})) for c in (35, -10))
    assert warned(prepare(study()), "is used for the transformers' hot spots")
    assert not warned(prepare(study(tables={"grid": {"source": "ieee-33"}})), "weather")
    assert "sun" not in hot.series
    p_mw = [next(each.fleets(each.policies[0]).start().run(1))[0]["p_mw"] for each in (hot, cold)]
    assert p_mw[0] == p_mw[1] > 0


def test_houses_beside_tanks_keep_their_results_and_their_comfort():
    tables = {"weather": {"value": 34}}
    policy = {"kind": "setback", "start": "16:00", "hours": 2, "target_deviation_c": 0.9}
    both = run(study(policy, beside=[HOUSES], tables=tables))
    alone = run(study(policy, tables=tables | {"ensemble": [HOUSES]}))
    comfort = ["strength", "deviation_rms_c", "discomfort_kh", "t_indoor_worst_c"]
    comfort += ["deviation_worst_c", "overconditioning_kh"]
    pd.testing.assert_frame_equal(both.summary[comfort], alone.summary[comfort])
    assert both.timeseries.t_indoor_mean_c.tolist() == alone.timeseries.t_indoor_mean_c.tolist()
    assert both.ensemble_summary.cold_draw_pct.isna().tolist() == [False, True]
    assert alone.summary.cold_draw_pct.isna().all()


def test_every_home_can_have_both_devices_but_only_one_tank():
    every = {"units": None, "share": 1.0}
    tables = {"grid": STREET, "weather": {"value": 30}}
    tanks, houses = prepare(study(beside=[HOUSES | every], tables=tables, **every)).members
    for site in (tanks.site, houses.site):
        assert np.bincount(site.bus_of_unit).tolist() == [1] * 146
    with pytest.raises(InputError, match="other ensembles leave 0"):
        prepare(study(beside=[TANKS | every | {"name": "more"}], tables=tables, **every))


def test_tanks_in_a_metered_load_give_it_back_and_a_shed_takes_them_out():
    grid = {"source": "cigre-mv", "load_profile": {"value": 20, "unit": "MW"}}
    results = run(study(NONE, SHED, units=2000, already_in_load=True, tables={"grid": grid}))
    import_mw, p_mw = by_policy(results, "import_mw"), by_policy(results)
    assert np.ptp(import_mw["none"]) < 1e-6
    shed_mw = (import_mw["none"] - import_mw["cycling"])[4:12]
    assert shed_mw.mean() == pytest.approx(p_mw["none"][4:12].mean(), rel=0.1)


def test_they_keep_a_cap_and_follow_a_target():
    external = {"kind": "external"}
    capped, led = (
        run(study(external, **{key: {"value": mw}})).timeseries.p_mw
        for key, mw in (("p_max_mw", 0.11), ("p_target_mw", 0.17))
    )
    assert 0.1 < capped.max() <= 0.11
    assert led.to_numpy() == pytest.approx(0.17, abs=0.003)


def test_priority_holds_the_feeders_import():
    peak_mw = run(study()).timeseries.import_mw.max() - 0.05
    held = run(study({"kind": "priority", "peak_mw": peak_mw}))
    assert held.timeseries.import_mw.max() == pytest.approx(peak_mw, abs=0.005)


def test_a_controller_sees_the_enrolled_tanks_and_commands_them():
    with unwarned():
        simulation = Simulation(study({"kind": "external"}, enrolled_share=0.4))
    seen = simulation.observe()
    assert seen.t_indoor_c.mean() == pytest.approx(52, abs=2)
    row = simulation.step(Command(force_off=np.ones(120, dtype=bool)))
    assert row["p_mw"] > row["p_enrolled_mw"] == 0


def test_occupants_override_only_once_their_water_is_cold():
    keys = {"override_rate": 100, "units": 2000}
    summary = run(study({"kind": "external"}, SHED | {"hours": 3}, **keys)).summary
    # Most tanks leave their deadband, and only those from which a bath is drawn run cold.
    assert 0 < summary.overrides_pct[0] < summary.overrides_pct[1] < 5


def test_an_outage_ends_in_cold_load_pickup_and_low_voltage_in_longer_heating():
    tables = {"time": {"start": "2024-01-15 06:00", "hours": 4, "step_minutes": 5}}
    outage = {"element": "Line 1-2", "start": "2024-01-15 06:30", "hours": 2}
    grid = {"source": "cigre-mv", "load_scale": 0.9}
    usual, cut, weak = (
        run(study({"kind": "external"}, buses=[5], tables=tables | {"grid": grid | more}, **keys))
        for more, keys in (({}, {}), ({"outages": [outage]}, {}), ({}, {"const_z_p_percent": 100}))
    )
    assert not cut.timeseries.p_mw[6:30].any()
    assert cut.timeseries.p_mw[30] > 3 * usual.timeseries.p_mw.max()
    assert weak.timeseries.vm_min_pu.max() < 0.94
    assert weak.summary.energy_mwh[0] == pytest.approx(usual.summary.energy_mwh[0], rel=0.04)


def test_a_table_gives_each_home_its_tank_and_its_water():
    table = pd.DataFrame({"bus": [5, 6] * 200, "draw_l_per_day": [100, 400] * 200, "tank_l": 300})
    scenario = study({"kind": "external"}, units=None, home_table=table, loss_w_per_c=0)
    prepared = prepare(scenario.replace({"time.hours": 24}))
    steps = prepared.fleets(prepared.policies[0]).start().run(96)
    kwh = 250 * np.sum([readings["bus_p_mw"] for (readings,) in steps], axis=0) / 200
    assert kwh == pytest.approx(np.array([100, 400]) * 38 * 4.183 / 3600, rel=0.12)
    assert prepared.members[0].keys.tank_l == 300


def test_a_heat_pump_gets_a_heat_pumps_rating_and_says_so():
    decided = run(study(cop=3)).metadata["decided"]
    assert decided["ensemble.tanks.rated_kw"].startswith("0.5, because cop is above 1")
    assert prepare(study(cop=3, rated_kw=0.8)).members[0].keys.rated_kw == 0.8


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"house": "detached"}, 'house needs device = "house"'),
        ({"resistance_c_per_kw": 2}, 'resistance_c_per_kw needs device = "house"'),
        ({"device": "house", "tank_l": 100}, 'tank_l needs device = "water-heater"'),
        ({"model": "aggregate"}, "model is a key of houses"),
        ({"setback_share": 0.5}, "setback_share is a key of houses"),
        ({"device": "water heater"}, "no device 'water heater'.*water-heater"),
        ({"tank_litres": 100}, r"ensemble\[1\].tank_litres: unknown key.*tank_l"),
        ({"setpoint_c": 125}, r"ensemble\[1\].setpoint_c: must be less"),
        ({"setpoint_c": 80}, "safety switch"),
        ({"comfort_c": 40}, "Give at most 37"),
        ({"draw_shape": [0, 0]}, "all zero"),
        ({"decision_minutes": 15}, "decision_minutes: must be less"),
        ({"units": None, "home_table": pd.DataFrame({"mass_kwh_per_c": [3]})}, "another device"),
    ],
)
def test_keys_that_do_not_fit_a_tank_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        prepare(study(**keys))


def test_optimal_refuses_tanks():
    with pytest.raises(InputError, match="plans for a mean home"):
        prepare(study({"kind": "optimal"}))


def test_a_device_with_no_model_runs_unplanned_and_planners_refuse_it(monkeypatch):
    monkeypatch.setattr(WaterHeater, "plannable", False)
    results = run(study(NONE, SHED, {"kind": "priority", "peak_mw": 0}))
    assert results.timeseries.p_planned_mw.isna().all()
    assert results.summary.energy_mwh[2] < 0.7 * results.summary.energy_mwh[0]
    for policy in ({"kind": "standard"}, {"kind": "priority", "grid_aware": True}):
        with pytest.raises(InputError, match="this device has none"):
            prepare(study(policy))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kinds", "keys"), [(KINDS, {}), (KINDS[:2], {"cop": 4.4, "backup_kw": 4.5, "deadband_c": 7})]
)
def test_20000_tanks_deliver_the_policies_plans_within_2_pct_of_their_rating(kinds, keys):
    results = run(study(*({"kind": kind} for kind in kinds), units=20_000, buses=[1], **keys))
    assert results.summary.plan_error_pct.max() < 2
    dear_mw, planned_mw = (by_policy(results, name)[8:].mean() for name in ("p_mw", "p_planned_mw"))
    assert dear_mw.to_numpy() == pytest.approx(planned_mw.to_numpy(), rel=0.1)
    assert (dear_mw.drop("none") < 0.8 * dear_mw["none"]).all()


@pytest.mark.slow
@pytest.mark.parametrize(("units", "fits"), [(3000, True), (8000, False)])
def test_grid_aware_control_does_no_harm(units, fits):
    aware = ({"kind": kind, "grid_aware": True} for kind in ("standard", "priority"))
    blind = {"kind": "standard", "name": "blind"}
    summary = run(study(NONE, blind, *aware, units=units)).summary.set_index("policy")
    assert summary.within_limits["none"] == fits
    assert not summary.within_limits["blind"]
    for name in ("standard", "priority"):
        assert summary.violation_hours[name] <= summary.violation_hours["none"]
        most_pct = max(summary.watched_loading_max_pct["none"], 100)
        assert summary.watched_loading_max_pct[name] <= most_pct


@pytest.mark.slow
def test_a_world_gives_what_a_scenario_does():
    scenario = study(NONE, {"kind": "standard", "target_saving_pct": 8})
    ours, theirs = run(scenario).summary, recorded(scenario).summary
    columns = ["energy_mwh", "cold_draw_pct", "import_peak_mw"]
    pd.testing.assert_frame_equal(ours[columns], theirs[columns], rtol=0.02)


@pytest.mark.slow
def test_a_feeder_hosts_fewer_tanks_that_rebound_together():
    tables = {"hosting": {"seeds": 1, "confidence": 0.5, "resolution": 500, "max_units": 8000}}
    with unwarned():
        found = tcl_cosim.hosting(study(NONE, SHED, tables=tables), workers=1).summary
    assert found.units[0] > 2 * found.units[1] > 0


@pytest.mark.slow
def test_enrolled_tanks_put_off_an_upgrade():
    grid = {"source": "cigre-mv", "watch": ["Line 1-2"], "load_scale": 0.7}
    grid["load_profile"] = {"daily": [0.5] * 17 + [1, 1] + [0.5] * 5}
    tables = {"time": {"start": "2024-01-15", "hours": 24, "step_minutes": 60}, "grid": grid}
    tables["deferral"] = {"growth_pct": 20, "years": 1, "seeds": 1, "confidence": 0.5}
    policy = SHED | {"start": "16:00", "hours": 3, "stagger_minutes": 60}
    keys = {"units": 2500, "offline_share": 0.1, "override_rate": 0.1}
    with unwarned():
        found = tcl_cosim.deferral(study(policy, tables=tables, **keys), "out", workers=1).summary
    assert 0 == found.enrolled_share[0] < found.enrolled_share[1] < 1
    tables["grid"]["load_scale"] *= 1.2
    plain = run(study(policy, tables=tables, enrolled_share=found.enrolled_share[1], **keys))
    assert found.cold_draw_pct[1] == pytest.approx(plain.summary.cold_draw_pct[0])
    cold = f"{found.cold_draw_pct[1]:.1f}% of the hot water too cold"
    assert cold in Path("out/report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(("houses", "homes"), [(1, 146), (0, 73)])
def test_a_home_with_a_tank_and_an_air_conditioner_counts_once(houses, homes):
    """The street has 146 homes. Half enrol their tanks, and all or none their other unit."""
    one_each = {"units": None, "share": 1.0}
    beside = [HOUSES | one_each | {"enrolled_share": houses}]
    tables = {"grid": STREET, "weather": {"value": 32}}
    scenario = study(NONE, SHED, beside=beside, tables=tables, **one_each, enrolled_share=0.5)
    results = run(scenario)
    cut_kw = 1000 * by_policy(results).eval("none - cycling")["2024-07-15 16:00":][:4].mean()
    impact = results.impacts.query("policy == 'cycling'").kw_per_home.iloc[1]
    assert cut_kw / impact == pytest.approx(homes, rel=1e-6)


def test_check_describes_the_ready_studys_tanks():
    printed = " ".join(cli("check", "water-heaters").out.split())
    assert "190-litre tank; element of 4.5 kW; 200 litres of hot water a day" in printed
