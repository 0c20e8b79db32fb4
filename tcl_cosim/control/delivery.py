"""What a plan's tables lead to, among units that are late, offline or overridden."""

import numpy as np

from ..basics.arrays import Array
from ..houses.drift import ThermalDrift
from ..houses.mass import MassRound
from ..houses.physics import Conditions
from ..policies.planning import Plan
from .schedule import Schedule


def foreseen(
    schedule: Schedule, conditions: Conditions | None = None, comfort_shift: float = 0.0
) -> tuple[Array, Array]:
    """The MW in each interval, and the variance of a unit's power over its rating squared.

    Each delay's units meet the conditions in real time, and not their mean. A group's houses share
    one mass, whether they obey or not. `comfort_shift` is as in `Overrides`.
    """
    horizon, model = schedule.horizon, schedule.horizon.model
    power_mw, drift = model.dynamics(horizon.start_s, conditions or horizon.conditions)
    forward = MassRound(drift) if isinstance(drift, ThermalDrift) else drift
    delays, (cohorts, overrides) = len(model.delay_share), model.cohorts()
    tables = np.concatenate(
        [horizon.earlier_tables[: delays - 1][::-1], schedule.solution.plan.transitions]
    )
    now = np.tile(horizon.default_table, (delays + 2, 1, 1))
    chance = overrides.chance(comfort_shift) if overrides else np.zeros(1)
    returning = overrides.returning.tolist() if overrides else []
    total: Array = np.empty(power_mw.shape)
    for t in range(len(total)):
        if chance.any():
            back = cohorts[-1] * min(returning[t] / (cohorts[-1].sum() or 1), 1)
            cohorts[:delays] += np.outer(model.delay_share, back)
            leaving = cohorts[:delays] * chance
            cohorts[:delays] -= leaving
            cohorts[-1] += leaving.sum(axis=0) - back
            returning.append(leaving.sum())
        now[:delays] = tables[t : t + delays][::-1]
        occupancy = cohorts[..., None] * now
        total[t] = occupancy.sum(axis=0)
        cohorts = forward.push(t, occupancy)
    # Only the product of a plan's distribution and its tables counts for the variance.
    mixed = Plan(total, np.ones((len(total) + 1, total.shape[1])), np.nan)
    return np.einsum("tsa,tsa->t", total, power_mw), model.switching_variance(mixed, power_mw)


def common_errors_mw(schedule: Schedule) -> Array:
    """`(intervals, 3)`: the MW that a standard error in temperature, sun or comfort would add.

    Unlike the units' own randomness, these do not shrink in a large fleet.
    """
    horizon = schedule.horizon
    usual, errors_mw = horizon.conditions, np.zeros((len(horizon.price), 3))
    changed = {
        source: (usual._replace(**{name: getattr(usual, name) + sd}), 0.0)
        for source, name in enumerate(("t_amb_c", "sun_w_m2"))
        if np.any(sd := horizon.error_sd.get(name, 0))
    }
    if horizon.error_sd.get("comfort"):
        changed[2] = usual, -1.0
    if changed:
        usual_mw = foreseen(schedule)[0]
        for source, change in changed.items():
            errors_mw[:, source] = foreseen(schedule, *change)[0] - usual_mw
    return errors_mw
