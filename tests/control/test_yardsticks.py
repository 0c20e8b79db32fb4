"""The priority stack and the convex optimum."""

import numpy as np
import pytest
from scipy.optimize import lsq_linear
from support import COLD, homes, run, small, warned
from worlds import ensemble_outputs, recorded

from tcl_cosim import InputError, Scenario
from tcl_cosim.report.findings.run import run_findings

FINE = {"time.step_minutes": 5}
EVENING = FINE | {"grid.load_profile.daily": [1.0] * 17 + [1.03] + [1.0] * 6}
NONE, PEAK = {"kind": "none"}, {"kind": "optimal", "objective": "peak"}


def steps_of(results, column):
    return results.timeseries.pivot(index="time", columns="policy", values=column)


@pytest.mark.slow
def test_at_equal_comfort_each_optimum_leads_at_its_objective():
    names = ["none", "standard", "priority", "optimal-bill", "optimal-peak"]
    results = run("yardsticks", policies=names)
    table = results.summary.set_index("policy")
    cut_mw = table.import_peak_mw["none"] - table.import_peak_mw
    assert table.deviation_rms_c[1:].to_numpy() == pytest.approx(0.55, rel=0.02)
    assert cut_mw["priority"] >= 0.9
    assert (table.saving_pct.idxmax(), cut_mw.idxmax()) == ("optimal-bill", "optimal-peak")
    assert table.plan_error_pct[-2:].max() < 0.2
    text = " ".join(run_findings(results))
    assert f"standard {100 * table.saving_pct['standard'] / table.saving_pct.max():.0f}%" in text
    assert f"priority {100 * cut_mw['priority'] / cut_mw.max():.0f}%" in text


@pytest.mark.parametrize("sizes", [[300], [100, 200]])
def test_priority_holds_the_peak_from_the_step_in_which_the_load_rises(sizes):
    ensembles = [{"units": units, "warmup_hours": 2} for units in sizes]
    usual_mw = run(
        small(EVENING | {"ensemble": ensembles}), policies=["none"]
    ).summary.import_peak_mw[0]
    policies = [NONE, {"kind": "priority", "peak_mw": usual_mw - 0.3}]
    results = run(small(EVENING | {"ensemble": ensembles, "policy": policies}))
    import_mw = steps_of(results, "import_mw")
    assert import_mw.priority[:24].equals(import_mw["none"][:24])
    assert import_mw.priority[24:36].max() == pytest.approx(usual_mw - 0.3, abs=0.01)
    assert import_mw.priority.max() < usual_mw - 0.29
    assert not warned(results, "could not hold")


def test_precooling_comes_before_the_rest_and_spares_the_houses():
    peak_mw = run(small(EVENING), policies=["none"]).timeseries.import_mw[:24].max() + 0.2
    plain = {"kind": "priority", "peak_mw": peak_mw}
    cooled = plain | {"name": "cooled", "precool_c": 1, "precool_hours": 1}
    results = run(small(EVENING | {"policy": [plain, cooled]}))
    indoors_c = steps_of(results, "t_indoor_mean_c")
    assert indoors_c.cooled[:12].equals(indoors_c.priority[:12])
    assert indoors_c.cooled.iloc[23] < indoors_c.priority.iloc[23] - 0.5
    assert results.summary.discomfort_kh[1] < results.summary.discomfort_kh[0]


def test_a_peak_that_comfort_does_not_allow_is_told_once():
    results = run(small({"policy": [{"kind": "priority", "peak_mw": 1}]}))
    assert sum("could not hold peak_mw = 1," in text for text in results.warnings) == 1


@pytest.mark.slow
def test_grid_aware_both_keep_the_limits_that_no_control_passes():
    aware = [{"kind": kind, "grid_aware": True} for kind in ("priority", "optimal")]
    table = run(Scenario.load("grid-aware").replace({"policy": [NONE, *aware]})).summary
    assert table.violation_hours[0] > 3
    assert (table.violation_hours[1:] <= 0.01 * 24).all()
    assert (table.vm_min_pu[1:] < 0.955).all()


