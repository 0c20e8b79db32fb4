"""The planner's kernels against its numpy code."""

from dataclasses import replace

import numpy as np
import pytest
from both_ways import both_ways, kernels
from hypothesis import example, given, settings
from hypothesis import strategies as st
from support import COLD, KINDS, homes, run, small, started

import tcl_cosim
from tcl_cosim.common import compiled
from tcl_cosim.control import catalogue
from tcl_cosim.control.markov.expected_power import expected_power
from tcl_cosim.control.markov.iteration import plan_for_houses
from tcl_cosim.control.policies.base import softmax_step

pytest.importorskip("numba")
pytestmark = pytest.mark.slow

DRIFT = "tcl_cosim.control.markov.drift.ThermalDrift"
BACKWARD, FORWARD = (
    f"tcl_cosim.control.policies.planning.Problem.{way}" for way in ("backward", "forward")
)
NUMPY_PLANNING = BACKWARD, FORWARD, f"{DRIFT}._matrices"
HOUSES = {
    "one node": homes(house="one-node"),
    "a mass": homes(house="detached"),
    "backup heat": COLD,
    "backup heat and one node": COLD | homes(mass_coupling_kw_per_c=0, solar_aperture_m2=0),
    "both sides": COLD | homes(mode="auto", warmup_hours=6) | {"weather.daily": [0, 35] * 6},
    "variable speed": homes(house="detached-inverter")
    | {"weather.daily": [-9, 35] * 6, "sun.latitude": 40},
}
VARIATIONS = {
    "control.gamma": st.floats(-4.5, -1).map(lambda exponent: 10**exponent),
    "control.stagger_minutes": st.sampled_from([0, 10, 60]),
    "seed": st.integers(0, 1000),
    **homes(
        offline_share=st.sampled_from([0, 0.2]),
        override_rate=st.sampled_from([0, 3]),
        override_hours=st.sampled_from([0.5, 3]),
        decision_minutes=st.sampled_from([5, 15]),
        comfort_c=st.floats(1.8, 4),
        noise_c=st.floats(0, 0.5),
        softness_c=st.floats(0.05, 0.5),
        parameter_spread=st.sampled_from([0, 0.2]),
        setpoint_daily_c=st.just([21] * 17 + [23] * 7),
    ),
}


def horizon_of(scenario):
    """After half an hour in which tables were sent, and occupants could override."""
    dispatcher = started(scenario, 0)
    for _ in range(2):
        dispatcher.step()
    return dispatcher.coordinator.controllers[0].horizon()


def everything_planned(horizon):
    horizon.model.compiled = compiled.plans(long_work=False)
    rng = np.random.default_rng(0)
    first = plan_for_houses(horizon, np.zeros(horizon.steps))
    surcharged = first.horizon.plan(rng.uniform(0, 100, horizon.steps))
    plan, weights = surcharged.solution.plan, np.eye(horizon.steps)[3:-2]
    weights = horizon.model.stagger.met_within(weights)
    return {
        "tables": first.solution.plan.transitions,
        "distribution": first.solution.plan.distribution,
        "power": first.p_mw,
        "variance": first.variance,
        "power of the parts": first.parts_p_mw,
        "objective": first.objective(horizon.ahead.price, np.ones(horizon.steps)),
        "surcharged tables": plan.transitions,
        "surcharged objective": surcharged.surcharged_objective,
        "power if comfort shifts": expected_power(surcharged, comfort_shift=-1)[0],
        "covariance": surcharged.cost_covariance(weights),
    }


def assert_same(reference, found):
    for name, expected in reference.items():
        tolerance = 1e-9 * np.abs(expected).max() + 1e-15
        np.testing.assert_allclose(found[name], expected, rtol=0, atol=tolerance, err_msg=name)


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=4)
@given(house=st.sampled_from(list(HOUSES)), values=st.fixed_dictionaries({}, optional=VARIATIONS))
@example(house="backup heat", values=homes(override_rate=3) | {"control.stagger_minutes": 30})
@example(house="variable speed", values=homes(override_rate=3) | {"control.stagger_minutes": 10})
def test_plans_are_those_of_numpy(kind, house, values):
    values = (
        HOUSES[house] | homes(samples=20, warmup_hours=1) | values | {"policy": [{"kind": kind}]}
    )
    if house in ("both sides", "variable speed"):
        values.pop("ensemble.homes.setpoint_daily_c", None)
    horizon = horizon_of(small(values))
    assert_same(*both_ways(lambda: everything_planned(horizon), *NUMPY_PLANNING))


class Median(tcl_cosim.Policy):
    kind = "own"

    def log_weights(self, observations):
        with np.errstate(divide="ignore"):
            return np.log(np.median(observations, axis=0))


class Impatient(tcl_cosim.Policy):
    kind = "own"

    def bellman_step(self, observations, log_weights):
        return lambda q, gamma: softmax_step(log_weights, q, gamma / 2)


class FreeBackup(tcl_cosim.Policy):
    kind = "own"

    def log_weights(self, observations):
        return np.log(0.98 * observations.mean(axis=0) + 0.02 / 3)


@pytest.mark.parametrize(
    ("policy", "barred"),
    [(Median, NUMPY_PLANNING), (Impatient, [FORWARD]), (FreeBackup, [FORWARD])],
)
def test_a_users_policy_gets_the_kernels_that_cover_it(policy, barred, monkeypatch):
    monkeypatch.setattr(catalogue, "_registered", {})
    tcl_cosim.register_policy(policy)
    horizon = horizon_of(small(COLD | homes(samples=20) | {"policy": [{"kind": "own"}]}))
    assert_same(*both_ways(lambda: everything_planned(horizon), *barred))


@pytest.mark.parametrize("kind", ["standard", "wasserstein"])
def test_costs_that_are_not_finite_are_refused(kind):
    scenario = small(homes(house="detached", samples=20) | {"policy": [{"kind": kind}]})
    with kernels("on"):
        horizon = started(scenario, 0).coordinator.controllers[0].horizon()
    horizon = replace(horizon, power_mw=horizon.power_mw * np.nan)
    with pytest.raises(tcl_cosim.RunError, match="not finite"):
        plan_for_houses(horizon, np.zeros(horizon.steps))


UNCERTAIN = homes(house="detached", offline_share=0.1, override_rate=1, samples=20) | {
    "weather.error_sd": 1,
    "control.stagger_minutes": 30,
    "policy": [{"kind": "hybrid", "grid_aware": True}, {"kind": "setback"}, {"kind": "cycling"}],
    "ensemble.homes.p_max_mw": 0.33,
}
# Its search for the surcharge takes so many steps that it would magnify any rounding error.
STIFF = homes(house="detached", p_max_mw=0.22, decision_minutes=20, samples=20) | {
    "control.gamma": 1.5e-4
}
AGGREGATE = homes(model="aggregate", offline_share=0.2, samples=5)


@pytest.mark.parametrize("values", [UNCERTAIN, STIFF, AGGREGATE])
def test_a_run_has_the_same_results(values):
    reference, found = both_ways(
        lambda: run(small(values)), *NUMPY_PLANNING * (values != AGGREGATE)
    )
    for table in ("summary", "timeseries"):
        expected, own = (getattr(one, table).select_dtypes("number") for one in (reference, found))
        np.testing.assert_allclose(own.astype(float), expected.astype(float), rtol=1e-9, atol=1e-9)
