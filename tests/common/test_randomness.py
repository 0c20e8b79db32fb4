"""A unit's random numbers depend only on its stream, its position and the interval."""

from copy import deepcopy

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from tcl_cosim.common.randomness import PerInterval, Streams, UnitDraws, normal_draws


@given(
    units=st.sampled_from([1, 7, 1000, 40_000]),
    first=st.integers(0, 10**6),
    intervals=st.integers(1, 40),
    every=st.sampled_from([None, 3]),
    draw=st.sampled_from([normal_draws, np.random.Generator.random]),
)
def test_numbers_drawn_in_blocks_are_those_drawn_one_interval_at_a_time(
    units, first, intervals, every, draw
):
    streams, part = Streams(5, "homes"), np.arange(units)[::-every] if every else slice(None)
    plain, numbers = PerInterval(streams.generator("noise")), range(first, first + intervals)
    expected = [draw(plain.at(k), out=np.empty(units))[part] for k in numbers]
    draws = UnitDraws(streams, "noise", draw, units, part if every else None)
    np.testing.assert_array_equal(draws.during(first, intervals), expected)
    twin = deepcopy(draws)
    draws.at(first + 500)
    np.testing.assert_array_equal([twin.at(k) for k in numbers], expected)
