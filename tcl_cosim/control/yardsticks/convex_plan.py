"""The convex program of `optimal`, over the duties of each ensemble's `LinearFleet`.

    minimise  bill or peak  +  weight · Σ units · hours · (air's excess)²  +  penalties

The penalties are on passing the comfort limits, the caps, the targets and the feeder's limits, so
that there is always a plan.
"""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple, cast

import numpy as np
from scipy import sparse

from ...common.arrays import Array
from ...errors import RunError
from ...fleet.ensembles.ensemble import Ensemble
from ..limits import Limits
from .linear_fleet import LinearFleet

_PAST_COMFORT_K = 100.0  # a kelvin past the limit weighs as much as this many K²
_OVER_COMFORT = 3.0  # a limit on power gives way after the comfort limits


class DutyPlan(NamedTuple):
    """The ensemble's power `(T,)`, and for the groups that obey: the excess of their air
    `(T + 1, groups)`, their compressors' duty `(T, groups)`, and that of any backup heat.
    """

    p_mw: Array
    air_c: Array
    duty: Array
    backup: Array | None


class Peak(NamedTuple):
    """The import is `offset_mw + slope·p` in each step. A peak below `floor_mw` gains nothing."""

    offset_mw: Array
    slope: Array
    floor_mw: float


def solve_duties(
    ensembles: Sequence[Ensemble],
    fleets: Sequence[LinearFleet],
    on_steps: Sequence[sparse.csr_array],
    weight: float,
    limits: Limits | None,
    peak: Peak | None,
) -> list[DutyPlan]:
    """Minimise the `peak` in kW, or without one the bill.

    `on_steps` take each fleet's blocks to the steps of the `limits` and the `peak`.
    """
    import cvxpy as cp

    cost: Any = 0
    constraints, plans, misses, kelvin_per_mwh = [], [], [], 0.0
    for ensemble, fleet in zip(ensembles, fleets, strict=True):
        plan, physics = dynamics(fleet)
        device, unit_hours = ensemble.setup.device, fleet.units[fleet.obeying] * fleet.hours
        off_c = plan.air_c[1:] - fleet.usual_c[:, fleet.obeying]
        past_c = cp.pos(cp.abs(off_c) - (device.comfort_c - device.deadband_c / 2))
        cost += weight * cp.sum_squares(off_c @ sparse.diags(np.sqrt(unit_hours)))
        cost += weight * _PAST_COMFORT_K * cp.sum(past_c @ unit_hours)
        cost += 0 if peak else fleet.hours * fleet.mean(fleet.price) @ plan.p_mw
        misses += _misses_mwh(ensemble, fleet, plan.p_mw)
        kelvin_per_mwh = max(kelvin_per_mwh, fleet.kelvin_per_mwh)
        constraints += physics
        plans.append(plan)
    stepped = [matrix @ plan.p_mw for matrix, plan in zip(on_steps, plans, strict=True)]

    def rows_mw(slope: Array, steps: Array) -> Any:
        return sum(cp.multiply(slope[:, e], p_mw[steps]) for e, p_mw in enumerate(stepped))

    if peak and len(solved := np.flatnonzero(~np.isnan(peak.offset_mw))):
        above_mw = peak.offset_mw[solved] - peak.floor_mw + rows_mw(peak.slope[solved], solved)
        cost += 1000 * cp.pos(cp.max(above_mw))
    if limits and len(limits.step):
        over_mw = cp.pos(rows_mw(limits.slope, limits.step) - limits.bound_mw)
        misses.append(cp.sum(over_mw) * ensembles[0].step_s / 3600)
    dearest = 1000 / fleets[0].hours if peak else max(np.abs(f.price).max() for f in fleets)
    cost += _OVER_COMFORT * (dearest + weight * _PAST_COMFORT_K * kelvin_per_mwh) * sum(misses)
    problem = cp.Problem(cp.Minimize(cost / sum(e.homes.units for e in ensembles)), constraints)
    if not solve(problem):
        raise RunError("'optimal' found no plan. Check the scale of comfort_weight and the prices.")
    return [
        DutyPlan(
            np.maximum(p_mw.value, 0),
            air_c.value,
            duty.value,
            None if backup is None else backup.value,
        )
        for p_mw, air_c, duty, backup in cast(Any, plans)
    ]


def solve(problem: Any) -> bool:
    """Whether a solution was found."""
    import cvxpy as cp

    with warnings.catch_warnings(), suppress(cp.SolverError):
        warnings.simplefilter("ignore")
        problem.solve(cp.CLARABEL, canon_backend=cp.SCIPY_CANON_BACKEND)
    return problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE)


def dynamics(fleet: LinearFleet) -> tuple[DutyPlan, list[Any]]:
    """A plan of CVXPY's expressions, and the constraints between them."""
    import cvxpy as cp

    (steps, kinds, nodes, _), obeying = fleet.moved_c.shape, fleet.obeying
    x_c = [cp.Variable((steps + 1, obeying.sum())) for _ in range(nodes)]
    duties = [cp.Variable((steps, obeying.sum()), bounds=[0, 1]) for _ in range(kinds)]
    constraints = []
    for node, x in enumerate(x_c):
        kept = sum(x_c[j][:-1] @ sparse.diags(fleet.kept[node, j, obeying]) for j in range(nodes))
        moved = sum(
            cp.multiply(fleet.moved_c[:, k, node, obeying], u) for k, u in enumerate(duties)
        )
        constraints += [x[0] == fleet.start_c[node, obeying]]
        constraints += [x[1:] == kept + fleet.idle_c[:, node, obeying] - moved]
    drawn_mw = sum(cp.multiply(fleet.power_mw[:, k, obeying], u) for k, u in enumerate(duties))
    ignoring_mw = 0 if obeying.all() else fleet.thermostat_mw[:, ~obeying].sum(axis=1)
    plan: Any = (
        cp.sum(drawn_mw, axis=1) + ignoring_mw,
        x_c[0],
        sum(duties[: kinds - fleet.has_backup]),
        duties[-1] if fleet.has_backup else None,
    )
    if fleet.pinned:
        plan = cp.Constant(fleet.thermostat_mw.sum(axis=1)), *plan[1:]
    return DutyPlan(*plan), constraints


def _misses_mwh(ensemble: Ensemble, fleet: LinearFleet, p_mw: Any) -> list[Any]:
    """The energy over the ensemble's caps, and off its targets."""
    import cvxpy as cp

    setup, misses = ensemble.setup, []
    grid = fleet.edges_s[0], 3600 * fleet.hours, len(fleet.idle_c)
    if setup.cap_mw:
        misses.append(cp.sum(cp.pos(p_mw - setup.cap_mw.sample(*grid))))
    if setup.target_mw and len(at := np.flatnonzero((mw := setup.target_mw.sample(*grid)) >= 0)):
        misses.append(cp.sum(cp.abs(p_mw[at] - mw[at])))
    return [fleet.hours * miss for miss in misses]
