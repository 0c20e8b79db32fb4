"""Studies in which the controller is told something other than what happens."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm
from support import PEAK_PRICE, SMALL_TOML, cli, homes, run, small, table, unwarned, warned, write

from tcl_cosim import InputError, Scenario, hosting
from tcl_cosim.common.randomness import Streams
from tcl_cosim.common.signals import Constant
from tcl_cosim.fleet.ensembles.forecast import ForecastSeries, RandomError
from tcl_cosim.simulation.feeder_views.sensitivities import Sensitivities
from tcl_cosim.simulation.prepare import prepare

DETACHED = homes(house="detached") | {"sun": 500}
ERRORS = {"weather.error_sd": 1.5, "price.error_sd": 20, "sun": {"value": 500, "error_sd": 100}}
AWARE = {"control.grid_aware": True, "control.violation_chance": 0.01}


def drawn(seed, interpolated=True):
    return RandomError(Streams(seed, "weather"), 1.5, 6 * 3600, 0, interpolated)


def test_a_drawn_error_grows_with_the_lead_time_as_the_margins_assume():
    hours = np.array([0, 1, 3, 6, 24])
    series = [ForecastSeries(Constant(0), drawn(seed), 1.5, 6 * 3600) for seed in range(400)]
    expected = 1.5 * np.sqrt(1 - np.exp(-hours / 3))
    assert series[0].error_sd(0, 300, 3600 * hours) == pytest.approx(expected)
    for now_s in (0, 30 * 3600):
        errors = np.array([o.seen_at(now_s, 300).sample(now_s, 3600, 25) for o in series])
        assert errors.std(axis=0)[hours] == pytest.approx(expected, rel=0.1, abs=1e-12)
        assert np.corrcoef(errors[:, 23], errors[:, 24])[0, 1] == pytest.approx(0.85, abs=0.04)


@given(st.integers(0, 99), st.integers(1, 2000), st.booleans())
def test_a_drawn_error_does_not_depend_on_how_far_it_was_asked_for(seed, hours, interpolated):
    short, long = drawn(seed, interpolated), drawn(seed, interpolated)
    long.sample(3600 * hours, 3600, 5)
    assert short.sample(0, 900, 99).tolist() == long.sample(0, 900, 99).tolist()


@pytest.mark.parametrize("minutes", [5, 15])
def test_errors_change_the_plans_but_not_the_world(minutes):
    known = small(DETACHED | {"time.step_minutes": minutes})
    exact, wrong = run(known), run(known.replace(ERRORS))
    truths = ["t_amb_c", "price_per_mwh"]
    assert wrong.timeseries[truths].equals(exact.timeseries[truths])
    (none, standard), (usual, planned) = (
        [steps.reset_index() for _, steps in results.timeseries.groupby("policy")]
        for results in (wrong, exact)
    )
    assert none.p_mw.to_numpy() == pytest.approx(usual.p_mw.to_numpy())
    assert (standard.p_mw - planned.p_mw).abs().max() > 0.01
    told = ["t_amb_forecast_c", "price_forecast_per_mwh", "sun_forecast_w_m2"]
    assert standard[told].equals(none[told])
    assert (standard[told].std() > 0.1).all()
    assert not run(known.replace(ERRORS), seed=2).timeseries[told].equals(wrong.timeseries[told])


def test_bills_go_by_the_true_price_and_the_planned_saving_by_the_forecast():
    told = {"daily": np.roll(PEAK_PRICE, -1).tolist()}
    results = run(small({"price.forecast": told}))
    believed = run(small({"price": told}))
    steps, row = results.timeseries.query("policy == 'standard'"), results.summary.iloc[1]
    assert steps.price_per_mwh.tolist() == np.repeat(PEAK_PRICE[15:19], 4).tolist()
    assert steps.price_forecast_per_mwh.tolist() == np.repeat(PEAK_PRICE[16:20], 4).tolist()
    assert row.energy_cost == pytest.approx(steps.price_per_mwh @ steps.p_mw / 4)
    assert results.summary.objective[0] == pytest.approx(results.summary.energy_cost[0], rel=0.04)
    assert row.saving_planned_pct == pytest.approx(believed.summary.saving_pct[1])
    assert results.timeseries.p_expected_mw.tolist() == pytest.approx(believed.timeseries.p_mw)
    assert row.saving_pct < run(small()).summary.saving_pct[1] - 3
    assert believed.summary.saving_planned_pct.isna().all()


def changing(usual, then):
    """A file whose values differ from 17:15 on the day of the study."""
    change = pd.Timestamp("2024-07-15 17:15")
    row = lambda time: f"{time},{usual if time < change else then}"  # noqa: E731
    return table("time,value", row, "5min", "2024-07-12", 6 * 288)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("key", "usual", "then", "told"),
    [
        ("weather", 34, 39, 33),
        ("price", 40, 400, {"daily": PEAK_PRICE}),
        ("sun", 500, 0, 600),
        ("grid.load_profile", 1, 1.25, 0.95),
    ],
)
def test_changing_the_truth_after_some_time_changes_nothing_before_it(key, usual, then, told):
    policies = [{"kind": "standard", "target_saving_pct": 5, "grid_aware": "grid" in key}]
    values = DETACHED | homes(override_rate=1) | {"policy": [*policies, {"kind": "setback"}]}
    scenario = small(values | {"grid.load_scale": 0.56, "control.stagger_minutes": 15})
    first, second = (
        run(scenario.replace({key: {"file": changing(usual, later), "forecast": told}}))
        for later in (usual, then)
    )
    before = first.timeseries.time < "2024-07-15 17:15"
    pd.testing.assert_frame_equal(first.timeseries[before], second.timeseries[before])
    assert first.summary.gamma[0] == second.summary.gamma[0]
    assert (first.timeseries.p_mw - second.timeseries.p_mw).abs().max() > 0.005


def test_it_plans_again_when_it_sees_that_the_forecast_is_wrong():
    hotter = {"weather": {"file": changing(30, 38), "forecast": 30}, "time.step_minutes": 5}
    results = run(small(hotter | homes(units=3000, buses=[0])), policies=["none"])
    late = results.timeseries.iloc[-12:].mean(numeric_only=True)
    assert late.p_planned_mw == pytest.approx(late.p_mw, rel=0.05)
    assert late.p_expected_mw < 0.6 * late.p_mw


def test_a_weather_files_forecast_brings_the_suns():
    for name, ghi in {"true.csv": 300, "told.csv": 700}.items():
        rows = (f"{time},34,{ghi}" for time in pd.date_range("2024-07-14", periods=72, freq="h"))
        write(name, "\n".join(["time,temperature (°C),GHI (W/m2)", *rows]))
    weather = {"file": "true.csv", "forecast": {"file": "told.csv"}}
    steps = run(small({"weather": weather} | homes(house="detached"))).timeseries
    assert set(zip(steps.sun_w_m2, steps.sun_forecast_w_m2, strict=True)) == {(300, 700)}


def limited_rows(values):
    """The most MW that the feeder's limits allow 1,000 units, at each step of the first plan."""
    study = prepare(small(values | AWARE | homes(units=1000)))
    limits, found = Sensitivities(study), []

    def linearise(operation):
        rows = Sensitivities.linearise(limits, operation)
        found.append(pd.Series(rows.bound_mw).groupby(rows.step).min())
        return rows

    limits.linearise = linearise
    replace(study.fleets(study.policies[1]), limits=lambda rehearsal: limits).start().step()
    return found[0]


