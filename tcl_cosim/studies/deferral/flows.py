"""A season's power flows with no control: estimated at first, and solved where they are wanted."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ...common.arrays import Array
from ...grid.engines.interface import Flow
from ...simulation.network import Network
from .need import Excess
from .screening import Estimate, SkippingFeeder, UnitsMw, missed

FEW_LIMITS = 300


@dataclass(frozen=True)
class Worst:
    """The highest stress of some steps, its step, and its limit's number (−1 if unknown)."""

    stress: float = -np.inf
    step: int = 0
    limit: int = -1

    @classmethod
    def of(cls, network: Network, step: int, flow: Flow) -> "Worst":
        if not flow.converged:
            return cls(np.inf, step)
        stress = network.limits.of(flow)
        return cls(float(stress.max()), step, int(stress.argmax()))


def worst_of(found: Iterable[Worst]) -> Worst:
    return max(found, key=lambda worst: worst.stress, default=Worst())


class Flows:
    """Each step's `worst` limit, watched `loading_pct`, `import_mw` and `excess_mw`.

    They are the `estimate`'s until the step is solved. A feeder with a memory must be asked for
    all steps at once. If there are only `FEW_LIMITS` watched, `stress` has theirs by solved step.
    """

    def __init__(self, feeder: SkippingFeeder, units: UnitsMw, estimate: Estimate) -> None:
        self._feeder, self._units, self.estimate = feeder, units, estimate
        self._excess, self.screen_missed = Excess(feeder.network), False
        self.worst = [Worst(stress, step) for step, stress in enumerate(estimate.stress.tolist())]
        self.loading_pct, self.import_mw = estimate.loading_pct.copy(), estimate.import_mw.copy()
        self.excess_mw, self._solved = np.zeros(len(self.worst)), np.zeros(len(self.worst), bool)
        self.stress: dict[int, Array] = {}

    def solve(self, wanted: Array) -> None:
        """Solve the steps that are flagged. If one shows the estimate wrong, solve all."""
        network, due = self._feeder.network, wanted & ~self._solved
        for step in np.flatnonzero(due).tolist():
            if step and not due[step - 1]:
                self._feeder.skip(step - 1, self._units(step - 1))
            flow = self._feeder.solve(step, p_mw := self._units(step))
            if flow.converged and network.limits.watched.sum() <= FEW_LIMITS:
                self.stress[step] = network.limits.of(flow)[network.limits.watched]
            worst = self.worst[step] = Worst.of(network, step, flow)
            self.loading_pct[step] = network.limits.watched_loading_pct(flow)
            self.import_mw[step], self._solved[step] = flow.import_mw, True
            self.excess_mw[step] = self._excess.mw(step, p_mw, flow) if worst.stress > 0 else 0
            self.screen_missed |= missed(worst.stress, self.estimate.most_stress[step])
        if self.screen_missed and not self._solved.all():
            self.solve(~self._solved)
