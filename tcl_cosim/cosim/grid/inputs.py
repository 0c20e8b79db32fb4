"""What other simulators put on the grid's buses. Each source's last value holds."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...common.arrays import Array
from ...errors import InputError, located
from ...grid.defaults import Units
from ...grid.phases import OUTLETS, on_phases
from ...grid.placement import bus_positions
from .models import BUS_INPUTS, MODELS


@dataclass
class _Units:
    """One of our ensembles: the indices of its `buses`, and its MW at each of their phases.

    `terminals` has the places of those phases, where a dropped bus has spare ones at the end.
    """

    buses: pd.Index
    per_mw: Array
    p_mw: Array
    terminals: Array


def units_in(message: dict[str, Any], buses: pd.DataFrame) -> Units:
    """An ensemble's buses and phase, from its first message."""
    with located(f"ensemble '{message['name']}'"):
        rows = np.array(list(bus_positions(buses, message["buses"])))
    return Units(message["name"], message["phase"], rows)


class BusInputs:
    """What other simulators put on the buses. Each source's last value holds.

    The values are kept by the buses' indices, so that they outlast a change to the table.
    """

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
            units.terminals = self._terminals(units.buses)

    def put(self, bus: int, attribute: str, total: float) -> None:
        self._totals[bus, attribute], self._others = total, None
        if bus in self._buses:
            self._values[MODELS["Bus"].inputs.index(attribute), self._buses.get_loc(bus)] = total

    def _terminals(self, buses: pd.Index) -> Array:
        rows = self._buses.get_indexer(buses) % (len(self._buses) + 1)
        return (self._phases * rows[:, None] + np.arange(self._phases)).ravel()

    def add_units(self, source: str, first: dict[str, Any], table: pd.DataFrame) -> None:
        """From an ensemble's `first` message, which names its buses in the net's `table`."""
        buses = table.index[units_in(first, table).buses]
        with located(f"ensemble '{first['name']}'"):
            self._check_phases(len(first["p"][0]) // len(buses))
        self._units[source] = _Units(buses, first["per_mw"], np.zeros(0), self._terminals(buses))

    def take_units(self, source: str, by_outlet_mw: Array) -> None:
        units = self._units[source]
        if self._phases > 1:
            units.p_mw = on_phases(by_outlet_mw)
        else:
            units.p_mw = by_outlet_mw.reshape(len(units.buses), -1).sum(axis=1)

    def _check_phases(self, outlets: int) -> None:
        if self._phases > 1 and outlets < len(OUTLETS):
            raise InputError("the Grid has three phases. Give its feeder phases = 3 too.")

    @property
    def units_mw(self) -> float:
        return float(sum(units.p_mw.sum() for units in self._units.values()))

    def of_units(self) -> Array:
        """`(3, terminals)`, as `Network.on_buses` gives it."""
        count = self._phases * len(self._buses)
        power = np.zeros((3, count), dtype=complex)
        for units in self._units.values():
            power += units.per_mw[:, None] * np.bincount(units.terminals, units.p_mw, count)[:count]
        return power

    def of_others(self) -> tuple[Array, Array] | None:
        """The MVA drawn and supplied at each terminal, once another simulator has fed a bus."""
        if self._totals and not self._others:
            self._others = self._summed()
        return self._others

    def total(self) -> Array:
        """The MVA that all simulators add at each terminal, at 1 pu."""
        drawn, supplied = self.of_others() or (0, 0)
        return self.of_units()[0] + drawn - supplied

    def _summed(self) -> tuple[Array, Array]:
        whole, *by_phase = self._values.reshape(4, len(BUS_INPUTS), -1)
        if self._phases > 1:
            whole = (np.stack(by_phase, axis=2) + whole[..., None] / 3).reshape(len(whole), -1)
        p_load, q_load, p_gen, q_gen = whole
        return p_load + 1j * q_load, p_gen + 1j * q_gen
