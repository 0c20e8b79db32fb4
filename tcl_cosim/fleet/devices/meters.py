"""What is read from a fleet after each decision interval, by name.

To add an output, add it here. It is averaged over each step and reaches `TimeSeries` by its name.
"""

from typing import Any, NamedTuple

import numpy as np

from ...common.arrays import Array
from ...common.compiled import BLOCK, Home, PerHome
from ...common.copying import PartlyShared
from .conditions import Conditions
from .device import on_its_side
from .fleet import Fleet

DISCOMFORT_MARGIN_C = 0.5
Readings = dict[str, Any]
"""`bus_p_mw` is an array with the power at each bus. Every other reading is one number."""
_COMFORT = "discomfort_k", "overconditioning_k", "deviation_k2", "deviation_worst_c"
_TAPS = "hot_water_kw", "too_cold_kw"
UNKNOWN = dict.fromkeys(["t_indoor_c", "t_indoor_worst_c", "starts", *_COMFORT, *_TAPS], np.nan)
"""The readings that only simulated homes can give."""


class _Block(NamedTuple):
    """Homes that are metered together.

    Sorted by bus, each has its `place` among them, and those at the `buses` begin at `firsts`.
    """

    homes: slice
    place: Array
    buses: Array
    firsts: Array


class FleetMeters(PartlyShared):
    """Runs a fleet, and reads its power at each bus and its comfort."""

    shared = ("_blocks",)

    def __init__(self, fleet: Fleet, bus_of_unit: Array, buses: int) -> None:
        self._fleet, self._buses, self._total_c = fleet, buses, fleet.indoors_c().sum()
        self._edge_c = fleet.device.unfelt_c + DISCOMFORT_MARGIN_C
        self._blocks = []
        for first in range(0, len(bus_of_unit), BLOCK):
            bus = bus_of_unit[homes := slice(first, first + BLOCK)]
            order = np.argsort(bus, kind="stable")
            place = np.argsort(order, kind="stable")
            self._blocks.append(_Block(homes, place, *np.unique(bus[order], return_index=True)))

    def begin(self) -> None:
        """Take the homes as they are now, after a jump in time."""
        self._total_c = self._fleet.indoors_c().sum()

    def run(self, stage: Array, now: Conditions, speed: Array | None = None) -> Readings:
        """Run each unit at its `stage` and any `speed` for one interval.

        `t_indoor_c` is the mean over homes and over the interval. The comfort readings are
        those at its end, each home's against its own setpoint.
        """
        fleet, device, units = self._fleet, self._fleet.device, len(stage)
        before, output = fleet.stage, fleet.step(stage, now, speed)
        felt_c, bus_p_mw, sums = fleet.felt_c(), np.zeros(self._buses), np.zeros(3)
        starts, total_c = 0, np.add.reduce(indoors_c := fleet.indoors_c())
        for homes, place, buses, firsts in self._blocks:
            terms, p_mw = np.empty((3, count := len(place))), np.empty(count)
            _comfort(count, terms, felt_c[homes], self._edge_c)
            _power(count, p_mw, place, output.power, output.level[homes], fleet.rated_mw[homes])
            starts += int(np.count_nonzero((stage[homes] > 0) > (before[homes] > 0)))
            sums += np.add.reduce(terms, axis=1)
            bus_p_mw[buses] += np.add.reduceat(p_mw, firsts)
        beyond_c, short_c, squares = sums.tolist()
        mean_c, self._total_c = (self._total_c + total_c) / units / 2, total_c
        worst_c = indoors_c[on_its_side(device, indoors_c).argmax()]
        return {
            "bus_p_mw": bus_p_mw,
            "t_indoor_c": now.setpoint_c + device.sign * mean_c,
            "t_indoor_worst_c": now.setpoint_c + device.sign * worst_c,
            "discomfort_k": beyond_c / units,
            "overconditioning_k": short_c / units,
            "deviation_k2": squares / units,
            "deviation_worst_c": np.maximum.reduce(felt_c),
            "starts": starts if output.compressors_run else 0,
            "hot_water_kw": fleet.tapped_kwh[0] * 3600 / device.decision_s,
            "too_cold_kw": fleet.tapped_kwh[1] * 3600 / device.decision_s,
        }


@PerHome
def _comfort(home: Home, terms: Array, felt_c: Array, edge_c: float) -> None:
    """A home's discomfort, its overconditioning, and its squared deviation."""
    deviation_c = felt_c[home]
    terms[0, home] = np.maximum(deviation_c - edge_c, 0.0)
    terms[1, home] = np.maximum(-edge_c - deviation_c, 0.0)
    terms[2, home] = deviation_c * deviation_c


@PerHome
def _power(
    home: Home, p_mw: Array, place: Array, power: Array, level: Array, rated_mw: Array
) -> None:
    p_mw[place[home]] = rated_mw[home] * power[level[home]]
