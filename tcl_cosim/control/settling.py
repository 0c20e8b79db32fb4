"""Plans for houses whose power depends on more than their state: a mass, a schedule, obedience.

Rounds of planning alternate until the mass stops moving. The horizon that comes back holds the mass
and its price fixed, so that it is a plain problem again, for plans near this one.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from ..basics.arrays import Array
from ..basics.result_cache import ResultCache
from ..houses.drift import ThermalDrift
from ..houses.mass import MassRound
from ..policies.planning import Drift, Solution
from .delivery import foreseen
from .schedule import Horizon, Schedule

LEAST_OVERLAP = 0.75  # of a plan, for it to start from the last
_SETTLED_C = 0.03
_SETTLED_SHARE = 0.005  # of the rated power
_MOST_ROUNDS = 15
_Settled = tuple[Solution, Drift, Callable[[], Array | float], float]
_FIRST_PLANS = ResultCache[_Settled](1)


def plan_for_houses(
    horizon: Horizon,
    optimises: bool = True,
    surcharge: Array | None = None,
    foresee: int | None = None,
) -> Schedule:
    """Past the first `foresee` intervals, if that is given, the planned power is rough."""
    if not needs_settling(horizon):
        return horizon.plan(surcharge)
    distribution = np.broadcast_to(horizon.initial, (len(horizon.price) + 1, len(horizon.initial)))
    distribution = distribution if horizon.guess is None else horizon.guess
    return settle(horizon, distribution, surcharge, _MOST_ROUNDS if optimises else 1, foresee)[0]


def continued(horizon: Horizon, last: Schedule, followed: int) -> Horizon:
    """Start from what the `last` plan found, if that covers most of the new one."""
    drift, before, count = horizon.drift, last.horizon.drift, len(horizon.price) + 1
    if not (isinstance(drift, ThermalDrift) and isinstance(before, ThermalDrift)):
        return horizon
    if len(before.mass_c) - followed < LEAST_OVERLAP * count or drift.added_c.shape[1] == 1:
        return horizon
    steps = np.minimum(followed + np.arange(count), len(before.mass_c) - 1)
    mass_c = before.mass_c[steps] + drift.mass_c[0] - before.mass_c[followed]
    guess = last.solution.plan.distribution[steps]
    return replace(horizon, drift=ThermalDrift(drift.groups, drift.added_c, mass_c), guess=guess)


def needs_settling(horizon: Horizon) -> bool:
    drift = horizon.drift
    if not (horizon.all_obey and isinstance(drift, ThermalDrift)):
        return not horizon.all_obey
    return drift.added_c.shape[1] == 2 or drift.shape[1] == 3 or horizon.conditions.move_c.any()


def settle(
    horizon: Horizon,
    distribution: Array,
    surcharge: Array | None,
    rounds: int,
    foresee: int | None = None,
) -> tuple[Schedule, bool]:
    """The schedule after up to `rounds`, and whether the last of them changed little."""
    if isinstance(horizon.drift, ThermalDrift):
        schedule, moved_c = _recall_or_settle(horizon, distribution, surcharge, rounds)
    else:
        schedule, moved_c = replace(horizon, correction_mw=0.0).plan(surcharge), 0.0
    held, settled = schedule.horizon, moved_c < _SETTLED_C
    if foresee != 0 and (horizon.stagger.longest or not horizon.all_obey):
        p_mw, variance = foreseen(schedule, horizon.conditions.at(slice(foresee)))
        correction_mw = np.zeros_like(schedule.p_mw)
        correction_mw[:foresee] = p_mw - schedule.p_mw[:foresee]
        held = replace(held, correction_mw=correction_mw)
        if not horizon.all_obey and foresee is None:
            moved_mw = np.abs(correction_mw - horizon.correction_mw).max()
            settled &= moved_mw < _SETTLED_SHARE * horizon.model.rated_mw
            held = replace(held, variance=variance)
    return replace(schedule, horizon=held), settled


def _recall_or_settle(
    horizon: Horizon, distribution: Array, surcharge: Array | None, rounds: int
) -> tuple[Schedule, float]:
    """A run's first plan is often the one that the search for its γ has just made."""
    drift = horizon.drift
    assert isinstance(drift, ThermalDrift)
    if horizon.solver_key is None or surcharge is not None or horizon.guess is not None:
        return _settle_mass(horizon, distribution, surcharge, rounds)

    def settled() -> _Settled:
        schedule, moved_c = _settle_mass(horizon, distribution, None, rounds)
        return schedule.solution, schedule.horizon.drift, schedule.horizon.mass_cost, moved_c

    problem = (
        horizon.initial,
        horizon.met_price,
        horizon.power_mw[:, 0],
        drift.added_c,
        drift.mass_c,
    )
    known = *horizon.solver_key, horizon.gamma, rounds, *problem
    solution, after, mass_cost, moved_c = _FIRST_PLANS.get(settled, *known)
    held = replace(horizon, drift=after, mass_cost=mass_cost)
    return Schedule(held, np.zeros_like(horizon.price), solution), moved_c


def _settle_mass(
    horizon: Horizon, distribution: Array, surcharge: Array | None, rounds: int
) -> tuple[Schedule, float]:
    """Also gives how far the last round moved the mass."""
    drift, moved_c, weight = horizon.drift, np.inf, 1.0
    assert isinstance(drift, ThermalDrift)
    for _ in range(rounds):
        round_ = MassRound(drift, distribution)
        free = replace(horizon, drift=round_, mass_cost=float, correction_mw=0.0)
        schedule = free.plan(surcharge)
        if round_.moved_c < _SETTLED_C:
            break
        # Near backup heat, a warmer mass makes warming it worth less, and whole steps overshoot.
        weight *= 0.6 if round_.moved_c > (1 - weight / 2) * moved_c else 1
        drift, moved_c = round_.blended(weight), round_.moved_c
        distribution = distribution + weight * (schedule.solution.plan.distribution - distribution)
    held = replace(free, drift=round_.after, mass_cost=cache(round_.costs))
    return replace(schedule, horizon=held), round_.moved_c
