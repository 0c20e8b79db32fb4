from itertools import groupby

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import hot_day, run, small

from tcl_cosim.simulation.metrics.summary import highest_hour
from tcl_cosim.simulation.metrics.violations import Violations
from tcl_cosim.simulation.prepare import prepare


def longest(flags):
    return max((len(list(group)) for flag, group in groupby(flags) if flag), default=0)


def test_a_violations_longest_time_is_that_in_the_stored_voltages():
    results = run(hot_day(15), policies=["standard"])
    low = results.violations.query("violation == 'undervoltage'")
    assert (low.longest_minutes < 60 * low.hours).any()
    for row in low.itertuples():
        vm_pu = results.buses.vm_pu[results.buses.bus == row.index]
        assert row.longest_minutes == 5 * longest(vm_pu < 0.95)


@pytest.fixture(scope="module")
def study():
    return prepare(small())


@given(blocks=st.lists(st.text("+-?", min_size=1, max_size=6), min_size=1, max_size=5))
def test_neither_a_new_block_nor_a_failed_step_ends_a_violation(study, blocks):
    violations = Violations(study)
    for index, block in enumerate(blocks):
        signs = np.array(list(block))
        stress = np.full((len(block), len(violations.stress)), -np.inf)
        stress[signs == "+", 3] = 1
        violations.add(len("".join(blocks[:index])), stress, signs != "?")
    expected = 15 * longest(sign == "+" for sign in "".join(blocks) if sign != "?")
    assert violations.of_limits(np.array([3, 4])).longest_minutes.tolist() == [expected, 0]


@given(st.lists(st.floats(0, 9), min_size=1, max_size=20), st.sampled_from([5, 7, 25, 60, 90]))
def test_the_hourly_peak_is_the_highest_mean_of_sixty_minutes(p_mw, minutes):
    each = np.repeat(p_mw, minutes)
    means = [each[first : first + 60].mean() for first in range(len(each) - 59)]
    found = highest_hour(np.array(p_mw), minutes / 60)
    assert found == pytest.approx(max(means, default=np.nan), abs=1e-9, nan_ok=True)
