"""What the README concludes from the ready scenarios."""

import pytest
from support import run

from tcl_cosim import Scenario


def summary(name, values):
    return run(Scenario.load(name).replace(values)).summary.set_index("policy")


@pytest.mark.parametrize("minutes", [5, 15])
def test_at_equal_discomfort_robust_saves_most_and_has_the_highest_peak(minutes, summer_peak):
    own = summer_peak.summary.set_index("policy")
    table = own if minutes == 5 else summary("summer-peak", {"time.step_minutes": minutes})
    none, table = table.loc["none"], table.drop("none")
    assert table.discomfort_kh.to_numpy() == pytest.approx(0.35, rel=0.05)
    assert table.saving_pct.between(10, 20).all()
    assert table.saving_pct.idxmax() == table.peak_mw.idxmax() == "robust"
    assert (table.peak_mw > none.peak_mw).all()
    assert (table.vm_min_pu > none.vm_min_pu).all()


@pytest.mark.parametrize("minutes", [5, 15])
def test_an_hours_stagger_keeps_the_limits_that_a_fleet_in_step_breaks(minutes):
    table = summary("synchronisation", {"time.step_minutes": minutes}).drop("none")
    assert table.saving_pct.is_monotonic_decreasing
    assert table.peak_change_pct["stagger-0"] > 14
    assert table.peak_change_pct["stagger-60"] < 6
    assert not table.within_limits["stagger-0"]
    assert table.within_limits["stagger-60"]


@pytest.mark.parametrize("minutes", [5, 15])
def test_in_winter_a_setback_ends_in_backup_heat(minutes):
    scenario = Scenario.load("winter-peak").replace({"time.step_minutes": minutes})
    results = run(scenario, policies=["none", "standard", "setback"])
    none, standard, setback = results.summary.trafo_loading_max_pct
    assert 100 < standard < none < setback - 25
    steps = results.timeseries.query("policy == 'setback'").set_index("time")
    assert steps.p_mw.idxmax().hour == 9
    assert results.warnings == []


def test_the_programmes_are_compared_at_their_own_discomfort():
    table = run("programmes", policies=["setback", "standard", "cycling", "standard-mild"]).summary
    table = table.set_index("policy")
    for programme, policy in (("setback", "standard"), ("cycling", "standard-mild")):
        assert table.discomfort_kh[policy] == pytest.approx(table.discomfort_kh[programme], rel=0.1)
        assert table.saving_pct[policy] > 1.25 * table.saving_pct[programme] > 0


def test_a_gamma_set_on_summer_peak_takes_effect():
    table = summary("summer-peak", {"control.gamma": 0.005}).drop("none")
    assert (table.gamma == 0.005).all()
    assert (table.discomfort_kh < 0.1).all()


def test_on_the_uncertain_day_the_programmes_plan_to_save_as_much_as_the_policies():
    """benchmarks/uncertainty.py runs the whole sweep."""
    table = run("uncertain-day", policies=["robust", "setback", "cycling"]).summary
    assert table.saving_planned_pct.to_numpy() == pytest.approx(10, rel=0.03)
    assert table.strength[1:].between([1.5, 0.2], [3, 0.5]).all()
    assert table.overrides_pct[0] < table.overrides_pct[1:].min()
