import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import run, small, unwarned

import tcl_cosim
from tcl_cosim.studies.search import largest_within

SEARCH = {"hosting.seeds": 3, "hosting.confidence": 0.5, "hosting.resolution": 50}


@pytest.mark.slow
def test_capacity_is_what_a_plain_scan_finds():
    results = tcl_cosim.hosting(small(SEARCH), "out", workers=2)
    scanned = {}
    for seed in (1, 2, 3):
        for units in range(50, 3000, 50):
            scan = run(small({"ensemble.homes.units": units}), seed=seed)
            for row in scan.violations.drop_duplicates("policy").itertuples():
                scanned.setdefault((row.policy, seed), (units - 50, row.index, row.worst_time))
            if not scan.summary.within_limits.any():
                break
    found = {
        (r.policy, r.seed): (r.units, r.index, r.worst_time) for r in results.seeds.itertuples()
    }
    assert found == scanned
    for row in results.summary.itertuples():
        assert row.units == np.median([scanned[row.policy, seed][0] for seed in (1, 2, 3)])
    assert results.summary.units[0] > results.summary.units[1] > 0


@given(st.integers(0, 5000), st.integers(0, 5000), st.sampled_from([0.3, 1, 4]))
def test_the_search_finds_the_edge_of_any_rising_stress(edge, guess, power):
    assert largest_within(lambda n: n**power - (edge + 0.5) ** power, guess, 4000) == min(
        edge, 4000
    )


def test_a_feeder_that_fails_with_no_units_is_said_to():
    with pytest.warns(tcl_cosim.TclCosimWarning, match="with no units at all: bus 11 falls"):
        results = tcl_cosim.hosting(small(SEARCH | {"grid.load_scale": 1}), "out")
    assert results.summary.units.tolist() == [0, 0]


@pytest.mark.usefixtures("cases_run_here")
def test_a_search_that_reaches_max_units_does_not_claim_a_limit():
    with unwarned():
        results = tcl_cosim.hosting(small(SEARCH | {"hosting.max_units": 100}), "out", workers=1)
    assert results.summary.units.tolist() == [100, 100]
    assert not results.summary.limit_found.any()


def test_too_few_seeds_for_the_confidence_are_refused():
    with pytest.raises(tcl_cosim.InputError, match="needs at least 19 seeds"):
        tcl_cosim.hosting(small({"hosting.seeds": 18}))