def test_the_plan_is_that_of_least_squares_on_the_houses_equation():
    """With alike one-node houses the air is linear in the duties, and the cost a sum of squares."""
    values = homes(parameter_spread=0, units=1, noise_c=0, warmup_hours=0, comfort_c=9)
    values |= {"policy": [{"kind": "optimal", "comfort_weight": 0.2}], "time.hours": 4}
    steps = run(small(values)).timeseries
    planned = steps.p_planned_mw.to_numpy() / 0.0056
    count, kept = 27, np.exp(-0.25 / 4)  # the plan's six hours, and its margin
    price = np.array([40] * 8 + [200] * 8 + [40] * 11)
    lags = np.subtract.outer(np.arange(count), np.arange(count))
    per_duty_c = -(1 - kept) * 2 * 2.5 * 5.6 * np.tril(kept**lags)
    idle_c = 11.5 * (1 - kept ** np.arange(1, count + 1))
    pull_c = np.linalg.solve(per_duty_c.T, price * 0.0056 / (2 * 0.2))
    duty = lsq_linear(per_duty_c, -idle_c - pull_c, (0, 1)).x
    assert np.ptp(duty[2:16]) > 0.5
    assert planned[2:] == pytest.approx(duty[2:16], abs=0.01)  # the first two undo the start


@pytest.mark.parametrize(
    "values",
    [
        homes(house="detached", offline_share=0.3),
        COLD | {"time.start": "2024-01-15 15:00"},
        homes(house="detached", setpoint_daily_c=[24] * 17 + [23] * 7, decision_minutes=7),
        {"price.daily": [40, 40, 200] * 96},
    ],
)
def test_real_units_deliver_the_optimum_and_it_beats_standard(values):
    policies = [{"kind": "standard"}, {"kind": "optimal"}]
    values = values | homes(units=600, buses=[0]) | FINE | {"control.target_deviation_c": 0.7}
    standard, optimal = run(small(values | {"policy": policies})).summary.itertuples()
    assert optimal.deviation_rms_c == pytest.approx(0.7, rel=0.02)
    assert optimal.plan_error_pct < 2
    assert optimal.saving_pct > standard.saving_pct


def test_a_single_unit_is_not_rounded_off_and_offline_ones_are_planned_as_they_run():
    day = {"time.hours": 24, "control.replan_hours": 24, "price.value": 40}
    one = run(small(day | homes(units=1)), policies=["optimal"]).summary
    assert one.deviation_rms_c[0] < 0.5
    offline = run(small(homes(offline_share=1)), policies=["optimal"]).summary
    assert offline.saving_pct[0] == 0
    assert offline.plan_error_pct[0] < 3


def test_it_plans_within_a_cap():
    free, capped = (run(small(homes(p_max_mw=mw)), policies=["optimal"]) for mw in (None, 0.6))
    assert free.timeseries.p_planned_mw.max() > 0.7
    assert capped.timeseries.p_planned_mw.max() == pytest.approx(0.6, abs=1e-3)


def test_it_decides_nothing_from_later_truth():
    found = [
        run(
            small({"weather": {"daily": [34] * 18 + [late_c] * 6, "forecast": 34}}),
            policies=["optimal"],
        )
        for late_c in (34, 42)
    ]
    first, second = (results.timeseries.p_mw for results in found)
    assert first[:8].equals(second[:8])
    assert second[12:].sum() > 1.2 * first[12:].sum()


@pytest.mark.slow
def test_a_world_gives_what_a_scenario_does():
    scenario = small(
        EVENING | {"policy": [NONE, PEAK, {"kind": "priority", "target_deviation_c": 0.5}]}
    )
    found, expected = recorded(scenario), run(scenario)
    assert found.timeseries.p_mw.to_numpy() == pytest.approx(expected.timeseries.p_mw)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"kind": "priority"}, "has nothing to hold"),
        ({"kind": "optimal", "gamma": 1}, "has comfort_weight instead"),
        ({"kind": "optimal", "stagger_minutes": 30}, "cannot have stagger_minutes"),
        ({"kind": "optimal", "objective": "losses"}, "'bill' or 'peak'"),
    ],
)
def test_what_cannot_be_meant_is_refused(table, message):
    with pytest.raises(InputError, match=message):
        run(small({"policy": [table]}))


@pytest.mark.parametrize(
    "keys", [{"policy": "priority", "peak_mw": 1}, {"policy": "optimal", "objective": "peak"}]
)
def test_a_peak_needs_a_feeder(keys):
    with pytest.raises(InputError, match="Give one"):
        ensemble_outputs(**keys)
