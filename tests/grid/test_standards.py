import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tcl_cosim.grid.apportionment import apportion
from tcl_cosim.grid.standards import En50160, ansi_verdict


@pytest.mark.parametrize(
    ("vn_kv", "lowest", "highest", "verdict"),
    [
        (0.4, 0.95, 1.05, "A"),
        (0.4, 0.92, 1.0, "B"),
        (0.4, 1.0, 1.055, "B"),
        (0.4, 0.91, 1.0, "fail"),
        (20, 0.98, 1.0, "A"),
        (20, 0.96, 1.0, "B"),
        (20, 0.94, 1.0, "fail"),
    ],
)
def test_ansi_ranges(vn_kv, lowest, highest, verdict):
    assert ansi_verdict(*(np.array([value]) for value in (vn_kv, lowest, highest))) == verdict


@pytest.mark.parametrize(
    ("vn_kv", "level", "steps", "verdict"),
    [
        (0.4, 0.88, 100, "pass"),
        (0.4, 0.88, 102, "fail"),
        (0.4, 0.84, 2, "fail"),
        (0.4, 0.84, 1, "pass"),  # its 10-minute mean is 0.92
        (0.4, 1.11, 2, "fail"),
        (20, 1.11, 20, "pass"),
        (20, 1.11, 22, "fail"),
    ],
)
def test_en_50160_over_a_week_of_five_minute_steps(vn_kv, level, steps, verdict):
    voltages, judge = np.ones((2016, 1)), En50160(np.array([vn_kv]), 300)
    voltages[990 : 990 + steps] = level
    judge.add(voltages[:1000])
    judge.add(voltages[1000:])
    assert judge.verdict() == verdict


@pytest.mark.parametrize(
    ("unbalance_pct", "steps", "verdict"),
    [(2.1, 100, "pass"), (2.1, 102, "fail"), (1.9, 999, "pass")],
)
def test_en_50160_allows_two_per_cent_of_unbalance_most_of_the_week(unbalance_pct, steps, verdict):
    unbalance, judge = np.zeros((2016, 1)), En50160(np.array([0.4]), 300, phases=3)
    unbalance[:steps] = unbalance_pct
    judge.add(np.ones((2016, 3)), unbalance)
    assert judge.verdict() == verdict


@given(st.integers(1, 500), st.lists(st.integers(0, 50), min_size=1, max_size=8).filter(any))
def test_dealing_is_proportional_and_adding_a_unit_moves_no_other(units, weights):
    weights = np.array(weights, dtype=float)
    places = apportion(units, weights)
    counts = np.bincount(places, minlength=len(weights))
    assert counts == pytest.approx(units * weights / weights.sum(), abs=1.5)
    assert not counts[weights == 0].any()
    assert (apportion(units + 1, weights)[:-1] == places).all()
