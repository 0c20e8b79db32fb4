"""Planning within limits, by finding the surcharge on the price that makes the plans fit.

The limits are linear in the plans, so they dualise into a surcharge for each ensemble and step. The
dual's gradient is planned power less the limit. It is climbed, and the limits are linearised again
at the new plans, until they converge or the work allowed is done.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy import special

from ....common.arrays import Array
from ...limits import (
    NO_LIMITS,
    Foresight,
    Limits,
    LimitSource,
    Operation,
    cap_limits,
    join,
    no_limits,
    target_limits,
)
from ..horizon import Schedule
from ..iteration import plan_for_houses
from .dual import Dual, PricedPlans, climb

_TOLERANCE = 1e-4  # of the ensembles' rated power
_WORTH_TELLING = 0.02  # of the same: about how nearly units deliver any plan
_MAX_ROUNDS = 12
_MASS_ROUNDS = 8
_ERROR_ROUNDS = 2
_MAX_TRIALS = 40
_PROVISIONAL_EFFORT = 1e-3, 5, 10  # the tolerance, the rounds and the trials
_DUE_FIRMNESS = 4.0
_PASSES_TO_LINEARISE = 2
_RAMP_H = 2.0


@dataclass
class DualMemory:
    """What one plan hands to the next, which starts from the `prices` that it put on `limits`.

    A `provisional` plan is soon replaced, and its successor goes on from it. So its work is
    bounded, and it need only be as exact as is useful beside its margins. The last plan
    `fits` if its search converged. `warned` names the warnings that were given.
    """

    provisional: bool = False
    fits: bool = True
    replan_latency_s: float = 0.0
    start_s: float = 0.0
    limits: Limits = NO_LIMITS
    prices: Array = field(default_factory=lambda: np.zeros(0))
    warned: set[str] = field(default_factory=set)


def plan_within_limits(
    dual: Dual,
    grid: LimitSource | None,
    chance: float,
    last: DualMemory,
    foresight: Foresight | None = None,
) -> tuple[list[Schedule], list[str]]:
    """The ensembles' schedules under the grid's limits and their own caps, and any warnings."""
    search, start_s = _Search(dual, grid, chance, last, foresight), dual.start_s
    hours, warnings = dual.step_h, {}
    when = f"This is told of the first such plan only, made {start_s / 3600:g} h into the run"
    if infeasible := search.minimise_energy_if_infeasible():
        if not grid:  # of its limits, the run tells what was really passed
            warnings["infeasible"] = (
                "No plan can meet the limits, and the units draw as little as comfort allows "
                f"wherever they are passed. {when}: it passes them in {infeasible * hours:.3g} of "
                f"its {dual.steps * hours:.3g} hours."
            )
    elif (off_mw := search.solve_dual()) > _WORTH_TELLING * dual.rated_mw:
        warnings["unconverged"] = (
            "The search for the surcharge did not converge. Units are held off to keep the "
            f"limits, as far as comfort allows. {when}: it is about {off_mw:.2g} MW off them."
        )
    last.start_s, last.limits, last.prices = start_s, search.limits, search.prices
    last.fits = not (infeasible or warnings)
    new = {} if last.provisional else {k: v for k, v in warnings.items() if k not in last.warned}
    last.warned |= new.keys()
    return search.trial.schedules, list(new.values())


class _Search:
    """One search for the surcharge, which starts from the last plan's prices.

    `trial` has the plans under the present `prices` on the `limits`.
    """

    def __init__(
        self,
        dual: Dual,
        grid: LimitSource | None,
        chance: float,
        last: DualMemory,
        foresight: Foresight | None,
    ) -> None:
        self.dual, self._grid, self._last, self._foresight = dual, grid, last, foresight
        self._iterated = any(horizon.needs_iterating for horizon in dual.horizons)
        # About one limit per ensemble binds at a time. Half the chance is for the plan's error.
        self._deviations = -special.ndtri(chance / (2 * len(dual.horizons)))
        self._due = int(np.ceil(last.replan_latency_s / dual.step_s))
        if last.provisional:
            # A limit that is due before the next plan must not give way to one only forecast.
            due = np.arange(dual.steps) < self._due
            dual.firmness = np.where(due, _DUE_FIRMNESS, 1 / _DUE_FIRMNESS)
        passed = round((dual.start_s - last.start_s) / dual.step_s)
        kept = (last.prices > 0) & (last.limits.step >= passed)
        kept &= last.limits.step < passed + dual.steps
        self.limits, self.prices = last.limits.later(kept, passed), last.prices[kept]
        surcharges = dual.surcharges(self.limits, self.prices)
        self.trial = dual.adopt([plan_for_houses(h, surcharge) for h, surcharge in surcharges])
        self._errors_mw = dual.errors_mw(self.trial)
        self._linearise()

    def _linearise(self) -> None:
        """Linearise the limits again at the present plans. Rows that remain keep their prices."""
        dual, trial = self.dual, self.trial
        priced = dict(zip(self.limits.keys.tolist(), self.prices, strict=True))
        variance = dual.on_steps([schedule.variance for schedule in trial.schedules])
        spread = variance, self._deviations, self._errors_mw, self._last.replan_latency_s
        operation = Operation(
            [h.homes for h in dual.horizons], dual.start_s, trial.p_mw, *spread, self._foresight
        )
        parts = [
            cap_limits(operation, index, dual.means[index] @ horizon.ahead.cap_mw)
            for index, horizon in enumerate(dual.horizons)
            if horizon.ahead.cap_mw is not None
        ]
        parts += [
            target_limits(operation, index, dual.means[index] @ horizon.ahead.target_mw)
            for index, horizon in enumerate(dual.horizons)
            if horizon.ahead.target_mw is not None
        ]
        if self._grid:
            dual.spend(_PASSES_TO_LINEARISE)
            parts.append(self._grid.linearise(operation))
        self.limits = join(parts or [no_limits(len(dual.horizons))])
        self.prices = np.array([priced.get(key, 0.0) for key in self.limits.keys.tolist()])

    def _excess_mw(self, trial: PricedPlans) -> Array:
        """The MW in each step over the tightest of the limits that less power would relieve."""
        limits, excess_mw = self.limits, np.minimum(trial.p_mw.sum(axis=1) - self.dual.rated_mw, 0)
        rows = (limits.slope >= 0).all(axis=1)
        np.maximum.at(excess_mw, limits.step[rows], limits.excess_mw(trial.p_mw)[rows])
        return np.asarray(excess_mw)

    def minimise_energy_if_infeasible(self) -> int:
        """If even the minimum-energy plan needs more than the limits leave, follow that one.

        Gives the number of steps in which it breaks them, or 0 if there is something to search for.
        """
        dual, limits = self.dual, self.limits
        if self._excess_mw(self.trial).sum() <= 0:
            return 0
        dual.spend(1)
        least = dual.adopt([h.plan(np.full(h.steps, dual.firm)) for h in dual.horizons])
        if (over_mw := self._excess_mw(least)).sum() <= 0:
            return 0
        infeasible = over_mw > 0
        # A sudden surcharge would make the whole fleet run just before it.
        apart_h = np.abs(np.arange(dual.steps)[:, None] - np.flatnonzero(infeasible)) * dual.step_h
        level = dual.firm * np.maximum(1 - apart_h.min(axis=1) / _RAMP_H, 0)
        excess_mw = np.where((limits.slope >= 0).all(axis=1), limits.excess_mw(least.p_mw), -np.inf)
        tightest = limits.tightest(excess_mw)
        self.prices = np.zeros(len(limits.step))
        self.prices[tightest] = level[limits.step[tightest]] * np.isfinite(excess_mw[tightest])
        self.trial = dual.revise(dual.plan(limits, self.prices))[0]
        self._linearise()
        return int(infeasible.sum())

    def solve_dual(self) -> float:
        """Find the prices. Gives 0 if they converged, or else the MW by which the plans are off."""
        dual, provisional = self.dual, self._last.provisional
        full = _TOLERANCE, _MAX_ROUNDS + _MASS_ROUNDS * self._iterated, _MAX_TRIALS
        tolerance, rounds, trials = _PROVISIONAL_EFFORT if provisional else full
        tolerance_mw, converged = tolerance * dual.rated_mw, False
        damping = first_damping = 0.1 * dual.rated_mw / dual.nat
        for round_ in range(rounds):
            priced = self.prices.any()
            if not converged and 0 < round_ <= _MASS_ROUNDS:
                self.trial, converged = dual.revise(self.trial)
                if round_ <= _ERROR_ROUNDS:
                    self._errors_mw = dual.errors_mw(self.trial)
            if round_:
                self._linearise()
            if priced or self._iterated:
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
