"""What is read from a fleet after each decision interval, by name.

To add an output, add it here. It is averaged over each step and reaches `TimeSeries` by its name.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..basics import compiled
from ..basics.arrays import Array
from .fleet import Fleet
from .physics import Conditions
from .sides import on_its_side

DISCOMFORT_MARGIN_C = 0.5
Readings = dict[str, Any]
"""`bus_p_mw` is an array with the power at each bus. Every other reading is one number."""
_COMFORT = "discomfort_k", "overconditioning_k", "deviation_k2"
UNKNOWN = dict.fromkeys(["t_indoor_c", "t_indoor_worst_c", "starts", *_COMFORT], np.nan)
"""The readings that only simulated houses can give."""


class Sums(NamedTuple):
    """Over the units. All but `total_c` go by the setpoint that held during the interval."""

    bus_p_mw: Array
    starts: int
    total_c: float
    beyond_c: float
    short_c: float
    squares: float
    worst_c: float


class Meters:
    """Runs a fleet, and reads its power at each bus and its comfort."""

    def __init__(self, fleet: Fleet, bus_of_unit: Array, buses: int) -> None:
        self._fleet, self._total_c = fleet, fleet.excess_c.sum()
        self._bus_of_unit, self._buses = np.ascontiguousarray(bus_of_unit, np.intp), buses
        self._edge_c = fleet.houses.deadband_c + DISCOMFORT_MARGIN_C

    def begin(self) -> None:
        """Take the houses as they are now, after a jump in time."""
        self._total_c = self._fleet.excess_c.sum()

    def run(self, stage: Array, now: Conditions, speed: Array | None = None) -> Readings:
        """Run each unit at its `stage` and any `speed` for one interval.

        `t_indoor_c` is the mean over houses and over the interval. The comfort readings are means
        over houses at its end, against the setpoint that held during it.
        """
        fleet, houses, units = self._fleet, self._fleet.houses, len(stage)
        before, moved_c = fleet.stage, houses.sign * now.move_c
        fleet.step(stage, now, speed)
        power, excess_c = fleet.power, self._felt_c()
        add_up = self._sums_compiled if compiled.use_for(1, units) else self._sums
        sums = add_up(before, excess_c, float(moved_c))
        if houses.auto:
            worst_c = fleet.excess_c[excess_c.argmax()]
            sums = sums._replace(total_c=fleet.excess_c.sum(), worst_c=worst_c)
        mean_c = ((self._total_c + sums.total_c) / units + moved_c) / 2
        self._total_c = sums.total_c
        return {
            "bus_p_mw": sums.bus_p_mw,
            "t_indoor_c": now.setpoint_c + houses.sign * mean_c,
            "t_indoor_worst_c": now.setpoint_c + houses.sign * sums.worst_c,
            "discomfort_k": sums.beyond_c / units,
            "overconditioning_k": sums.short_c / units,
            "deviation_k2": sums.squares / units,
            "starts": sums.starts if power[1] else 0,
        }

    def _felt_c(self) -> Array:
        """Between two setpoints, a home goes by its active side, so pre-cooling counts in full."""
        fleet, houses = self._fleet, self._fleet.houses
        if fleet.speed is None or not houses.auto:
            return fleet.excess_c
        nearer_c = on_its_side(houses, fleet.excess_c)
        active_c = np.sign(fleet.speed) * fleet.excess_c - houses.half_gap_c
        return np.where(nearer_c < 0, active_c, nearer_c)

    @cached_property
    def _to_buses(self) -> list[sparse.csr_array]:
        """For each block, the matrix that takes its units' share of their rating to MW by bus."""
        matrices = []
        for block in self._fleet.blocks:
            units = len(rated_mw := self._fleet.rated_mw[block])
            places = self._bus_of_unit[block], np.arange(units)
            matrices.append(sparse.csr_array((rated_mw, places), (self._buses, units)))
        return matrices

    def _sums(self, before: Array, all_excess_c: Array, moved_c: float) -> Sums:
        fleet, edge_c, bus_p_mw = self._fleet, self._edge_c, np.zeros(self._buses)
        starts, total_c, beyond_c, short_c, squares, worst_c = 0, 0.0, 0.0, 0.0, 0.0, -np.inf
        for block, to_buses in zip(fleet.blocks, self._to_buses, strict=True):
            stage, excess_c = fleet.stage[block], all_excess_c[block]
            plain = fleet.speed is None
            bus_p_mw += to_buses @ (fleet.power.take(stage) if plain else fleet.own_power[block])
            starts += int(np.count_nonzero((stage > 0) > (before[block] > 0)))
            total_c += np.add.reduce(excess_c)
            felt_c = excess_c + moved_c if moved_c else excess_c
            beyond_c += np.add.reduce(felt_c[felt_c > edge_c] - edge_c)
            short_c += np.add.reduce(-edge_c - felt_c[felt_c < -edge_c])
            squares += np.einsum("u,u->", felt_c, felt_c)
            worst_c = max(worst_c, felt_c.max())
        return Sums(bus_p_mw, starts, total_c, beyond_c, short_c, squares, worst_c)

    def _sums_compiled(self, before: Array, excess_c: Array, moved_c: float) -> Sums:
        from ..kernels.fleet import read_meters

        fleet, bus_p_mw = self._fleet, np.zeros(self._buses)
        comfort = excess_c, moved_c, self._edge_c
        drawn = before, fleet.stage, fleet.power, fleet.own_power, fleet.rated_mw, self._bus_of_unit
        return Sums(bus_p_mw, *read_meters(*comfort, *drawn, bus_p_mw))
