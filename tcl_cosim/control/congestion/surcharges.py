"""Planning within limits, by finding the surcharge on the price that makes the plans fit.

The limits are linear in the plans, so they dualise into a surcharge for each ensemble and step. The
dual's gradient is planned power less the limit. It is climbed, and the limits are linearised again
at the new plans, until they settle or the work allowed is done.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import special

from ...basics.arrays import Array
from ..schedule import Horizon, Schedule
from ..settling import needs_settling, plan_for_houses
from .constraints import NO_LIMITS, Limits, LimitSource, Operation, cap_limits, join
from .dual import Dual, Trial
from .newton import climb

_TOLERANCE = 1e-4  # of the ensembles' rated power
_MAX_ROUNDS = 12
_MASS_ROUNDS = 8
_ERROR_ROUNDS = 2
_MAX_TRIALS = 40
_PROVISIONAL_TOLERANCE, _PROVISIONAL_ROUNDS, _PROVISIONAL_TRIALS = 1e-3, 5, 10
_DUE_FIRMNESS = 4.0
_MOST_PASSES = 210  # a free plan for houses with a mass takes five
_PASSES_TO_LINEARISE = 2
_RAMP_H = 2.0


@dataclass
class Planner:
    """What successive plans share. Each starts from the `prices` that the last put on `limits`.

    A `provisional` plan is soon replaced, and its successor goes on from it. So its work is
    bounded, and it need only be as exact as is useful beside its margins. The last plan
    `fits` if it can be trusted to keep the limits wherever any plan could.
    """

    provisional: bool = False
    blind_s: float = 0.0
    start_s: float = 0.0
    fits: bool = True
    limits: Limits = NO_LIMITS
    prices: Array = field(default_factory=lambda: np.zeros(0))
    told: set[str] = field(default_factory=set)


def plan_within_limits(
    horizons: Sequence[Horizon],
    start_s: float,
    step_s: float,
    grid: LimitSource | None,
    chance: float,
    last: Planner | None = None,
) -> tuple[list[Schedule], list[str]]:
    """The ensembles' schedules under the grid's limits and their own caps, and any remarks."""
    last = last or Planner()
    search = _Search(horizons, start_s, step_s, grid, chance, last)
    hours, remarks = step_s / 3600, {}
    when = f"This is told of the first such plan only, made {start_s / 3600:g} h into the run"
    if hopeless := search.least_if_hopeless():
        remarks["hopeless"] = (
            "No plan can meet the limits, and the units draw as little as comfort allows wherever "
            f"they are passed. {when}: it passes them in {hopeless * hours:.3g} of its "
            f"{search.dual.steps * hours:.3g} hours."
        )
    elif off_mw := search.settle():
        remarks["unsettled"] = (
            "The surcharge had not fully settled. Units are held off to keep the limits, as far as "
            f"comfort allows. {when}: it is about {off_mw:.2g} MW off them."
        )
    last.start_s, last.limits, last.prices = start_s, search.limits, search.prices
    last.fits = not remarks or (last.provisional and not hopeless)
    new = {} if last.provisional else {k: v for k, v in remarks.items() if k not in last.told}
    last.told |= new.keys()
    return search.trial.schedules, list(new.values())


class _Search:
    """`trial` has the plans under `prices` on `limits`. It starts from the last plan's."""

    def __init__(
        self,
        horizons: Sequence[Horizon],
        start_s: float,
        step_s: float,
        grid: LimitSource | None,
        chance: float,
        last: Planner,
    ) -> None:
        self._start_s, self._grid, self._last = start_s, grid, last
        self._massive = any(map(needs_settling, horizons))
        self.dual = dual = Dual(horizons, start_s, step_s, _MOST_PASSES)
        # About one limit per ensemble binds at a time. Half the chance is for the plan's error.
        self._deviations = -special.ndtri(chance / (2 * len(horizons)))
        self._due = int(np.ceil(last.blind_s / step_s))
        if last.provisional:
            # A limit that is due before the next plan must not give way to one only forecast.
            due = np.arange(dual.steps) < self._due
            dual.firmness = np.where(due, _DUE_FIRMNESS, 1 / _DUE_FIRMNESS)
        passed = round((start_s - last.start_s) / step_s)
        kept = (last.prices > 0) & (last.limits.step >= passed)
        kept &= last.limits.step < passed + dual.steps
        self.limits, self.prices = last.limits.later(kept, passed), last.prices[kept]
        surcharges = dual.surcharges(self.limits, self.prices)
        self.trial = dual.adopt([plan_for_houses(h, True, own) for h, own in surcharges])
        self._errors_mw = dual.errors_mw(self.trial)
        self._linearise()

    def _linearise(self) -> None:
        """The limits near the present plans, with the prices that they had."""
        dual, trial = self.dual, self.trial
        priced = dict(zip(self.limits.keys.tolist(), self.prices, strict=True))
        variance = dual.on_steps([schedule.variance for schedule in trial.schedules])
        spread = variance, self._deviations, self._errors_mw, self._last.blind_s
        operation = Operation([h.model for h in dual.horizons], self._start_s, trial.p_mw, *spread)
        parts = [
            cap_limits(operation, index, dual.means[index] @ horizon.cap_mw)
            for index, horizon in enumerate(dual.horizons)
            if horizon.cap_mw is not None
        ]
        if self._grid:
            dual.spend(_PASSES_TO_LINEARISE)
            parts.append(self._grid.linearise(operation))
        self.limits = join(parts)
        self.prices = np.array([priced.get(key, 0.0) for key in self.limits.keys.tolist()])

    def _excess_mw(self, trial: Trial) -> Array:
        """In each step, over the tightest limit that less power would help."""
        limits, excess_mw = self.limits, np.minimum(trial.p_mw.sum(axis=1) - self.dual.rated_mw, 0)
        rows = (limits.slope >= 0).all(axis=1)
        np.maximum.at(excess_mw, limits.step[rows], limits.excess_mw(trial.p_mw)[rows])
        return np.asarray(excess_mw)

    def least_if_hopeless(self) -> int:
        """If even the thriftiest plan needs more energy than the limits leave, be thrifty.

        Gives the number of steps in which it breaks them, or 0 if there is something to search for.
        """
        dual, limits = self.dual, self.limits
        if self._excess_mw(self.trial).sum() <= 0:
            return 0
        dual.spend(1)
        thrifty = dual.adopt([h.plan(np.full_like(h.price, dual.firm)) for h in dual.horizons])
        if (over_mw := self._excess_mw(thrifty)).sum() <= 0:
            return 0
        hopeless = over_mw > 0
        # A sudden surcharge would make the whole fleet run just before it.
        apart_h = np.abs(np.arange(dual.steps)[:, None] - np.flatnonzero(hopeless)) * dual.step_h
        level = dual.firm * np.maximum(1 - apart_h.min(axis=1) / _RAMP_H, 0)
        excess_mw = np.where(
            (limits.slope >= 0).all(axis=1), limits.excess_mw(thrifty.p_mw), -np.inf
        )
        tightest = limits.tightest(excess_mw)
        self.prices = np.zeros(len(limits.step))
        self.prices[tightest] = level[limits.step[tightest]] * np.isfinite(excess_mw[tightest])
        self.trial = dual.revise(dual.plan(limits, self.prices))[0]
        self._linearise()
        return int(hopeless.sum())

    def settle(self) -> float:
        """Gives 0, or the MW by which the plans may still be off."""
        dual, provisional = self.dual, self._last.provisional
        tolerance, rounds, trials = (
            _TOLERANCE,
            _MAX_ROUNDS + _MASS_ROUNDS * self._massive,
            _MAX_TRIALS,
        )
        if provisional:
            tolerance, rounds, trials = (
                _PROVISIONAL_TOLERANCE,
                _PROVISIONAL_ROUNDS,
                _PROVISIONAL_TRIALS,
            )
        tolerance_mw, settled = tolerance * dual.rated_mw, False
        damping = first_damping = 0.1 * dual.rated_mw / dual.nat
        for round_ in range(rounds):
            priced = self.prices.any()
            if not settled and 0 < round_ <= _MASS_ROUNDS:
                self.trial, settled = dual.revise(self.trial)
                if round_ <= _ERROR_ROUNDS:
                    self._errors_mw = dual.errors_mw(self.trial)
            if round_:
                self._linearise()
            if priced or self._massive:
                self.trial = dual.plan(self.limits, self.prices)
            state = self.limits, self.prices, self.trial
            if (error_mw := dual.error_mw(*state)) <= 3 * tolerance_mw:
                return 0.0
            if dual.spent:
                break
            goal_mw = max(tolerance_mw, error_mw / 20)
            self.prices, self.trial, damping = climb(dual, *state, goal_mw, damping, trials)
        state = self.limits, self.prices, self.trial
        if provisional:
            effort = tolerance_mw, first_damping, _MAX_TRIALS, self._due
            self.prices, self.trial, _ = climb(dual, self.limits, self.prices, self.trial, *effort)
        return max(dual.error_mw(*state), 3 * tolerance_mw)
