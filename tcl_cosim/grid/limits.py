"""A feeder's voltage and loading limits, and how close a power flow comes to them."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from .feeder import Feeder
from .flow import Flow

# Stress puts both kinds of limit on one scale: 0.05 pu counts as much as a whole rating.
PU_PER_STRESS = 0.05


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
        return np.where(np.isnan(stress), -np.inf, stress - 1e-10)

    def of(self, flow: Flow) -> Array:
        return self.stress(flow.vm_pu, flow.loading_pct)

    def describe(self, row: int, stress: float) -> dict[str, object]:
        """The element of limit number `row`, the limit, and the value that gives `stress`."""
        net = self.feeder.net
        buses = len(net.bus)
        if row < 2 * buses:
            sign, limit = (-1, self.vm_low_pu) if row < buses else (1, self.vm_high_pu)
            table, position = "bus", row % buses
            kind = "undervoltage" if row < buses else "overvoltage"
            value = limit + sign * (stress + 1e-10) * PU_PER_STRESS
        else:
            position, kind, limit = row - 2 * buses, "overload", self.loading_pct
            value = limit + 100 * (stress + 1e-10)
            for table in ("line", "trafo", "trafo3w"):
                if position < len(net[table]):
                    break
                position -= len(net[table])
        name = net[table]["name"].iloc[position]
        return {
            "violation": kind,
            "element": table,
            "index": int(net[table].index[position]),
            "name": "" if name is None or name != name else str(name),
            "limit": limit,
            "worst": value,
        }
