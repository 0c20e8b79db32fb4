"""Units that follow one plan, each with a delay of its own.

A unit with a delay of k intervals does at time t what the plan says for t − k. With w_k the share
of such units, the fleet draws Σ w_k p(t − k), and the plan's step t meets Σ w_k price(t + k).
"""

from dataclasses import dataclass

import numpy as np

from ...basics.arrays import Array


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
        """Σ w_k·values[t + k] for each step t of a plan. `values` reach `longest` steps further."""
        return np.correlate(values, self.share, "valid")

    def met_within(self, values: Array) -> Array:
        """Σ w_k·values[..., t + k], for values that are zero past the plan's end."""
        met = np.zeros(values.shape)
        for delay, share in enumerate(self.share[: values.shape[-1]]):
            met[..., : values.shape[-1] - delay] += share * values[..., delay:]
        return met

    def delayed(self, planned: Array, earlier: Array | float) -> Array:
        """Σ w_k·planned[t − k] in real time, with the `longest` values from before the plan."""
        before = np.broadcast_to(earlier, self.longest)
        return np.convolve(np.concatenate([before, planned]), self.share, "valid")

    def reached(self, steps: int) -> Array:
        """The share of the units that have done each of a plan's steps, after `steps` intervals."""
        return self.share.cumsum()[np.minimum(np.arange(steps)[::-1], self.longest)]