def test_the_margin_for_the_base_load_is_its_error_times_the_normal_quantile():
    """The aggregate model has no randomness of its own, so this margin stands alone."""
    share = norm.isf(0.01 / 2) * 0.05 * np.sqrt(1 - np.exp(-2 / 6))
    profiles = {"value": 1}, {"value": 1 + share}, {"value": 1, "forecast": 1, "error_sd": 0.05}
    exact, higher, unsure = (
        limited_rows(homes(model="aggregate") | {"grid.load_profile": keys}) for keys in profiles
    )
    assert unsure[0] == pytest.approx(exact[0], rel=0.005)
    assert (exact - unsure)[[4, 8]].tolist() == pytest.approx((exact - higher)[[4, 8]], rel=0.05)


def test_the_margin_for_the_weather_is_near_its_steady_effect_on_the_power():
    """One-node houses draw (T − 22.5 °C) / (R · COP), here 0.2 MW a kelvin, in a flat price."""
    values = {"price": 0} | homes(parameter_spread=0)
    sure, unsure = (
        limited_rows(values | {"weather": {"value": 34, "forecast": 34, "error_sd": sd}})
        for sd in (0, 3)
    )
    wider_mw = norm.isf(0.01 / 2) * 0.2 * 3 * np.sqrt(1 - np.exp(-2 / 6))
    assert (sure - unsure).iloc[-4:].mean() == pytest.approx(wider_mw, rel=0.15)


