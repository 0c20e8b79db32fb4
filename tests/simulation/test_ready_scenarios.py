"""What the ready scenarios are there to show."""

import pytest
from support import run

from tcl_cosim import Scenario


def summary(name, values):
    return run(Scenario.load(name).replace(values)).summary.set_index("policy")


@pytest.mark.slow
@pytest.mark.parametrize("minutes", [5, 15])
def test_at_equal_deviation_the_policies_save_alike_and_hardly_cut_the_peak(minutes, summer_peak):
    own = summer_peak.summary.set_index("policy")
    table = own if minutes == 5 else summary("summer-peak", {"time.step_minutes": minutes})
    none, table = table.loc["none"], table.drop("none")
    assert table.deviation_rms_c.to_numpy() == pytest.approx(0.5, rel=0.02)
    assert table.saving_pct.between(9.2, 11.2).all()
    assert table.discomfort_kh.idxmin() == "robust"
    assert table.import_peak_change_pct.between(-2, 0).all()
    assert (table.vm_min_pu > none.vm_min_pu).all()


@pytest.mark.slow
@pytest.mark.parametrize("minutes", [5, 15])
def test_an_hours_stagger_keeps_the_limits_that_a_fleet_in_step_breaks(minutes):
    table = summary("synchronisation", {"time.step_minutes": minutes}).drop("none")
    assert table.saving_pct.is_monotonic_decreasing
    assert table.peak_change_pct["stagger-0"] > 14
    assert table.peak_change_pct["stagger-60"] < 6
    assert not table.within_limits["stagger-0"]
    assert table.within_limits["stagger-60"]


@pytest.mark.slow
@pytest.mark.parametrize("minutes", [5, 15])
def test_in_winter_a_setback_ends_in_backup_heat(minutes):
    scenario = Scenario.load("winter-peak").replace({"time.step_minutes": minutes})
    results = run(scenario, policies=["none", "standard", "setback"])
    none, standard, setback = results.summary.trafo_loading_max_pct
    assert 100 < standard < none < setback - 25
    steps = results.timeseries.query("policy == 'setback'").set_index("time")
    assert steps.p_mw.idxmax().hour == 9
    assert results.warnings == []


def test_a_setback_within_the_backups_threshold_adds_no_load():
    scenario = Scenario.load("winter-peak").replace({"policy.setback.offset_c": 1})
    none, setback = run(scenario, policies=["none", "setback"]).summary.trafo_loading_max_pct
    assert setback <= none


@pytest.mark.slow
def test_the_programmes_are_compared_at_one_deviation():
    table = run("programmes", policies=["standard", "setback", "cycling"]).summary
    assert table.deviation_rms_c.to_numpy() == pytest.approx(0.6, rel=0.02)
    assert table.saving_pct[0] > 1.25 * table.saving_pct[1:].max() > 0


@pytest.mark.slow
def test_a_gamma_set_on_summer_peak_takes_effect():
    table = summary("summer-peak", {"control.gamma": 0.005}).drop("none")
    assert (table.gamma == 0.005).all()
    assert (table.discomfort_kh < 0.1).all()


@pytest.mark.slow
def test_on_the_uncertain_day_the_programmes_plan_to_save_as_much_as_the_policies():
    """benchmarks/uncertainty.py runs the whole sweep."""
    table = run("uncertain-day", policies=["robust", "setback", "cycling"]).summary
    assert table.saving_planned_pct.to_numpy() == pytest.approx(10, rel=0.03)
    assert table.strength[1:].between([1.5, 0.15], [3, 0.45]).all()
    assert table.overrides_pct[0] < table.overrides_pct[1:].min()


def test_on_the_summers_hottest_days_events_relieve_the_cable():
    days = {"time.start": "2024-07-15", "time.hours": 96}
    scenario = Scenario.load("event-days").replace(days)
    none, priority = run(scenario, policies=["none", "priority"]).summary.itertuples()
    assert 1 <= none.days_past_limit <= priority.events < 4
    assert priority.within_limits


@pytest.mark.slow
def test_a_longer_restart_lowers_the_pickup_and_leaves_the_homes_colder():
    table = summary("cold-load-pickup", {"time.hours": 12})
    assert (table.unserved_home_hours == 73 * 3).all()
    assert table.trafo_loading_max_pct.diff().max() < -30
    assert table.discomfort_kh.is_monotonic_increasing


@pytest.mark.slow
def test_dimming_that_ends_by_the_clock_moves_the_peak_and_raises_it():
    loading_pct = summary("dimming", {"time.hours": 12}).watched_loading_max_pct
    assert loading_pct["two-hours"] > loading_pct["none"] > loading_pct["by-loading"] + 30
