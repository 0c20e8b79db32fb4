"""A feeder's voltage and loading limits, and how close a power flow comes to them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array
from .engines.interface import BRANCH_TABLES, Flow
from .feeder import Feeder

# Stress puts both kinds of limit on one scale: 0.05 pu counts as much as a whole rating.
PU_PER_STRESS = 0.05
_ROUNDING = 1e-10


@dataclass(frozen=True)
class GridLimits:
    """Limits are listed as each bus's lowest voltage, each bus's highest, then each branch's."""

    feeder: Feeder
    vm_low_pu: float
    vm_high_pu: float
    loading_pct: float

    def stress(self, vm_pu: Array, loading_pct: Array) -> Array:
        """How far past each limit, along the last axis: negative within it, −∞ if unknown."""
        stress = np.concatenate(
            [
                (self.vm_low_pu - vm_pu) / PU_PER_STRESS,
                (vm_pu - self.vm_high_pu) / PU_PER_STRESS,
                np.where(self.feeder.rated, (loading_pct - self.loading_pct) / 100, np.nan),
            ],
            axis=-1,
        )
        # Rounding must not put a bus that is held at its limit past it.
        return np.where(np.isnan(stress), -np.inf, stress - _ROUNDING)

    def of(self, flow: Flow) -> Array:
        return self.stress(flow.vm_pu, flow.loading_pct)

    @cached_property
    def _elements(self) -> list[dict[str, object]]:
        return self.feeder.elements("bus", "bus", *BRANCH_TABLES).to_dict("records")

    def describe(self, row: int, stress: float) -> dict[str, object]:
        """The element of limit number `row`, the limit, and the value that gives `stress`."""
        buses = len(self.feeder.net.bus)
        if row < buses:
            kind, limit, scale = "undervoltage", self.vm_low_pu, -PU_PER_STRESS
        elif row < 2 * buses:
            kind, limit, scale = "overvoltage", self.vm_high_pu, PU_PER_STRESS
        else:
            kind, limit, scale = "overload", self.loading_pct, 100
        worst = limit + scale * (stress + _ROUNDING)
        return {"violation": kind, **self._elements[row], "limit": limit, "worst": worst}
