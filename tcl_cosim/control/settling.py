"""Plans for houses whose future depends on more than their state: on a mass, or a schedule.

Rounds of planning alternate until the mass stops moving. The horizon that comes back holds the mass
and its price fixed, so that it is a plain problem again, for plans near this one.
"""

from dataclasses import replace
from functools import cache

import numpy as np

from ..arrays import Array
from ..houses.drift import ThermalDrift
from ..houses.mass import MassRound
from .schedule import Horizon, Schedule

SETTLED_C = 0.03
_MOST_ROUNDS = 15


def plan_for_houses(horizon: Horizon, optimises: bool = True) -> Schedule:
    if not needs_settling(horizon):
        return horizon.plan()
    distribution = np.broadcast_to(horizon.initial, (len(horizon.price) + 1, len(horizon.initial)))
    return settle(horizon, distribution, None, _MOST_ROUNDS if optimises else 1)[0]


def needs_settling(horizon: Horizon) -> bool:
    drift = horizon.drift
    if not isinstance(drift, ThermalDrift):
        return False
    return drift.added_c.shape[1] == 2 or drift.shape[1] == 3 or horizon.conditions.move_c.any()


def settle(
    horizon: Horizon, distribution: Array, surcharge: Array | None, rounds: int
) -> tuple[Schedule, float]:
    """The schedule after up to `rounds`, and how far the last of them moved the mass."""
    drift, moved_c, weight = horizon.drift, np.inf, 1.0
    assert isinstance(drift, ThermalDrift)
    for _ in range(rounds):
        round_ = MassRound(drift, distribution)
        free = replace(horizon, drift=round_, mass_cost=float, correction_mw=0.0)
        schedule = free.plan(surcharge)
        if round_.moved_c < SETTLED_C:
            break
        # Near backup heat, a warmer mass makes warming it worth less, and whole steps overshoot.
        weight *= 0.6 if round_.moved_c > (1 - weight / 2) * moved_c else 1
        drift, moved_c = round_.blended(weight), round_.moved_c
        distribution = distribution + weight * (schedule.solution.plan.distribution - distribution)
    correction_mw = _delayed_mw(schedule) - schedule.p_mw if horizon.stagger.longest else 0.0
    held = replace(
        horizon, drift=round_.after, mass_cost=cache(round_.costs), correction_mw=correction_mw
    )
    return replace(schedule, horizon=held), round_.moved_c


def _delayed_mw(schedule: Schedule) -> Array:
    """The power when each delay's units meet the conditions in real time, and not their mean."""
    horizon = schedule.horizon
    power_mw, drift = horizon.model.dynamics(horizon.start_s, horizon.conditions)
    assert isinstance(drift, ThermalDrift)
    forward, delays = MassRound(drift), horizon.stagger.longest + 1
    earlier = horizon.earlier_tables[: delays - 1][::-1]
    tables = np.concatenate([earlier, schedule.solution.plan.transitions])
    distribution, p_mw = horizon.model.distribution()[::-1], np.empty(len(power_mw))
    for t in range(len(p_mw)):
        occupancy = distribution[..., None] * tables[t : t + delays]
        p_mw[t] = np.einsum("dsa,sa->", occupancy, power_mw[t])
        distribution = forward.push(t, occupancy)
    return p_mw
