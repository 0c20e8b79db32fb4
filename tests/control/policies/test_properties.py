from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import KINDS, random_problem, unwarned

import tcl_cosim
from tcl_cosim import InputError, RunError, TclCosimWarning
from tcl_cosim.control.policies import planning
from tcl_cosim.control.policies.planning import cvar, realised_nats, usage
from tcl_cosim.control.policies.wasserstein import dense_rows

seeds, sizes = st.integers(0, 10**6), st.sampled_from([2, 3, 8])


def solve(policy, observations, cost, gamma=0.5, **options):
    with unwarned():
        return tcl_cosim.solve(policy, observations, cost, gamma=gamma, **options)


@pytest.mark.parametrize("policy", KINDS)
@given(seeds, sizes, st.sampled_from([1e-8, 1e-4, 1, 1e3, 1e6]), st.booleans())
def test_plans_are_finite_probabilities_at_any_gamma(policy, seed, states, gamma, with_zeros):
    observations, cost = random_problem(seed, states)
    if with_zeros:
        observations[:, 0, 1] = observations[0, 1, 0] = 0
        observations /= observations.sum(axis=2, keepdims=True)
    plan = solve(policy, observations, 100 * cost - 50, gamma)
    assert np.isfinite(plan.objective)
    assert plan.transitions.min() >= 0
    assert plan.transitions.sum(axis=2) == pytest.approx(1, abs=1e-12)
    assert plan.distribution.sum(axis=1) == pytest.approx(1, abs=1e-12)
    assert not with_zeros or not plan.transitions[:, 0, 1].any()


@pytest.mark.parametrize(
    ("policy", "option", "widening"),
    [
        ("wasserstein", "radius", [0, 0.003, 0.03, 0.1, 1]),
        ("moment", "mean_bound", [0, 0.002, 0.02, 0.2]),
        ("moment", "variance_factor", [0.5, 1, 1.5, 3]),
        ("robust", "mean_alpha", [0.5, 0.1, 0.001]),
        ("robust", "variance_alpha", [0.5, 0.1, 0.001]),
        ("hybrid", "eta", [1, 0.5, 0]),
    ],
)
@given(seeds, sizes)
def test_objective_never_falls_as_the_ambiguity_set_widens(policy, option, widening, seed, states):
    problem = random_problem(seed, states)
    objectives = [solve(policy, *problem, **{option: value}).objective for value in widening]
    assert np.diff(objectives).min() > -1e-7
    assert objectives[-1] > objectives[0]


@pytest.mark.parametrize("policy", KINDS[2:])
@given(seeds, sizes)
def test_with_no_variance_every_policy_is_standard(policy, seed, states):
    problem = random_problem(seed, states, spread=0)
    plan, standard = solve(policy, *problem), solve("standard", *problem)
    assert plan.objective == pytest.approx(standard.objective, abs=1e-9)
    assert plan.transitions == pytest.approx(standard.transitions, abs=1e-9)


@pytest.mark.parametrize("policy", ["moment", "wasserstein"])
@settings(max_examples=6)
@given(seeds, sizes, st.sampled_from([0.1, 2.0]))
def test_fast_solver_agrees_with_cvxpy(policy, seed, states, gamma):
    problem = random_problem(seed, states, samples=8, steps=2)
    fast, direct = (solve(policy, *problem, gamma, solver=solver) for solver in ("fast", "cvxpy"))
    assert fast.objective == pytest.approx(direct.objective, abs=1e-4)
    assert fast.transitions == pytest.approx(direct.transitions, abs=2e-3)


@given(seeds, sizes)
def test_standard_objective_is_its_realised_cost_under_the_mean(seed, states):
    observations, cost = random_problem(seed, states)
    plan = solve("standard", observations, cost)
    (nats,) = realised_nats(
        *usage(plan, np.ones(len(cost))), observations.mean(axis=0, keepdims=True)
    )
    assert (plan.distribution[1:] * cost).sum() + 0.5 * nats == pytest.approx(plan.objective)


@pytest.mark.slow
@given(seeds, st.sampled_from([3, 8]), st.sampled_from([0.01, 1.0]))
def test_wasserstein_steps_solved_together_are_those_solved_one_by_one(seed, states, gamma):
    observations, cost = random_problem(seed, states, steps=30)
    observations[:, 0, 2:] = 0  # a row for the other solver
    observations /= observations.sum(axis=2, keepdims=True)
    together = solve("wasserstein", observations, cost, gamma)
    with mock.patch.object(planning, "_JOINT_STEPS", 1):
        alone = solve("wasserstein", observations, cost, gamma)
    assert together.objective == pytest.approx(alone.objective, abs=1e-7)
    assert together.transitions == pytest.approx(alone.transitions, abs=1e-4)


def test_cvar_is_the_mean_of_the_dearest_twentieth():
    assert cvar(np.arange(100.0)) == pytest.approx(97)
    assert cvar(np.array([1.0, 3.0])) == pytest.approx(3)


def test_saturated_radius_is_told_and_changes_nothing():
    problem = random_problem(1)
    with pytest.warns(TclCosimWarning, match="saturated"):
        half = tcl_cosim.solve("wasserstein", *problem, gamma=0.5, radius=0.5)
    assert solve("wasserstein", *problem, radius=2).objective == pytest.approx(half.objective)


def test_solver_that_does_not_converge_raises(monkeypatch):
    monkeypatch.setattr(dense_rows, "_MAX_ITERATIONS", 2)
    monkeypatch.setattr(dense_rows, "_MAX_JOINT_ITERATIONS", 2)
    with pytest.raises(RunError, match="converge"):
        solve("wasserstein", *random_problem(1, 8), radius=0.02)


@pytest.mark.parametrize(
    ("policy", "change", "options", "message"),
    [
        ("standard", lambda o: 2 * o, {}, r"observations\[0, 0\] sums to 2"),
        ("standard", lambda o: o.swapaxes(1, 2), {}, "transpose"),
        ("standard", lambda o: -o, {}, "negative"),
        ("standard", lambda o: o * np.nan, {}, "not a finite number"),
        ("standard", lambda o: o[0], {}, r"shape \(N, n, n\)"),
        ("robust", lambda o: o[:1], {}, "at least 2 observations"),
        ("robust", lambda o: o, {"mean_alfa": 0.1}, "Did you mean 'mean_alpha'"),
        ("robst", lambda o: o, {}, "Did you mean 'robust'"),
        ("standard", lambda o: o, {"gamma": 0}, "gamma must be"),
        ("moment", lambda o: np.array([np.eye(4), np.eye(4)[::-1]]), {}, "state 0 can be reached"),
    ],
)
def test_bad_input_to_solve_is_explained(policy, change, options, message):
    observations, cost = random_problem(1)
    with pytest.raises(InputError, match=message):
        solve(policy, change(observations), cost, **options)
