"""Units that follow one plan, each with a delay of its own.

A unit with a delay of k intervals does at time t what the plan says for t − k. With w_k the share
of such units, the fleet draws Σ w_k p(t − k), and the plan's step t meets Σ w_k price(t + k).
"""

from dataclasses import dataclass

import numpy as np

from ..basics.arrays import Array
from ..houses.model import Model
from ..houses.physics import Conditions


@dataclass(frozen=True)
class Stagger:
    """`share[k]` is w_k. With no stagger it is `[1]`, and nothing here changes anything."""

    share: Array

    @property
    def longest(self) -> int:
        return len(self.share) - 1

    @property
    def mean(self) -> float:
        return float(self.share @ np.arange(len(self.share)))

    def met(self, values: Array) -> Array:
        """What each step of the plan meets of `values`, which reach `longest` intervals further."""
        return np.correlate(values, self.share, "valid")

    def met_within(self, values: Array) -> Array:
        """The same for values that are zero past the plan's end, along the last axis."""
        met = np.zeros(values.shape)
        for delay, share in enumerate(self.share[: values.shape[-1]]):
            met[..., : values.shape[-1] - delay] += share * values[..., delay:]
        return met

    def delayed(self, planned: Array, earlier: Array | float) -> Array:
        """The fleet's mean in real time, given the `longest` values from before the plan."""
        before = np.broadcast_to(earlier, self.longest)
        return np.convolve(np.concatenate([before, planned]), self.share, "valid")

    def reached(self, steps: int) -> Array:
        """The share of the units that have done each of a plan's steps, after `steps` intervals."""
        return self.share.cumsum()[np.minimum(np.arange(steps)[::-1], self.longest)]

    def catch_up(
        self, model: Model, tables: Array, start_s: float, conditions: Conditions
    ) -> tuple[Array, Array]:
        """The distribution in which units reach a new plan, and the MW of the steps before it.

        A unit with a delay of k first finishes the last k `tables`, which come newest first. So the
        plan's past is run again, and each delay's units join it at the step where they are now.
        """
        waiting, earlier_mw = model.distribution(), np.zeros(self.longest)
        joined = np.zeros(waiting.shape[1])
        if self.longest:
            past = conditions.each(lambda v: np.pad(v[: self.longest], (self.longest, 0), "edge"))
            past.move_c[: self.longest] = 0
            past_s = start_s + (self.mean - self.longest) * model.interval_s
            power_mw, drift = model.dynamics(past_s, past.each(self.met))
        for step, delay in enumerate(range(self.longest, 0, -1)):
            occupancy = (joined + waiting[delay])[:, None] * tables[delay - 1]
            earlier_mw[step] = (occupancy * power_mw[step]).sum() / occupancy.sum()
            joined = drift.push(step, occupancy)
        return joined + waiting[0], earlier_mw
