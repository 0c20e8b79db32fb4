"""What a step costs in bills, comfort and limits, and what an episode leaves to be paid."""

from copy import copy
from math import ceil, sqrt
from typing import Any

import numpy as np

from ...control.catalogue import make_policy, strategy_of
from ...control.dispatch.stored_heat import next_days
from ...control.interface import Idle
from ...control.keys import Control
from ...grid.hot_spot import HotSpots
from ..blocks import Step, block_of
from ..builder import size_of_prices
from ..simulation import Halves, Setting

COSTS = "energy_cost", "comfort_cost", "limit_cost", "postponed_cost", "recovery_cost"
_RECOVERY_S = 3600
_K2H_PER_COLD_KWH = 20.0  # by default, a kWh of water that is too cold costs 17 times the price
_WORST_K2 = 4.0  # a room at its usual comfort limit
_LEAST_PENALTY, _MOST_PENALTY = 2.0, 20.0  # times the dearest hour


class Costs:
    """The costs of the enrolled homes, in currency, over an episode of the `steps` from a `start`.

    The bill and the comfort are the objective of the policy `optimal`, with its `comfort_weight`.
    Of a tank, people feel only the water that comes too cold.
    Passing a limit must never pay. So it is priced from the dearest hour that the homes could
    have: all at their rating, at the episode's highest price, and at their comfort limit.
    """

    def __init__(
        self, setting: Setting, start: Halves, steps: range, comfort_weight: float | None
    ) -> None:
        self._setting, self._study = setting, (study := setting.study)
        self._steps, self._step_h = steps, study.step_s / 3600
        self.price_size = size_of_prices(study.series, study.forecasts, study.steps * study.step_s)
        policy = make_policy("optimal", {"comfort_weight": comfort_weight})
        optimum = strategy_of("optimal", policy, Control()).at_prices(self.price_size)
        self._price = study.sampled("price", steps.start, len(steps))
        self._weight = optimum.strength(study.members[0].keys)
        self._enrolled = {k: m for k, m in enumerate(study.members) if m.enrolled}
        rated_mw = sum(start.fleet.ensembles[k].homes.rated_mw for k in self._enrolled)
        dearest = max(float(np.abs(self._price).max()), self.price_size)
        units = int(study.enrolled.sum())
        self._dearest_hour = rated_mw * dearest + units * self._weight * _WORST_K2
        self._per_reward = units * self.price_size / 1000
        self.stored_at_start = self._later_bill(start)

    def of(self, halves: Halves, step: Step) -> dict[str, Any]:
        """The `COSTS` of the step that the `halves` have just run, and what they come from.

        The last step also bears what the episode leaves behind, which uses up the `halves`.
        """
        flow, done = step[1], halves.fleet.done
        dead = np.isnan(flow.vm_pu) & self._study.energised
        p_mw, enrolled_mw = self._drawn_mw(done - 1, step, any_dead := bool(dead.any()))
        price = float(self._price[done - 1 - self._steps.start])
        ended, limit_cost = done == self._steps.stop, self._limit_cost(step)
        return {
            "energy_cost": price * enrolled_mw * self._step_h,
            "comfort_cost": self._comfort_cost(step),
            "limit_cost": limit_cost,
            "postponed_cost": self._later_bill(halves) - self.stored_at_start if ended else 0.0,
            "recovery_cost": self._recovery_cost(halves) if ended else 0.0,
            "price_per_mwh": price,
            "p_mw": p_mw,
            "import_mw": float(flow.import_mw),
            "vm_min_pu": float(np.fmin.reduce(flow.vm_pu)),
            "within_limits": not (limit_cost or (any_dead and dead @ self._study.must_be_supplied)),
        }

    def reward(self, info: dict[str, Any], seen: Any) -> float:
        """Minus all costs, for each unit, in kWh at the usual price: the same in any currency."""
        return -sum(info[cost] for cost in COSTS) / self._per_reward

    def _comfort_cost(self, step: Step) -> float:
        k2 = sum(
            member.enrolled * step[0][k]["deviation_k2"]
            if member.keys.conditions_air
            else _K2H_PER_COLD_KWH * step[0][k]["too_cold_kw"]
            for k, member in self._enrolled.items()
        )
        return self._weight * float(k2) * self._step_h

    def _limit_cost(self, step: Step) -> float:
        """It grows with the stress of all limits, so that one that is always passed hides none."""
        past = np.maximum(self._study.limits.of(flow := step[1]), 0)
        if not (stress := sqrt(past @ past) if flow.converged else np.inf):
            return 0.0
        penalty = _MOST_PENALTY - (_MOST_PENALTY - _LEAST_PENALTY) / (1 + stress)
        return penalty * self._dearest_hour * self._step_h

    def _recovery_cost(self, halves: Halves) -> float:
        """The comfort and the limits of the rebound, as the homes are left alone for a while."""
        setting = self._setting
        count = ceil((_RECOVERY_S + (setting.fleets.strategy.stagger_s or 0)) / self._study.step_s)
        steps = (setting.step(halves, None) for _ in range(count))
        return sum(self._comfort_cost(step) + self._limit_cost(step) for step in steps)

    def _drawn_mw(self, number: int, step: Step, any_dead: bool) -> list[float]:
        """The power of all homes, and of the enrolled ones, at the voltages of the step's flow."""
        study, names = self._study, ("p_mw", "p_enrolled_mw")
        if not (study.voltage_dependent or any_dead):
            return [sum(readings[name] for readings in step[0]) for name in names]
        block = block_of(study, number, [step], HotSpots(study.feeder.net, study.step_s))
        return [float(block.readings[name].sum()) for name in names]

    def _later_bill(self, halves: Halves) -> float:
        """The bill of the days after the episode, were the homes to begin them as they are now."""
        bill = 0.0
        for position in self._enrolled:
            ensemble = copy(halves.fleet.ensembles[position])
            ensemble.end_s = self._steps.stop * self._study.step_s
            bill += float(next_days(ensemble, Idle())[1])
        return bill
