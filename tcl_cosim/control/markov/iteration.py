"""Plans for houses whose power depends on more than their state.

The mass depends on the plan and the plan on the mass, so rounds of planning alternate until the
mass stops moving. The planned power is then corrected for units that are late, offline,
overridden or variable. The horizon that comes back holds the mass, its price and that correction
fixed, so that it is a plain problem again for plans near this one.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from ...common.arrays import Array
from ...common.result_cache import ResultCache
from ..policies.planning import Solution
from .drift import ThermalDrift
from .expected_power import expected_power
from .horizon import Horizon, Schedule
from .mass import MassRound, has_mass

LEAST_OVERLAP = 0.75  # of a plan with the last, for it to start from that one's mass
_CONVERGED_C = 0.03
_CONVERGED_SHARE = 0.005  # of the rated power
_MOST_ROUNDS = 15
_Found = tuple[Solution, MassRound]
_FIRST_PLANS = ResultCache[_Found](1)


def plan_for_houses(
    horizon: Horizon, surcharge: Array, optimises: bool = True, exact: int | None = None
) -> Schedule:
    """The schedule under the price plus `surcharge`.

    With `exact`, the planned power is corrected only in that many first intervals. Tables that were
    not optimised do not depend on the mass, so one round is enough for them.
    """
    if not horizon.needs_iterating:
        return horizon.plan(surcharge)
    return iterate(horizon, surcharge, _MOST_ROUNDS if optimises else 1, exact)[0]


def warm_started(horizon: Horizon, last: Schedule, followed: int) -> Horizon:
    """Start from the mass that the `last` plan found, if that covers most of the new one."""
    drift, before, count = horizon.drift, last.horizon.drift, horizon.steps + 1
    overlaps = last.horizon.steps + 1 - followed >= LEAST_OVERLAP * count
    if not (overlaps and has_mass(drift) and has_mass(before)):
        return horizon
    steps = np.minimum(followed + np.arange(count), len(before.mass_c) - 1)
    mass_c = before.mass_c[steps] + drift.mass_c[0] - before.mass_c[followed]
    guess = last.solution.plan.distribution[steps]
    return replace(horizon, drift=drift.with_mass(mass_c), guess=guess)


def iterate(
    horizon: Horizon, surcharge: Array, rounds: int, exact: int | None = None
) -> tuple[Schedule, bool]:
    """The schedule after up to `rounds`, and whether the last of them changed little."""
    free, drift = replace(horizon, priced_mass=None, correction_mw=0.0), horizon.drift
    if not has_mass(drift):
        schedule, moved_c = free.plan(surcharge), 0.0
    else:
        find = partial(_iterate_mass, free, drift, surcharge, rounds)
        if (key := horizon.solver.key) and horizon.guess is None and not surcharge.any():
            # A run's first plan is often the one that the search for its γ has just made.
            problem = horizon.start.distribution, horizon.ahead.met_price, horizon.power_mw[:, 0]
            known = *key, horizon.solver.gamma, rounds, *problem, drift.added_c, drift.mass_c
            find = partial(_FIRST_PLANS.get, find, *known)
        solution, last_round = find()
        moved_c = last_round.moved_c
        held = replace(free, drift=last_round.after, priced_mass=last_round)
        schedule = Schedule(held, surcharge, solution)
    held, converged = schedule.horizon, moved_c < _CONVERGED_C
    as_planned, expected_mw = horizon.model.as_planned(), None
    if exact != 0 and (horizon.model.stagger.longest or not as_planned):
        p_mw, variance = expected_power(schedule, horizon.ahead.conditions.at(slice(exact)))
        correction_mw = np.zeros_like(schedule.p_mw)
        correction_mw[:exact] = p_mw - schedule.p_mw[:exact]
        held = replace(held, correction_mw=correction_mw)
        expected_mw = p_mw if exact is None else None
        if not as_planned and exact is None:
            moved_mw = np.abs(correction_mw - horizon.correction_mw).max()
            converged &= moved_mw < _CONVERGED_SHARE * horizon.homes.rated_mw
            held = replace(held, variance=variance)
    return replace(schedule, horizon=held, expected_mw=expected_mw), converged


def _iterate_mass(horizon: Horizon, drift: ThermalDrift, surcharge: Array, rounds: int) -> _Found:
    """The solution, and the round that made it."""
    start, moved_c, weight = horizon.start.distribution, np.inf, 1.0
    guess = np.tile(start, (horizon.steps + 1, 1)) if horizon.guess is None else horizon.guess
    for _ in range(rounds):
        round_ = MassRound(drift, guess)
        solution = replace(horizon, drift=round_).plan(surcharge).solution
        if round_.moved_c < _CONVERGED_C:
            break
        # Near backup heat, a warmer mass makes warming it worth less, and whole steps overshoot.
        weight *= 0.6 if round_.moved_c > (1 - weight / 2) * moved_c else 1
        drift, moved_c = round_.blended(weight), round_.moved_c
        found = solution.plan.distribution
        guess = found if weight == 1 else guess + weight * (found - guess)
    return solution, round_
