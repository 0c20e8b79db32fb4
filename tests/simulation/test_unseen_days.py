"""A run's true days, which its policies have not seen, and the sweep over them."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm
from support import cli, homes, run, small, started, unwarned, warned

import tcl_cosim
from tcl_cosim import InputError, Scenario
from tcl_cosim.report.unseen_days import caution_findings

AUTO = {"kind": "wasserstein", "radius": "auto"}
ONE_NODE = homes(house="one-node")
HEATING = homes(house="detached-heat-pump") | {"weather.value": -2, "time.start": "2024-01-15"}


def summary(values, *kinds):
    tables = [{"kind": kind} if isinstance(kind, str) else kind for kind in kinds]
    results = run(small(values | {"policy": tables}))
    return results.summary.set_index("policy"), results


def test_the_true_thermostat_is_the_mean_over_all_days_with_its_edges_shifted():
    keys = ONE_NODE | homes(spread=0, offset_sd_c=0.2, true_offset_c=0.3, samples=2)
    states = started(small(keys), policy=0).ensembles[0].homes.states
    excess_c = states.bins.centres_c
    starting = states.thermostat()[: len(excess_c), 1]
    blurred = norm.cdf(excess_c, 0.5 + 0.3, np.hypot(0.25, 0.2))
    assert starting == pytest.approx(blurred, abs=1e-3)


@pytest.mark.parametrize("model", ["thermal", "aggregate"])
def test_homes_that_are_left_alone_do_not_depend_on_the_observed_days(model):
    few, many = (
        summary(ONE_NODE | homes(model=model, samples=count), "none", "standard")[0]
        for count in (2, 50)
    )
    columns = ["energy_mwh", "objective", "realised_cost"]
    assert few.loc["none", columns].tolist() == many.loc["none", columns].tolist()
    assert few.realised_cost["standard"] != many.realised_cost["standard"]


@pytest.mark.parametrize(
    "values",
    [
        ONE_NODE,
        HEATING,
        homes(house="detached-inverter"),
        HEATING | homes(mode="auto"),
        homes(house="detached-heat-pump", mode="auto"),
    ],
    ids=["cooling", "heating", "variable", "auto-heating", "auto-cooling"],
)
def test_a_true_offset_makes_homes_that_much_warmer(values):
    def indoors_c(offset_c):
        scenario = small(values | homes(true_offset_c=offset_c, warmup_hours=6))
        return started(scenario, policy=0).ensembles[0].t_indoor_c().mean()

    assert indoors_c(0.2) - indoors_c(-0.2) == pytest.approx(0.4, abs=0.12)


def test_the_plans_do_not_see_a_shift_and_break_their_promise_under_it():
    kinds = "standard", "moment", "setback"
    usual, _ = summary(ONE_NODE, *kinds)
    shifted, results = summary(ONE_NODE | homes(true_offset_c=-0.6), *kinds)
    assert usual.promise_kept[:2].tolist() == [False, True]
    assert shifted.promise_kept[:2].tolist() == [False, False]
    assert (shifted.realised_cost > shifted.objective)[:2].all()
    assert pd.isna(shifted.promise_kept["setback"])
    assert results.metadata["scenario"]["ensemble"][0]["true_offset_c"] == -0.6


def test_a_plan_that_only_repeats_the_observed_days_is_said_to_have_no_effect():
    _, results = summary(ONE_NODE | {"price.value": 0}, "standard")
    assert warned(results, "no effect on the units' power, but for the error in the observed")


def test_occupants_with_warmer_thermostats_override_less():
    def overrides_pct(offset_c):
        keys = ONE_NODE | homes(override_rate=2, true_offset_c=offset_c)
        return summary(keys, {"kind": "setback", "offset_c": 0.5})[0].overrides_pct.item()

    # The air follows the thermostat's edges, so only an edge of comfort that moves too keeps this.
    assert overrides_pct(0.5) == pytest.approx(overrides_pct(0), abs=15)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (homes(model="aggregate", true_offset_c=0.1), "aggregate model does not have"),
        (homes(true_offset_c=-1.5, comfort_c=2, deadband_c=0.5), "within ±1.5, or raise comfort_c"),
        (homes(samples=2) | {"policy": [AUTO]}, "at least 3 observations, and there are 2"),
    ],
)
def test_what_cannot_be_shifted_or_cross_validated_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        run(small(ONE_NODE | keys))


def test_a_history_has_no_unseen_days_to_be_scored_on():
    times = pd.date_range("2024-06-01", periods=6 * 24, freq="h")
    p_mw = pd.Series(np.random.default_rng(0).uniform(0.3, 0.5, len(times)), times, name="p_mw")
    keys = homes(model="aggregate", states=3, history={"file": p_mw}) | {"time.step_minutes": 60}
    keys |= {"control.gamma": 0.1}
    table, results = summary(ONE_NODE | keys, "standard", "robust", AUTO)
    assert table.objective.notna().all()
    assert table[["realised_cost", "realised_cost_cvar", "promise_kept"]].isna().all(axis=None)
    assert table.radius["wasserstein"] > 0
    assert warned(results, "Policy 'robust': It is too cautious")


def test_robust_on_three_days_is_found_too_cautious_and_on_thirty_is_not():
    table, results = summary(
        ONE_NODE | homes(samples=3) | {"control.gamma": 0.003}, "none", "robust"
    )
    assert table.realised_cost["robust"] > table.realised_cost["none"]
    assert table.objective["robust"] > 2 * table.realised_cost["robust"]
    (finding,) = (text for text in results.warnings if "too cautious" in text)
    assert all(text in finding for text in ("more than no control", "objective of", "1,999.5"))
    assert not warned(summary(ONE_NODE, "robust", "hybrid")[1], "too cautious")


def test_the_results_record_an_automatic_radius_and_that_radius_repeats_the_run():
    results = run(small(homes(house="detached") | {"policy": [AUTO]}), "out")
    (chosen,) = results.summary.itertuples()
    assert results.ensemble_summary.radius.tolist() == [chosen.radius]
    assert results.metadata["scenario"]["policy"][0]["radius"] == "auto"
    assert f"has radius = {chosen.radius:.3g}" in Path("out/report.html").read_text("utf-8")
    given, _ = summary(homes(house="detached"), AUTO | {"radius": chosen.radius})
    assert given.realised_cost.item() == pytest.approx(chosen.realised_cost, rel=1e-12)


def test_the_radius_is_chosen_once_a_day_however_often_it_plans():
    values = {
        "policy": [AUTO],
        "control.replan_hours": 12,
        "control.gamma": 0.05,
        "time.step_minutes": 60,
    }
    dispatcher = started(small(ONE_NODE | homes(decision_minutes=15, units=20) | values), policy=0)
    (planner,) = dispatcher.coordinator.controllers
    radii = [planner.radius for step in range(26) if dispatcher.step()]
    assert len(set(radii[:24])) == 1
    assert radii[23] != radii[24] == radii[25]


@pytest.mark.slow
def test_the_ready_sweep_shows_costs_promises_and_the_feeder(cases_run_here):
    kinds = [{"kind": kind} for kind in ("none", "standard", "moment", "setback")]
    swept = {"seeds": 4, "ensemble.homes.true_offset_c": [-0.7, 0]}
    short = {"time.start": "2024-07-15T15:00", "time.hours": 4, "control.replan_hours": 4}
    values = short | homes(units=100, warmup_hours=2) | {"policy": kinds, "sweep": swept}
    with unwarned():
        results = tcl_cosim.sweep(Scenario.load("unseen-days").replace(values), "out", workers=1)
    kept = results.intervals.query("metric == 'promise_kept'").set_index("policy")
    assert kept["mean"]["moment"].tolist() == [0, 1]
    assert kept.low["moment"].tolist() == pytest.approx([0, 0.025 ** (1 / 4)])  # exact binomial
    assert kept.loc["setback", ["mean", "low", "high", "difference_low"]].isna().all(axis=None)
    gains, promises = caution_findings(results)
    assert "a lower mean cost in 1 ('moment')" in gains
    assert (
        "no shift: standard 0%, moment 100%; and with a shift: standard 0%, moment 0%" in promises
    )
    assert cli("report", "out").status == 0
    page = Path("out/report.html").read_text("utf-8")
    shown = "Dearest 5%", "Promise kept", "4 of 4", "Lowest voltage", "Highest line loading"
    assert all(text in page for text in shown)
    results.runs.loc[results.runs.policy == "moment", "gamma"] *= 2
    assert "cannot be compared" in caution_findings(results)[-1]
