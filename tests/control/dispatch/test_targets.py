import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import COLD, KINDS, homes, hot_day, run, small, unwarned, warned
from worlds import ensemble_outputs

import tcl_cosim
from tcl_cosim.control.dispatch.targets import nearest
from tcl_cosim.simulation.prepare import prepare

HOUR = {"control.stagger_minutes": 60}
SAVING = HOUR | {"control.target_saving_pct": 20}


@pytest.mark.slow
@pytest.mark.parametrize(("column", "wanted"), [("saving_pct", 7), ("discomfort_kh", 0.35)])
def test_each_policy_delivers_a_target(column, wanted):
    fleet = homes(units=5000, buses=[0])  # anywhere else they would collapse the feeder
    values = HOUR | fleet | {f"control.target_{column}": wanted}
    results = run(hot_day(60, values))
    summary = results.summary.set_index("policy")
    assert summary[column][KINDS[1:]].to_numpy() == pytest.approx(wanted, rel=0.05)
    assert summary.gamma["robust"] < summary.gamma["standard"] / 2
    assert np.isnan(summary.gamma["none"])
    assert not warned(results, "out of reach")


@pytest.mark.slow
@pytest.mark.parametrize("values", [{}, COLD])
def test_policies_and_programmes_share_a_target_for_the_deviation(values):
    event = {"start": "16:00", "hours": 2}
    tables = [{"kind": kind} for kind in KINDS[1:]] + [{"kind": "setback", **event}]
    tables += [{"kind": "setback", "name": "given", "offset_c": 3, **event}]
    aim = {"control.target_deviation_c": 0.7, "time.start": "2024-01-15T15:00"}
    results = run(small(values | aim | {"policy": tables}))
    *tuned, given = results.summary.deviation_rms_c
    assert tuned == pytest.approx([0.7] * 7, rel=0.02)
    assert results.summary.strength.iloc[-1] == 3
    assert given > 0.8


def test_the_older_targets_still_pass_the_programmes_by():
    scenario = small({"control.target_discomfort_kh": 0.1, "policy": [{"kind": "setback"}]})
    assert run(scenario).summary.strength[0] == 2


def test_a_deviation_below_the_thermostats_own_is_out_of_reach():
    results = run(small({"control.target_deviation_c": 0.1}))
    assert warned(results, "Raise the target above what the thermostats alone give")


def test_the_stored_gamma_gives_the_same_run():
    found = run(small(SAVING))
    again = run(small(HOUR | {"control.gamma": found.summary.gamma[1]}))
    assert found.summary.saving_pct[1] == pytest.approx(20, rel=0.05)
    assert again.timeseries.equals(found.timeseries)


@pytest.mark.parametrize(
    ("key", "wanted", "gamma"), [("saving_pct", 95, 1e-7), ("discomfort_kh", 1e-7, 1.0)]
)
def test_a_target_out_of_reach_gives_the_nearest_result_and_a_warning(key, wanted, gamma):
    results = run(small({f"control.target_{key}": wanted}))
    extreme = run(small({"control.gamma": gamma})).summary[key][1]
    assert results.summary[key][1] == pytest.approx(extreme, rel=0.02, abs=1e-3)
    assert warned(results, f"Policy 'standard': target_{key} = {wanted:g} is out of reach")
    assert warned(results, "design_c") == (key == "discomfort_kh")


@pytest.mark.slow
def test_a_target_is_met_within_limits_and_caps():
    aware = HOUR | {"control.target_discomfort_kh": 0.5, "control.grid_aware": True}
    summary = run(hot_day(60, aware), policies=["standard"]).summary
    assert summary.discomfort_kh[0] == pytest.approx(0.5, rel=0.05)
    assert summary.violation_hours[0] <= 0.05 * 24
    capped = run(small(SAVING | {"ensemble.homes.p_max_mw": 0.55})).summary
    assert capped.saving_pct[1] == pytest.approx(20, rel=0.05)
    assert capped.peak_mw[1] <= 0.55 < run(small(SAVING)).summary.peak_mw[1]


