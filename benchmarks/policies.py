"""The fast solvers beside CVXPY, planning on summer-peak, and the cost of grid-aware plans."""

from dataclasses import replace
from functools import partial
from itertools import count

import numpy as np
from common import TWO_ENSEMBLES, best_of, row, seconds

import tcl_cosim
from tcl_cosim.common.randomness import vary
from tcl_cosim.control.markov.iteration import plan_for_houses
from tcl_cosim.control.policies.base import rules_of
from tcl_cosim.simulation.prepare import prepare
from tcl_cosim.studies.runner import run_policy


def solver(policy, samples=1000, steps=24, **options):
    """The paper's size: 8 states with dense rows."""
    rng = np.random.default_rng(0)
    observations = vary(rng.dirichlet(np.full(8, 3.0), 8), 0.15, samples, rng)
    cost = np.outer(1 + np.sin(np.arange(steps) / 4) ** 2, np.linspace(0, 0.2, 8))
    return partial(tcl_cosim.solve, policy, observations, cost, gamma=0.1, **options)


def against_cvxpy():
    solver("moment", 10, 1, solver="cvxpy")()  # importing CVXPY is not counted
    row("Policy", "fast", "CVXPY", "Ratio", "4× observations", "4× steps")
    for policy, timed_steps in (("moment", 24), ("wasserstein", 2)):
        works = {"base": solver(policy), "n": solver(policy, 4000), "t": solver(policy, steps=96)}
        fast = best_of(5, works)
        direct = seconds(solver(policy, steps=timed_steps, solver="cvxpy")) * 24 / timed_steps
        growth = (f"{fast[key] / fast['base']:.1f}×" for key in "nt")
        row(
            policy,
            f"{fast['base']:.3f} s",
            f"{direct:.1f} s",
            f"{direct / fast['base']:.0f}×",
            *growth,
        )


def horizons(study, policy):
    """With no key, so that each plan is really made."""
    controllers = study.fleets(policy).start().coordinator.controllers
    found = [controller.horizon() for controller in controllers]
    return [replace(own, solver=own.solver._replace(key=None)) for own in found]


def on_summer_peak():
    study = prepare(tcl_cosim.Scenario.load("summer-peak").replace({"control.gamma": 0.001}))

    def plan(policy, horizon):
        rules_of(policy, horizon.model.observations)
        plan_for_houses(horizon, np.zeros(horizon.steps), policy.kind != "none")

    works = {p.name: partial(plan, p.policy, *horizons(study, p)) for p in study.policies}
    times = best_of(7, works)
    row("Policy", "Planning", "Against standard")
    for name, spent in times.items():
        row(name, f"{spent:.3f} s", f"{spent / times['standard']:.1f}×")


def other_controllers():
    """Whole days of summer-peak with no power flow, and then with it."""
    kinds = "none", "standard", "optimal", "priority", "external"
    tables = [{"kind": kind, **({"peak_mw": 23.1} if kind == "priority" else {})} for kind in kinds]
    day = tcl_cosim.Scenario.load("summer-peak").replace({"control.gamma": 0.001, "policy": tables})
    seeds = count()  # so that no plan is remembered

    def planning(position):
        study = prepare(day.replace({"seed": next(seeds)}))
        dispatcher = study.fleets(study.policies[position]).start()
        assert dispatcher.ensembles[0].homes  # warmed up beforehand
        return seconds(lambda: dispatcher.coordinator.plan(0))

    def running(position):
        study = prepare(day.replace({"seed": next(seeds)}))
        return seconds(lambda: run_policy(study, study.policies[position]))

    plans = np.min([[planning(1), planning(2)] for _ in range(7)], axis=0)
    row("A day's plan", f"standard {plans[0]:.2f} s", f"optimal {plans[1] / plans[0]:.1f}×")
    runs = np.min([list(map(running, range(len(kinds)))) for _ in range(7)], axis=0)
    for kind, spent in zip(kinds, runs, strict=True):
        row(kind, f"{spent:.2f} s", f"{spent / runs[0]:.1f}× none")


def on_a_street(**ensemble):
    """One-node houses on a street that carries about a hundred."""
    street = {"source": "kerber-suburb", "voltage_limits": [0.9, 1.1], "phases": 1}
    return {"grid": street, "ensemble": [ensemble], "control.violation_chance": 0.05}


GRID_AWARE = {
    "grid-aware": {},
    "two ensembles on IEEE 33": TWO_ENSEMBLES,
    "1,500 units, which do not fit": {"ensemble.homes.units": 1500},
    "2,500 units": {"ensemble.homes.units": 2500},
    "Kerber, 100 one-node houses, which fit": on_a_street(units=100),
    "Kerber, 250": on_a_street(units=250),
    "Kerber, 1,000": on_a_street(units=1000),
    "Kerber, 30,000": on_a_street(units=30_000),
    "a cap of 0 MW": on_a_street(units=100, p_max_mw=0),
}


def grid_aware():
    row("Case", "Grid-aware plan", "In unconstrained plans")
    for name, values in GRID_AWARE.items():
        study = prepare(
            tcl_cosim.Scenario.load("grid-aware").replace({"control.grid_aware": True} | values)
        )
        found = horizons(study, study.policies[1])
        times = best_of(
            3,
            {
                "free": lambda found=found: [plan_for_houses(h, np.zeros(h.steps)) for h in found],
                "aware": lambda s=study: s.fleets(s.policies[1]).start().coordinator.plan(0),
            },
        )
        row(name, f"{times['aware']:.2f} s", f"{times['aware'] / times['free']:.0f}")


if __name__ == "__main__":
    against_cvxpy()
    on_summer_peak()
    other_controllers()
    grid_aware()
