"""What other simulators put on the grid's buses. Each source's last value holds."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...basics.arrays import Array
from ...errors import InputError, located
from ...grid.defaults import Units
from ...grid.phases import OUTLETS, on_phases
from ...grid.placement import bus_positions
from ..messages import unpacked
from .models import BUS_INPUTS, MODELS


@dataclass
class _Units:
    """One of our ensembles: the indices of its `buses`, and its MW at each of their phases."""

    buses: pd.Index
    per_mw: Array
    p_mw: Array
    rows: Array


def units_in(message: dict[str, Any], buses: pd.DataFrame) -> Units:
    """From an ensemble's first message."""
    with located(f"ensemble '{message['name']}'"):
        rows = np.array(list(bus_positions(buses, message["buses"])))
    return Units(message["name"], message["phase"], rows)


class BusInputs:
    """Kept by the buses' indices, so that they outlast a change to the table."""

    def __init__(self, phases: int) -> None:
        self._phases, self._buses = phases, pd.Index([])
        self._totals: dict[tuple[int, str], float] = {}
        self._units: dict[str, _Units] = {}
        self._values = np.zeros((len(MODELS["Bus"].inputs), 0))
        self._others: tuple[Array, Array] | None = None

    def lay_out(self, buses: pd.Index) -> None:
        if buses is self._buses:
            return
        self._buses, self._values = buses, np.zeros((len(self._values), len(buses)))
        self._others = None
        for (bus, attribute), total in list(self._totals.items()):
            self.put(bus, attribute, total)
        for units in self._units.values():
            units.rows = buses.get_indexer(units.buses)

    def put(self, bus: int, attribute: str, total: float) -> None:
        self._totals[bus, attribute], self._others = total, None
        if bus in self._buses:
            self._values[MODELS["Bus"].inputs.index(attribute), self._buses.get_loc(bus)] = total

    def take_units(self, source: str, message: dict[str, Any], table: pd.DataFrame) -> None:
        p_mw = unpacked(message["p"])
        if source not in self._units:
            rows = units_in(message, table).buses
            with located(f"ensemble '{message['name']}'"):
                self._check_phases(len(p_mw) // len(rows))
            per_mw = unpacked(message["per_mw"], complex)
            self._units[source] = _Units(table.index[rows], per_mw, p_mw, rows)
        units = self._units[source]
        by_bus = p_mw.reshape(len(units.rows), -1)
        units.p_mw = on_phases(by_bus) if self._phases > 1 else by_bus.sum(axis=1, keepdims=True)

    def _check_phases(self, outlets: int) -> None:
        if self._phases > 1 and outlets < len(OUTLETS):
            raise InputError("the Grid has three phases. Give its feeder phases = 3 too.")

    @property
    def units_mw(self) -> float:
        return float(sum(units.p_mw.sum() for units in self._units.values()))

    def of_units(self) -> Array:
        """`(3, terminals)`, as `Network.on_buses` gives it."""
        power = np.zeros((3, len(self._buses) + 1, self._phases), dtype=complex)
        for units in self._units.values():  # a dropped bus has the spare row, −1
            at_buses = np.zeros(power.shape[1:])
            np.add.at(at_buses, units.rows, units.p_mw)
            power += units.per_mw[:, None, None] * at_buses
        return power[:, :-1].reshape(3, -1)

    def of_others(self) -> tuple[Array, Array]:
        """The MVA drawn and supplied at each terminal."""
        self._others = self._others or self._summed()
        return self._others

    def _summed(self) -> tuple[Array, Array]:
        whole, *by_phase = self._values.reshape(4, len(BUS_INPUTS), -1)
        if self._phases > 1:
            whole = (np.stack(by_phase, axis=2) + whole[..., None] / 3).reshape(len(whole), -1)
        p_load, q_load, p_gen, q_gen = whole
        return p_load + 1j * q_load, p_gen + 1j * q_gen
