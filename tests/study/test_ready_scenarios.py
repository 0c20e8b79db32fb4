"""What the README concludes from the ready scenarios."""

import pytest
from support import run

from tcl_cosim import Scenario


def summary(name, values):
    return run(Scenario.load(name).replace(values)).summary.set_index("policy")


@pytest.mark.parametrize("minutes", [5, 15])
def test_at_equal_discomfort_robust_saves_most_and_stresses_the_feeder_most(minutes):
    table = summary("summer-peak", {"time.step_minutes": minutes}).drop("none")
    assert table.discomfort_kh.to_numpy() == pytest.approx(0.35, rel=0.05)
    assert table.saving_pct.between(7, 10).all()
    assert table.saving_pct.idxmax() == table.peak_mw.idxmax() == "robust"
    assert table.vm_min_pu.idxmin() == "robust"
    assert table.vm_min_pu["robust"] < 0.95


@pytest.mark.parametrize("minutes", [5, 15])
def test_only_a_stagger_as_long_as_the_prices_interval_removes_the_spikes(minutes):
    table = summary("synchronisation", {"time.step_minutes": minutes}).drop("none")
    assert table.saving_pct.is_monotonic_decreasing
    assert table.peak_change_pct["stagger-0"] > 75
    assert table.peak_change_pct["stagger-30"] > 50
    assert table.peak_change_pct["stagger-60"] < 15


def test_the_programmes_are_compared_at_their_own_discomfort():
    table = summary("programmes", {})
    for programme, policy in (("setback", "standard"), ("cycling", "standard-mild")):
        assert table.discomfort_kh[policy] == pytest.approx(table.discomfort_kh[programme], rel=0.1)
        assert table.saving_pct[policy] > 1.5 * table.saving_pct[programme] > 0


def test_a_gamma_set_on_summer_peak_takes_effect():
    table = summary("summer-peak", {"control.gamma": 0.005}).drop("none")
    assert (table.gamma == 0.005).all()
    assert (table.discomfort_kh < 0.1).all()
