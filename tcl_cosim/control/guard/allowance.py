"""How far the limits must give way in the coming hours, for the homes to stay comfortable.

Holding a limit for as long as possible can take all homes to their comfort limit together, and end
in a larger violation than no control would. So a linear program finds the fleet's power with

    minimise  the worst stress  +  a little · Σ stress · hours,

over the duties of each ensemble's `LinearFleet`, with every group's air within comfort. What that
power passes a limit by is the limit's allowance.

No limit gives way now for a step that is only guessed, such as one after the end of the run. There,
the stress counts only as far as it is worse than with no control.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...common.arrays import Array
from ...fleet.delivery.aggregate_homes import AggregateHomes
from ...fleet.ensembles.ensemble import Ensemble
from ..limits import NEGLIGIBLE_STRESS, FeederStress, Tangent
from ..yardsticks.convex_plan import dynamics, solve
from ..yardsticks.linear_fleet import LinearFleet

_PER_HOUR = 0.01  # of the worst stress: the weight of an hour at it
_GUESSED = 0.1  # of that weight
_ROWS = 2  # for each ensemble, step and way of ranking
_SLACK = 1.05  # real homes are not the mean of their group


class _Prospect(NamedTuple):
    """An ensemble's power in each step under its thermostats, and any `steered` model of it.

    `on_steps` takes that model's blocks to the steps. Without one, it draws at least `least_mw`.
    """

    usual_mw: Array
    least_mw: Array
    steered: LinearFleet | None = None
    on_steps: Any = None
    backup: Array | bool = False  # whether backup heat can run in each step


def allowances(
    ensembles: Sequence[Ensemble], feeder: FeederStress, start_s: float, steps: int, prepares: bool
) -> tuple[list[tuple[Array, Array]], Array]:
    """For each step: the limits that must give way, and the stress that each is allowed.

    A controller that `prepares` can cool or heat the houses beforehand. Others only draw less.

    Also gives the most power `(steps, ensembles)` that a limit may ask for, as an overvoltage does.
    Where backup heat can run, that is the thermostats': a plan gets more by starving the homes.
    """
    fleets = [_forecast(ensemble, start_s, steps) for ensemble in ensembles]
    p_mw = np.column_stack([fleet.usual_mw for fleet in fleets])
    tangents = feeder.tangents(start_s, p_mw)
    if any(tangent.at(mw).max(initial=0) > 0 for tangent, mw in zip(tangents, p_mw, strict=True)):
        step_s, known_s = ensembles[0].step_s, min(ensembles[0].end_s - start_s, feeder.known_s)
        guessed = step_s * np.arange(steps) >= known_s
        p_mw = _least_violation_mw(fleets, tangents, guessed, step_s / 3600, prepares)
    found = []
    for tangent, step_mw in zip(tangents, p_mw, strict=True):
        passed = (stress := tangent.at(step_mw)) > NEGLIGIBLE_STRESS
        found.append((tangent.rows[passed], _SLACK * stress[passed]))
    return found, np.column_stack(
        [np.where(fleet.backup, fleet.usual_mw, np.inf) for fleet in fleets]
    )


def _forecast(ensemble: Ensemble, start_s: float, steps: int) -> _Prospect:
    homes, step_s = ensemble.homes, ensemble.step_s
    if isinstance(homes, AggregateHomes):
        at = (np.arange(steps) * step_s // homes.interval_s).astype(int)
        conditions, _ = ensemble.inputs.ahead(ensemble.interval, at[-1] + 1)
        levels_mw = homes.levels_mw(start_s, conditions)[at]
        usual_mw = levels_mw @ homes.chain.occupancy
        online = ensemble.controlled * (1 - homes.obedience.offline_share)
        return _Prospect(usual_mw, usual_mw - online * (usual_mw - levels_mw.min(axis=1)))
    fleet = LinearFleet(ensemble, (steps + 1) * step_s + 2 * homes.interval_s + 900, coarse=True)
    on_steps = fleet.on_steps(start_s, step_s, steps)
    usual_mw = on_steps @ fleet.thermostat_mw.sum(axis=1)
    t_amb_c = on_steps @ fleet.mean(fleet.conditions.t_amb_c)
    backup = fleet.has_backup & (t_amb_c < homes.device.backup_below_c)
    return _Prospect(usual_mw, usual_mw, None if fleet.pinned else fleet, on_steps, backup)


def _least_violation_mw(
    fleets: Sequence[_Prospect],
    tangents: Sequence[Tangent],
    guessed: Array,
    step_h: float,
    prepares: bool,
) -> Array:
    """`(steps, ensembles)`. Should the solver fail, that is the thermostats' power."""
    import cvxpy as cp

    powers: list[Any] = []
    constraints, usual_mw = [], np.column_stack([fleet.usual_mw for fleet in fleets])
    for _, least_mw, steered, on_steps, _ in fleets:
        if steered is None:
            powers.append(cp.Constant(least_mw))
            continue
        plan, physics = dynamics(steered)
        lowest_c, highest_c = steered.comfortable_c(prepares)
        constraints += [*physics, plan.air_c[1:] >= lowest_c, plan.air_c[1:] <= highest_c]
        powers.append(on_steps @ plan.p_mw)
    worst = [_worst_rows(*pair) for pair in zip(tangents, usual_mw, strict=True)]
    step = np.repeat(np.arange(len(worst)), [len(tangent.rows) for tangent in worst])
    idle, slope = (np.concatenate([getattr(t, key) for t in worst]) for key in ("idle", "slope"))
    stress = idle + sum(cp.multiply(slope[:, e], p_mw[step]) for e, p_mw in enumerate(powers))
    past = cp.Variable(len(step), nonneg=True)
    usual = (idle + (slope * usual_mw[step]).sum(axis=1)).max(initial=0)
    weights = _PER_HOUR * step_h * np.where(guessed[step], _GUESSED, 1)
    cost = cp.max(cp.pos(past - usual * guessed[step])) + weights @ past
    if not solve(cp.Problem(cp.Minimize(cost), [*constraints, past >= stress])):
        return usual_mw
    return np.column_stack([p_mw.value for p_mw in powers])


def _worst_rows(tangent: Tangent, p_mw: Array) -> Tangent:
    """The few limits that are most stressed at `p_mw`, or with no units, or leave least room."""
    if len(tangent.rows) <= _ROWS:
        return tangent
    stress = tangent.at(p_mw)
    ranks = stress, tangent.idle, stress / tangent.slope.max(axis=1, initial=0)
    rows = np.unique([np.argsort(-rank)[: _ROWS * len(p_mw)] for rank in ranks])
    return Tangent(*(values[rows] for values in tangent))