@pytest.mark.slow
def test_grid_aware_control_keeps_the_limits_on_a_day_that_goes_wrong():
    """benchmarks/uncertainty.py has 20 seeds of a whole day."""
    values = homes(units=700, offline_share=0.15, override_rate=0.3) | {"weather.error_sd": 1.5}
    scenario = small(values | {"grid.load_profile.error_sd": 0.05, "weather.value": 30})
    for seed in range(3):
        free, aware = (
            run(scenario.replace(extra), policies=["standard"], seed=seed).summary.iloc[0]
            for extra in ({}, AWARE)
        )
        assert aware.violation_hours == 0 < free.violation_hours


def test_errors_can_be_swept_and_set_on_series_that_the_scenario_does_not_give():
    scenario = small({"weather": {"error_sd": 1}, "grid.load_profile.error_sd": 0.05} | AWARE)
    results = run(scenario.replace({"price.error_sd": 5, "price.value": 50}), "out")
    assert warned(results, "no [weather], so a made-up day")
    assert {"price_forecast_per_mwh", "base_load_forecast_mw"} <= set(results.timeseries)
    again = run(Scenario.from_dict(results.metadata["scenario"]))
    assert again.timeseries.equals(results.timeseries)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"weather.error_sd": -1}, "weather.error_sd: must be greater"),
        ({"weather.error_hours": 3}, "error_hours needs error_sd or forecast"),
        ({"price.forecast": {"column": "x"}}, "price.forecast: give exactly one of"),
        ({"price.forecast": {"file": "none.csv"}}, "price: forecast: .*none.csv"),
        ({"grid.load_profile.error_sd": 5}, "load_profile: error_sd is 5 .* 0.05 for 5%"),
        (homes(p_max_mw={"value": 1, "error_sd": 1}), "p_max_mw.error_sd: unknown key"),
        (homes(model="aggregate", override_rate=1), "override_rate needs indoor temperatures"),
        (homes(offline_share=15), "offline_share: must be less"),
    ],
)
def test_bad_keys_are_refused(values, message):
    with pytest.raises(InputError, match=message):
        run(small(values))


def test_check_shows_an_error_and_doubts_its_unit():
    toml = SMALL_TOML.replace("value = 34", 'value = 93\nunit = "°F"\nerror_sd = 3')
    outcome = cli("check", write("s.toml", toml))
    assert "3 °C, lasting 6 h" in outcome.out
    assert "error_sd of 3 is always taken as °C" in " ".join(outcome.err.split())


@pytest.mark.usefixtures("cases_run_here")
def test_hosting_takes_an_uncertain_study():
    keys = {"hosting": {"seeds": 1, "confidence": 0.5, "resolution": 100}}
    with unwarned():
        exact, wrong = (
            hosting(small(keys | {"policy": [{"kind": "none"}], "weather.error_sd": sd}), workers=1)
            for sd in (0, 1.5)
        )
    assert wrong.summary.units[0] == exact.summary.units[0] > 0
