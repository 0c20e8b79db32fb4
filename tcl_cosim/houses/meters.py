"""What is read from a fleet after each decision interval, by name.

To add an output, add it here. It is averaged over each step and reaches `TimeSeries` by its name.
"""

from typing import Any

import numpy as np
from scipy import sparse

from ..basics.arrays import Array
from .fleet import Fleet
from .physics import Conditions, heat_and_power

DISCOMFORT_MARGIN_C = 0.5
Readings = dict[str, Any]
"""`bus_p_mw` is an array with the power at each bus. Every other reading is one number."""
_COMFORT = "discomfort_k", "overconditioning_k", "deviation_k2"
UNKNOWN = dict.fromkeys(["t_indoor_c", "t_indoor_worst_c", "starts", *_COMFORT], np.nan)
"""The readings that only simulated houses can give."""


class Meters:
    """Runs a fleet, and reads its power at each bus and its comfort."""

    def __init__(self, fleet: Fleet, bus_of_unit: Array, buses: int) -> None:
        self._fleet, self._total_c = fleet, fleet.excess_c.sum()
        self._to_buses = []
        for block in fleet.blocks:
            places = bus_of_unit[block], np.arange(len(rated_mw := fleet.rated_mw[block]))
            self._to_buses.append(sparse.csr_array((rated_mw, places), (buses, len(rated_mw))))

    def begin(self) -> None:
        """Take the houses as they are now, after a jump in time."""
        self._total_c = self._fleet.excess_c.sum()

    def run(self, stage: Array, now: Conditions) -> Readings:
        """Run each unit at its `stage` for one interval.

        `t_indoor_c` is the mean over houses and over the interval. The comfort readings are means
        over houses at its end, against the setpoint that held during it.
        """
        fleet, houses, units = self._fleet, self._fleet.houses, len(stage)
        before, before_c = fleet.stage, self._total_c
        fleet.step(stage, now)
        power, moved_c = heat_and_power(houses, now.t_amb_c)[1], houses.sign * now.move_c
        edge_c = houses.deadband_c + DISCOMFORT_MARGIN_C
        bus_p_mw, starts, self._total_c = 0.0, 0, 0.0
        beyond_c, short_c, squares, worst_c = 0.0, 0.0, 0.0, -np.inf
        for block, to_buses in zip(fleet.blocks, self._to_buses, strict=True):
            own, excess_c = stage[block], fleet.excess_c[block]
            bus_p_mw += to_buses @ power.take(own)
            starts += int(np.count_nonzero((own > 0) > (before[block] > 0))) if power[1] else 0
            self._total_c += np.add.reduce(excess_c)
            felt_c = excess_c + moved_c if moved_c else excess_c
            beyond_c += np.add.reduce(felt_c[felt_c > edge_c] - edge_c)
            short_c += np.add.reduce(-edge_c - felt_c[felt_c < -edge_c])
            squares += np.einsum("u,u->", felt_c, felt_c)
            worst_c = max(worst_c, felt_c.max())
        mean_c = ((before_c + self._total_c) / units + moved_c) / 2
        return {
            "bus_p_mw": bus_p_mw,
            "t_indoor_c": now.setpoint_c + houses.sign * mean_c,
            "t_indoor_worst_c": now.setpoint_c + houses.sign * worst_c,
            "discomfort_k": beyond_c / units,
            "overconditioning_k": short_c / units,
            "deviation_k2": squares / units,
            "starts": starts,
        }
