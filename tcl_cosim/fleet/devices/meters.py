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
_JUDGED = (
    *("t_indoor_worst_c", "deviation_worst_c", "hot_water_kw", "too_cold_kw"),
    *("starts", "discomfort_k", "overconditioning_k", "deviation_k2"),
)
METERED = "t_indoor_c", *_JUDGED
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
    Unless the homes are `judged`, only their power and their mean temperature are read. All else
    is then NaN.
    """

    shared = ("_blocks",)

    def __init__(self, fleet: Fleet, bus_of_unit: Array, buses: int, judged: bool) -> None:
        self._fleet, self._buses, self._judged = fleet, buses, judged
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
        indoors_c = fleet.indoors_c()
        felt_c = fleet.felt_c() if self._judged else indoors_c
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
        fleet, (count, units) = self._fleet, trace.stage.shape
        rows, totals_c = np.zeros((count, len(METERED) + self._buses)), np.empty(count + 1)
        for homes, order, columns, firsts in self._blocks:
            p_mw = (fleet.rated_mw[homes] * trace.power[:, homes]).take(order, axis=1)
            rows[:, columns] += np.add.reduceat(p_mw, firsts, axis=1)
        totals_c[0], totals_c[1:] = self._total_c, np.add.reduce(trace.indoors_c, axis=1)
        mean_c = (totals_c[:-1] + totals_c[1:]) / (2.0 * fleet.device.sign * units)
        rows[:, 0], self._total_c = trace.setpoint_c + mean_c, totals_c[-1]
        rows.T[1 : len(METERED)] = self._comfort(trace) if self._judged else np.nan
        self._unread.append(rows)

    def _comfort(self, trace: Trace) -> Array:
        """A row for each of the `_JUDGED`."""
        device, (count, units) = self._fleet.device, trace.stage.shape
        felt_c, indoors_c, stage, _, stage_power, setpoint_c, tapped_kwh = trace
        judged, sums = np.empty((len(_JUDGED), count)), np.zeros((3, count))
        for homes, order, _, _ in self._blocks:
            terms = np.empty((3, size := count * len(order)))
            _terms(size, terms, felt_c[:, homes].ravel(), self._edge_c)
            sums += np.add.reduce(terms.reshape(3, count, -1), axis=2)
        running = np.concatenate([self._running, stage > 0])
        starts, self._running = np.add.reduce(running[1:] > running[:-1], 1, np.int32), running[-1:]
        worst_c = indoors_c[np.arange(count), on_its_side(device, indoors_c).argmax(axis=1)]
        not_locked_out = np.logical_or.reduce(stage_power[..., 1, 0].reshape(count, -1), axis=1)
        judged[0], judged[1] = setpoint_c + device.sign * worst_c, np.maximum.reduce(felt_c, axis=1)
        judged[2:4] = tapped_kwh.T * 3600.0 / device.decision_s
        judged[4], judged[5:] = starts * not_locked_out, sums / units
        return judged


@PerHome
def _terms(home: Home, terms: Array, felt_c: Array, edge_c: float) -> None:
    """A home's discomfort, its overconditioning, and its squared deviation."""
    deviation_c = felt_c[home]
    terms[0, home] = np.maximum(deviation_c - edge_c, 0.0)
    terms[1, home] = np.maximum(-edge_c - deviation_c, 0.0)
    terms[2, home] = deviation_c * deviation_c
