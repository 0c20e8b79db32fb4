"""What a plan's tables lead to, among units that are late, offline or overridden."""

import numpy as np

from ...basics.arrays import Array
from ...houses.physics import Conditions
from ...policies.planning import Plan
from .horizon import Schedule
from .mass import MassRound, has_mass


def expected_power(
    schedule: Schedule, conditions: Conditions | None = None, comfort_shift: float = 0.0
) -> tuple[Array, Array]:
    """The MW in each interval, and the variance of a unit's power over its rating squared.

    Each delay's units meet the conditions in real time, and not their mean. A group's houses share
    one mass, whether they obey or not. `comfort_shift` moves the occupants' edge of comfort by so
    many standard deviations.
    """
    horizon, model = schedule.horizon, schedule.horizon.model
    power_mw, drift = model.dynamics(horizon.ahead.start_s, conditions or horizon.ahead.conditions)
    forward = MassRound(drift) if has_mass(drift) else drift
    delays, (cohorts, overrides) = len(delay_share := model.stagger.share), model.cohorts()
    tables = np.concatenate(
        [horizon.start.earlier_tables[: delays - 1][::-1], schedule.solution.plan.transitions]
    )
    now = np.tile(model.default_table, (delays + 2, 1, 1))
    chance = overrides.chance(comfort_shift) if overrides else np.zeros(1)
    returning = overrides.returning.tolist() if overrides else []
    total: Array = np.empty(power_mw.shape)
    for t in range(len(total)):
        if chance.any():
            back = cohorts[-1] * min(returning[t] / (cohorts[-1].sum() or 1), 1)
            cohorts[:delays] += np.outer(delay_share, back)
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
    ahead = schedule.horizon.ahead
    usual, errors_mw = ahead.conditions, np.zeros((len(ahead.price), len(ahead.error_sd) + 1))
    changed = {
        source: (usual._replace(**{name: getattr(usual, name) + sd}), 0.0)
        for source, (name, sd) in enumerate(ahead.error_sd.items())
        if sd.any()
    }
    if ahead.occupants_vary:
        changed[-1] = usual, -1.0
    if changed:
        usual_mw = expected_power(schedule)[0]
        for source, change in changed.items():
            errors_mw[:, source] = expected_power(schedule, *change)[0] - usual_mw
    return errors_mw