@pytest.mark.usefixtures("cases_run_here")
def test_a_gamma_set_later_replaces_a_target():
    plain = run(small(HOUR | {"control.gamma": 0.004})).timeseries
    assert run(small(SAVING).replace({"control.gamma": 0.004})).timeseries.equals(plain)
    own = {"policy": [{"kind": "none"}, {"kind": "standard", "gamma": 0.004}]}
    assert run(small(SAVING | own)).timeseries.equals(plain)
    with unwarned():
        sweep = {"sweep": {"control.gamma": [0.002, 0.004], "seeds": 1}}
        swept = tcl_cosim.sweep(small(SAVING | sweep), workers=1)
    assert swept.runs.query("policy == 'standard'").gamma.tolist() == [0.002, 0.004]


def test_a_policys_target_replaces_the_scenarios_gamma():
    own = {"policy": [{"kind": "standard", "target_saving_pct": 20}]}
    summary = run(small(HOUR | {"control.gamma": 1} | own)).summary
    assert summary.saving_pct[0] == pytest.approx(20, rel=0.05)


@pytest.mark.parametrize(
    ("values", "text"),
    [
        ({"control": {"gamma": 1, "target_saving_pct": 5}}, "each set γ. Keep one"),
        ({"control.target_saving_pct": -5}, "target_saving_pct"),
        ({"policy": [{"kind": "cycling", "grid_aware": True}]}, "makes no plan"),
    ],
)
def test_an_aim_that_cannot_be_meant_is_refused(values, text):
    with pytest.raises(tcl_cosim.InputError, match=text):
        run(small(values))


def test_the_scenario_in_a_runs_record_runs_again(tmp_path):
    values = SAVING | {"policy": [{"kind": "standard"}, {"kind": "setback"}]}
    first = run(small(values), "first")
    stored = json.loads((tmp_path / "first" / "run.json").read_text())["scenario"]
    assert run(tcl_cosim.Scenario.from_dict(stored)).summary.equals(first.summary)


def test_a_model_with_no_temperature_refuses_a_target_for_comfort():
    values = {"ensemble.homes.model": "aggregate", "control.target_discomfort_kh": 0.3}
    remedy = "no indoor temperature. Give gamma or target_saving_pct"
    with pytest.raises(tcl_cosim.InputError, match=remedy):
        prepare(small(values))
    with pytest.raises(tcl_cosim.InputError, match=remedy):
        ensemble_outputs(ensemble_model="aggregate", target_deviation_c=0.5)


@pytest.mark.usefixtures("cases_run_here")
def test_hosting_uses_the_gamma_of_the_scenarios_own_size():
    scenario = small(SAVING | {"hosting": {"seeds": 1, "confidence": 0.5, "resolution": 200}})
    with unwarned():
        table = tcl_cosim.hosting(scenario, "h", workers=1).seeds.set_index("policy")
    assert table.gamma["standard"] == run(scenario).summary.gamma[1]


def test_a_simulator_meets_a_target_over_its_first_day():
    price = np.repeat([40] * 2 + [200] * 2 + [40] * 20, 12)
    keys = {"hours": 24, "stagger_minutes": 60}
    usual = ensemble_outputs(policy="none", **keys)["P[MW]"] @ price
    bill = ensemble_outputs(target_saving_pct=8, **keys)["P[MW]"] @ price
    assert 100 * (1 - bill / usual) == pytest.approx(8, rel=0.05)


@given(st.floats(0.2, 3), st.floats(-3, 3))
def test_the_search_finds_any_point_of_a_falling_curve(power, exponent):
    def falling(x):
        return 1 / (0.01 + x**power)

    wanted = falling(10**exponent)
    assert nearest(falling, wanted, 1, 1e-4, 1e4)[1] == pytest.approx(wanted, rel=0.011)


@pytest.mark.parametrize(("kind", "key"), [("setback", "offset_c"), ("cycling", "duty")])
def test_a_programmes_own_target_finds_its_strength(kind, key):
    event = {"kind": kind, "start": "17:00", "hours": 2}
    scenario = small({"policy": [event | {"target_saving_pct": 10}], "ensemble.homes.units": 500})
    found = run(scenario).summary.iloc[0]
    assert found.saving_pct == pytest.approx(10, abs=1)
    again = run(scenario.replace({"policy": [event | {key: found.strength}]})).summary.iloc[0]
    assert again.saving_pct == found.saving_pct
    beyond = run(scenario.replace({f"policy.{kind}.target_saving_pct": 99}))
    assert warned(beyond, f"at {key} = {beyond.summary.strength[0]:g}")
