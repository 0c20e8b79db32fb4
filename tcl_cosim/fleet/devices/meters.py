"""What is read from a fleet after each decision interval, by name.

To add an output, add it here. It is averaged over each step and reaches `TimeSeries` by its name.
"""

from typing import Any, NamedTuple

import numpy as np

from ...common.arrays import Array, as_index
from ...common.compiled import BLOCK, Home, PerHome
from ...common.copying import PartlyShared
from .conditions import Conditions
from .device import on_its_side
from .fleet import Fleet, Trace

DISCOMFORT_MARGIN_C = 0.5
Readings = dict[str, Any]
"""`bus_p_mw` is an array with the power at each bus. Every other reading is one number."""
METERED = (
    *("t_indoor_c", "t_indoor_worst_c", "starts", "deviation_worst_c"),
    *("discomfort_k", "overconditioning_k", "deviation_k2", "hot_water_kw", "too_cold_kw"),
)
"""The readings that only simulated homes can give."""


class _Block(NamedTuple):
    """Homes that are metered together.

    In this `order` they are sorted by bus, and those of each of the `columns` begin at `firsts`.
    """

    homes: slice
    order: Array
    columns: Array | slice
    firsts: Array


class FleetMeters(PartlyShared):
    """Runs a fleet, and reads its power at each bus and its comfort.

    Reading many intervals of a small fleet costs little more than one, so they wait for `read`.
    """

    shared = ("_blocks",)

    def __init__(self, fleet: Fleet, bus_of_unit: Array, buses: int) -> None:
        self._fleet, self._buses = fleet, buses
        self._edge_c = fleet.device.unfelt_c + DISCOMFORT_MARGIN_C
        self._blocks, self._most_waiting = [], BLOCK // len(bus_of_unit)
        for first in range(0, len(bus_of_unit), BLOCK):
            bus = bus_of_unit[homes := slice(first, first + BLOCK)]
            order = np.argsort(bus, kind="stable")
            used, firsts = np.unique(bus[order], return_index=True)
            self._blocks.append(_Block(homes, order, as_index(len(METERED) + used), firsts))
        self._waiting: list[tuple[Any, ...]] = []
        self._unread: list[Array] = []
        self.begin()

    def begin(self) -> None:
        """Take the homes as they are now, at the start or after a jump in time."""
        self._total_c, self._running = self._fleet.indoors_c().sum(), self._fleet.stage[None] > 0

    def run(self, stage: Array, now: Conditions, speed: Array | None = None) -> None:
        """Run each unit at its `stage` and any `speed` for one interval."""
        fleet = self._fleet
        output = fleet.step(stage, now, speed)
        felt_c, indoors_c = fleet.felt_c(), fleet.indoors_c()
        if self._most_waiting and not fleet.setpoints.varied:  # the next step overwrites these
            felt_c, indoors_c = felt_c.copy(), indoors_c.copy()
        by_home = felt_c, indoors_c, fleet.stage, output.power.take(output.level)
        self._waiting.append((*by_home, output.table[1], now.setpoint_c, fleet.tapped_kwh))
        if len(self._waiting) >= self._most_waiting:
            self._read_waiting()

    def read(self) -> Array:
        """A row for each interval since the last call: the `METERED`, and the MW at each bus.

        `t_indoor_c` is the mean over homes and over the interval. The comfort readings are
        those at its end, each home's against its own setpoint.
        """
        self._read_waiting()
        unread, self._unread = self._unread, []
        return np.concatenate(unread)

    def add(self, trace: Trace) -> None:
        """Take intervals that the fleet has run by itself."""
        self._read_waiting()
        self._read(trace)

    def _read_waiting(self) -> None:
        if waiting := self._waiting:
            self._waiting, parts = [], zip(*waiting, strict=True)
            self._read(
                Trace(*(np.asarray(p[0])[None] if len(p) == 1 else np.array(p) for p in parts))
            )

    def _read(self, trace: Trace) -> None:
        fleet, device, (count, units) = self._fleet, self._fleet.device, trace.stage.shape
        felt_c, indoors_c, stage, power, stage_power, setpoint_c, tapped_kwh = trace
        rows, sums = np.zeros((count, len(METERED) + self._buses)), np.zeros((3, count))
        for homes, order, columns, firsts in self._blocks:
            terms, some_c = np.empty((3, count * len(order))), felt_c[:, homes].ravel()
            _comfort(len(some_c), terms, some_c, self._edge_c)
            sums += np.add.reduce(terms.reshape(3, count, -1), axis=2)
            p_mw = (fleet.rated_mw[homes] * power[:, homes]).take(order, axis=1)
            rows[:, columns] += np.add.reduceat(p_mw, firsts, axis=1)
        running = np.concatenate([self._running, stage > 0])
        totals_c = np.concatenate([[self._total_c], np.add.reduce(indoors_c, axis=1)])
        worst_c = indoors_c[np.arange(count), on_its_side(device, indoors_c).argmax(axis=1)]
        not_locked_out = stage_power[..., 1, 0].reshape(count, -1).any(axis=1)
        rows.T[: len(METERED)] = (
            setpoint_c + device.sign * ((totals_c[:-1] + totals_c[1:]) / units / 2),
            setpoint_c + device.sign * worst_c,
            np.add.reduce(running[1:] > running[:-1], axis=1, dtype=np.int32) * not_locked_out,
            np.maximum.reduce(felt_c, axis=1),
            *(sums / units),
            *(tapped_kwh.T * 3600 / device.decision_s),
        )
        self._total_c, self._running = totals_c[-1], running[-1:]
        self._unread.append(rows)


@PerHome
def _comfort(home: Home, terms: Array, felt_c: Array, edge_c: float) -> None:
    """A home's discomfort, its overconditioning, and its squared deviation."""
    deviation_c = felt_c[home]
    terms[0, home] = np.maximum(deviation_c - edge_c, 0.0)
    terms[1, home] = np.maximum(-edge_c - deviation_c, 0.0)
    terms[2, home] = deviation_c * deviation_c
