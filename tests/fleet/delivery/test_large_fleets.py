"""Blocks and remembered work change no result."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import COLD, homes, run, small

from tcl_cosim.common import compiled
from tcl_cosim.common.randomness import Streams, normal_draws
from tcl_cosim.common.result_cache import ResultCache
from tcl_cosim.control.markov import iteration, thermal_model
from tcl_cosim.control.markov.controller import MarkovController
from tcl_cosim.control.markov.horizon import Schedule
from tcl_cosim.fleet.delivery import simulated_homes
from tcl_cosim.fleet.devices import meters


@pytest.mark.slow
@pytest.mark.parametrize(
    "values",
    [
        homes(house="detached") | {"control.target_discomfort_kh": 0.2},
        COLD | homes(offline_share=0.2, override_rate=1, p_max_mw=0.6),
        homes(house="detached", override_rate=1, decision_minutes=7) | {"time.hours": 3},
        homes(house="detached") | {"time.hours": 5, "control.replan_hours": 1.7},
    ],
)
def test_the_shortcuts_give_what_the_plain_way_does(values, monkeypatch):
    scenario = small({"control.stagger_minutes": 30, "time.hours": 2} | values)
    with monkeypatch.context() as plain:
        plain.setattr(simulated_homes, "_WARM_FLEETS", ResultCache(0))
        plain.setattr(thermal_model, "_FRESH", ResultCache(0))
        plain.setattr(MarkovController, "most_followed", lambda self, horizon: horizon.steps)
        plain.setattr(iteration, "_FIRST_PLANS", ResultCache(0))
        plain.setattr(Schedule, "cut", lambda self, steps: self)
        expected = run(scenario)
    for module in (compiled, meters):
        monkeypatch.setattr(module, "BLOCK", 64)
    found = run(scenario)
    for table in ("summary", "timeseries"):
        pd.testing.assert_frame_equal(getattr(found, table), getattr(expected, table), rtol=1e-7)


def test_a_large_fleets_noise_is_normal_and_contains_a_smaller_ones():
    few, more, most = (
        normal_draws(Streams(1, "").generator(""), np.empty(n)) for n in (9, 7001, 400_000)
    )
    assert np.array_equal(few, most[:9])
    assert np.array_equal(more, most[:7001])
    assert stats.kstest(most, "norm").pvalue > 0.01
    assert (most.var(), (most**4).mean()) == pytest.approx((1, 3), rel=0.015)
    for apart in (1, 2, 3, 4):  # four share one word of random bits
        assert abs(most[apart:] @ most[:-apart]) < 4 * len(most) ** 0.5
