"""Cases solved directly with SciPy and CVXPY."""

import json

import numpy as np
import pytest
from support import DATA, unwarned

import tcl_cosim

CASES = [
    pytest.param(case, expected, solver, id=f"{case['name']}-{expected['policy']}-{i}-{solver}")
    for case in json.loads((DATA / "policies.json").read_text())
    for i, expected in enumerate(case["expected"])
    for solver in (["fast", "cvxpy"] if expected["policy"] in ("moment", "wasserstein") else [None])
]


@pytest.mark.slow
@pytest.mark.parametrize(("case", "expected", "solver"), CASES)
def test_plan_matches_the_reference(case, expected, solver):
    policy, options = (
        expected["policy"],
        expected["options"] | ({"solver": solver} if solver else {}),
    )
    with unwarned():
        plan = tcl_cosim.solve(
            policy,
            case["observations"],
            case["cost"],
            gamma=case["gamma"],
            initial=case["initial"],
            **options,
        )
    dispatch = plan.distribution[1:] @ case["power"]
    if policy == "wasserstein":
        assert (
            expected["objective"] - 1e-4 <= plan.objective <= expected["objective_relaxed"] + 1e-4
        )
        errors = [
            np.abs(dispatch - expected[key]).max() for key in ("dispatch", "dispatch_relaxed")
        ]
        assert min(errors) <= 2e-3
    else:
        tolerance = 1e-4 if policy == "moment" else 1e-8
        assert plan.objective == pytest.approx(expected["objective"], abs=tolerance)
        assert dispatch == pytest.approx(expected["dispatch"], abs=tolerance)
