import cvxpy as cp
import numpy as np
import pytest
from support import horizons_of, run, small, started, warned

from tcl_cosim.control.limits import Limits
from tcl_cosim.control.markov.congestion import dual
from tcl_cosim.control.markov.congestion.dual import Dual
from tcl_cosim.control.markov.congestion.surcharges import DualMemory, plan_within_limits
from tcl_cosim.control.markov.horizon import Horizon
from tcl_cosim.simulation.comparison import compare
from tcl_cosim.simulation.prepare import prepare
from tcl_cosim.studies.runner import one_by_one

HOUSES = {"model": "aggregate", "samples": 5, "states": 4, "decision_minutes": 30}


class FixedLimit:
    def __init__(self, slope, bound_mw):
        self.slope, self.bound_mw = slope, bound_mw

    def linearise(self, operation):
        steps = len(operation.p_mw)
        slope = np.tile(self.slope, (steps, 1))
        return Limits(np.arange(steps), np.zeros(steps, int), slope, np.full(steps, self.bound_mw))


def solve_directly(horizons, limit):
    """The constrained problem over occupancies of (step, state, choice)."""
    total, constraints, powers = 0, [], []
    for horizon in horizons:
        default, arriving, power = (
            horizon.model.observations.mean(axis=0),
            horizon.start.distribution,
            [],
        )
        for price, power_mw in zip(horizon.ahead.price, horizon.power_mw, strict=True):
            x = cp.Variable(default.shape, nonneg=True)
            leaving = cp.sum(x, axis=1)
            usual = cp.multiply(default, leaving[:, None])
            nats = cp.sum(cp.rel_entr(x[default > 0], usual[default > 0]))
            constraints += [leaving == arriving, cp.multiply(x, default == 0) == 0]
            power.append(cp.sum(cp.multiply(x, power_mw)))
            total += (
                price * power[-1] * horizon.interval_h
                + horizon.homes.units * horizon.solver.gamma * nats
            )
            arriving = cp.sum(x, axis=0)
        powers.append(cp.hstack(power))
    limited = sum(s * p for s, p in zip(limit.slope, powers, strict=True)) <= limit.bound_mw
    problem = cp.Problem(cp.Minimize(total), [*constraints, limited])
    problem.solve(cp.CLARABEL, max_step_fraction=0.8)
    assert problem.status == "optimal"
    return problem.value, [power.value for power in powers], limited.dual_value


def test_two_ensembles_under_one_limit_match_the_problem_solved_in_cvxpy():
    ensembles = [{"name": "a", "units": 200, **HOUSES}, {"name": "b", "units": 100, **HOUSES}]
    horizons = horizons_of(started(small({"ensemble": ensembles, "control.gamma": 0.01}), 1, 1800))
    free = np.array([1, 0.6]) @ [h.plan(np.zeros(h.steps)).p_mw for h in horizons]
    limit = FixedLimit([1, 0.6], (free.max() + free.min()) / 2)

    schedules, warnings = plan_within_limits(Dual(horizons, 0, 1800), limit, 0.05, DualMemory())
    objective, powers, multipliers = solve_directly(horizons, limit)
    assert not warnings
    assert multipliers.max() > 10
    for schedule, power, slope in zip(schedules, powers, limit.slope, strict=True):
        assert schedule.p_mw == pytest.approx(power, abs=5e-4)
        assert schedule.surcharge == pytest.approx(slope * multipliers / 0.5, abs=1.5)
    found = sum(s.objective(s.horizon.ahead.price, np.ones(len(free))) for s in schedules)
    assert found == pytest.approx(objective, rel=3e-4)


def street(units, **more):
    grid = {"source": "kerber-suburb", "voltage_limits": [0.9, 1.1]}
    aware = {"kind": "standard", "grid_aware": True}
    return small({"grid": grid, "ensemble.homes.units": units, "policy": [aware], **more})


@pytest.mark.slow
@pytest.mark.parametrize(("units", "phases"), [(600, 3), (30_000, 1)])
def test_hopeless_limits_are_told(units, phases):
    results = run(street(units, **{"grid.phases": phases}))
    assert warned(results, "was past a limit in 16 of 16 steps.")
    assert results.summary.peak_change_pct[0] < 0


def test_a_hopeless_cap_is_told_after_a_few_plans(monkeypatch):
    plans, plan = [], Horizon.plan
    monkeypatch.setattr(Horizon, "plan", lambda *given: plans.append(1) or plan(*given))
    results = run(small({"ensemble.homes.p_max_mw": 0.05}), policies=["standard"])
    assert warned(results, "No plan can meet the limits, and")
    assert len(plans) <= 4
    assert results.summary.peak_change_pct[0] < 0


def test_a_plan_that_runs_out_of_work_is_told_and_still_keeps_the_limits(monkeypatch):
    scenario = street(115, **{"time.step_minutes": 5})
    settled = run(scenario)
    monkeypatch.setattr(dual, "_MOST_PASSES", 1)
    hurried, blind = run(scenario), run(scenario.replace({"policy": [{"kind": "standard"}]}))
    assert warned(hurried, "Units are held off")
    assert not warned(settled, "Units are held off")
    hours = [results.summary.violation_hours[0] for results in (settled, hurried, blind)]
    assert 0 == hours[0] == hours[1] < hours[2]
    assert hurried.summary.plan_error_pct[0] > 2 * settled.summary.plan_error_pct[0]
    assert hurried.summary.peak_mw[0] < 0.7 * blind.summary.peak_mw[0]


def test_planning_shows_in_the_progress():
    labels = []
    list(compare(prepare(street(115)), one_by_one, progress=lambda label, *_: labels.append(label)))
    assert len({label for label in labels if label.startswith("standard (planning, ")}) > 3
