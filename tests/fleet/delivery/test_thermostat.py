import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm
from support import hot_day, run

from tcl_cosim.fleet.delivery.thermostat import Bins, observe
from tcl_cosim.fleet.devices.house_keys import Houses


def table(**keys):
    """`(running, bins, choices)` on a day with no offset, and the bins' centres."""
    houses = Houses(offset_sd_c=0, spread=0, **keys)
    bins = Bins(houses)
    return observe(houses, bins, 1, np.random.default_rng(0)).reshape(2, -1, 2), bins.centres_c


def test_over_five_minutes_the_edges_are_blurred_by_a_normal_distribution():
    (idle, running), centres_c = table()
    free = np.abs(centres_c) < 2
    assert idle[free, 1] == pytest.approx(norm.cdf(centres_c[free], 0.5, 0.25), rel=1e-12, abs=0)
    assert running[free, 0] == pytest.approx(norm.sf(centres_c[free], -0.5, 0.25), rel=1e-12, abs=0)
    assert (idle[~free, 1] == (centres_c[~free] > 0)).all()
    assert (running[~free, 1] == (centres_c[~free] > 0)).all()


@given(st.integers(6, 3600), st.floats(0.15, 2))
def test_the_chance_of_staying_for_five_minutes_does_not_depend_on_the_interval(seconds, softness):
    usual, centres_c = table(softness_c=softness)
    other, _ = table(softness_c=softness, decision_minutes=seconds / 60)
    assert other.sum(axis=2) == pytest.approx(1)
    assert other[:, np.abs(centres_c) < 2].min() > 0
    for state in (0, 1):
        stays = other[state, :, state] ** (300 / seconds)
        assert stays == pytest.approx(usual[state, :, state], abs=1e-12)


@pytest.mark.slow
def test_deciding_every_minute_changes_starts_and_saving_little():
    slow, fast = (
        run(hot_day(5, {"ensemble.homes.decision_minutes": minutes}), policies=["standard"]).summary
        for minutes in (5, 1)
    )
    assert fast.starts_per_unit_day[0] == pytest.approx(slow.starts_per_unit_day[0], rel=0.15)
    assert fast.saving_pct[0] == pytest.approx(slow.saving_pct[0], rel=0.2)
