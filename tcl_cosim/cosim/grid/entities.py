"""The children of a `Grid`: what other simulators send them, and what they give back."""

from collections.abc import Callable
from dataclasses import dataclass
from math import isfinite
from typing import Any

import numpy as np
import pandas as pd

from ...common.arrays import Array
from ...errors import InputError, located
from ...grid.defaults import Units, unit_phase
from ...grid.engines.interface import BRANCH_TABLES
from ...grid.phases import OUTLETS, as_three_phase, at_400_v, on_phases, outlet_voltages
from ...grid.placement import bus_positions
from ..common import numbers_from
from .models import BUS_INPUTS, MODELS, PHASE_INPUTS
from .running_net import RunningNet


@dataclass
class _Units:
    """One of our ensembles: the indices of its `buses`, and its MW at each of their phases.

    `p_mw` has a row for each step of its last message.
    `terminals` has the places of those phases, where a dropped bus has spare ones at the end.
    `made_three_phase` says that the grid decided so, for an ensemble that did not know its voltage.
    A `deaf` one would never learn that a bus is dead.
    """

    buses: pd.Index
    per_mw: Array
    p_mw: Array
    terminals: Array
    made_three_phase: bool
    deaf: bool


def units_in(message: dict[str, Any], buses: pd.DataFrame) -> Units:
    """An ensemble's buses and phase, from its first message."""
    with located(f"ensemble '{message['name']}'"):
        rows = np.array(list(bus_positions(buses, message["buses"])))
    default = unit_phase(message["unit_kva"], at_400_v(buses)[rows].any())
    return Units(message["name"], message["phase"] or default.value, rows)


class BusInputs:
    """What other simulators put on the buses. Each source's last value holds.

    The values are kept by the buses' indices, so that they outlast a change to the table.
    """

    def __init__(self, phases: int) -> None:
        self.phases, self._buses = phases, pd.Index([])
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
        return (self.phases * rows[:, None] + np.arange(self.phases)).ravel()

    def add_units(self, source: str, first: dict[str, Any], table: pd.DataFrame) -> None:
        """From an ensemble's `first` message, which names its buses in the net's `table`."""
        _, phase, rows = units_in(first, table)
        buses, three = table.index[rows], phase == "three" and not first["phase"]
        with located(f"ensemble '{first['name']}'"):
            self._check_phases(len(first["p"][0]) // len(buses))
        self._units[source] = _Units(
            buses, first["per_mw"], np.zeros(0), self._terminals(buses), three, first["deaf"]
        )

    def take_units(self, source: str, by_outlet_mw: Array) -> None:
        """Take `(steps, outlets)`."""
        units = self._units[source]
        if self.phases > 1:
            by_outlet_mw = as_three_phase(by_outlet_mw) if units.made_three_phase else by_outlet_mw
            units.p_mw = on_phases(by_outlet_mw)
        else:
            units.p_mw = by_outlet_mw.reshape(len(by_outlet_mw), len(units.buses), -1).sum(axis=2)

    def voltages(self, vm_pu: Array, serves: Array) -> dict[str, dict[str, Array]]:
        """A flow's `VOLTAGES`, by ensemble. `serves` is as a `Feeder`'s, for the same buses."""
        found, vm_pu = {}, np.append(vm_pu, np.full(self.phases, np.nan))
        for source, units in self._units.items():
            by_phase = vm_pu[units.terminals].reshape(-1, self.phases)
            follows = units.per_mw[1:].real.any()
            if follows or np.isnan(by_phase).any():
                served = serves.take(units.terminals[:: self.phases] // self.phases, 0, mode="clip")
                outlets_pu = outlet_voltages(by_phase, served)
                if not outlets_pu.all() and units.deaf:
                    raise InputError(
                        f"a bus of {source} has no supply, and it runs too far ahead to hear of "
                        "that. Start its simulator without run_ahead, or give it the same feeder."
                    )
                if follows or not outlets_pu.all():
                    found[source] = {"vm_pu": outlets_pu}
        return found

    def _check_phases(self, outlets: int) -> None:
        if self.phases > 1 and outlets < len(OUTLETS):
            raise InputError("the Grid has three phases. Give its feeder phases = 3 too.")

    def units_mw(self, steps: int) -> list[float]:
        """All units' power in each of the last `steps`."""
        each_mw = (units.p_mw[-steps:].sum(axis=1) for units in self._units.values())
        return sum(each_mw, np.zeros(steps)).tolist()

    def of_units(self, steps: int) -> Array:
        """`(steps, 3, terminals)`: the last steps, each as `Network.on_buses` gives it."""
        count = self.phases * len(self._buses)
        power, width = np.zeros((steps, 3, count), dtype=complex), count + self.phases
        for units in self._units.values():
            rows = len(p_mw := units.p_mw[-steps:])
            places = units.terminals + width * np.arange(rows)[:, None]
            summed = np.bincount(places.ravel(), p_mw.ravel(), rows * width).reshape(rows, 1, width)
            power += units.per_mw[:, None] * summed[..., :count]
        return power

    def of_others(self) -> tuple[Array, Array] | None:
        """The MVA drawn and supplied at each terminal, once another simulator has fed a bus."""
        if self._totals and not self._others:
            self._others = self._summed()
        return self._others

    def total(self) -> Array:
        """The MVA that all simulators add at each terminal, at 1 pu."""
        drawn, supplied = self.of_others() or (0, 0)
        return self.of_units(1)[0, 0] + drawn - supplied

    def _summed(self) -> tuple[Array, Array]:
        whole, *by_phase = self._values.reshape(4, len(BUS_INPUTS), -1)
        if self.phases > 1:
            whole = (np.stack(by_phase, axis=2) + whole[..., None] / 3).reshape(len(whole), -1)
        p_load, q_load, p_gen, q_gen = whole
        return p_load + 1j * q_load, p_gen + 1j * q_gen


class Children:
    """The entities of a net's buses, branches, loads and generators, by their ids.

    `grid` is set when the Grid is created, and `buses` at its first step.
    """

    grid: RunningNet
    buses: BusInputs

    def __init__(self) -> None:
        self.elements: dict[str, tuple[str, int]] = {}  # each one's model, and index in its table
        self._held: dict[tuple[str, str], dict[str, float]] = {}

    def add_generator(self, bus: int) -> dict[str, Any]:
        import pandapower as pp

        index = int(pp.create_gen(self.grid.changing(), bus, p_mw=0.0))
        self.elements[eid := f"ControlledGen-{index}"] = "ControlledGen", index
        return {"eid": eid, "type": "ControlledGen", "children": [], "rel": [f"Bus-{bus}"]}

    def take(self, eid: str, attribute: str, arrived: dict[str, Any], time: int) -> None:
        """One input, by source. The sources' last values add up."""
        name, index = self.elements.get(eid, ("", 0))
        if not name or attribute not in MODELS[name].inputs:
            raise InputError(f"{eid}: {attribute} is an output. Connect to an input.")
        if attribute in PHASE_INPUTS and self.buses.phases == 1:
            raise _needs_phases(eid, attribute)
        held = self._held.setdefault((eid, attribute), {})
        held |= numbers_from(arrived, f"{eid}.{attribute}", time)
        total = sum(held.values())
        if not isfinite(total):
            raise InputError(f"{eid}.{attribute} is infinite at time {time}. Send a finite power.")
        if name == "Bus":
            self.buses.put(index, attribute, total)
        else:
            self.grid.set_generator(index, total)

    def output(self, eid: str, attribute: str, result: Callable[[str, str], Array] | None) -> float:
        """One output. `result` is as `Engine.result`, or None if the flow failed."""
        name, index = self.elements[eid]
        model = MODELS[name]
        column = model.phase_outputs.get(attribute) if self.buses.phases > 1 else None
        if not (column := column or model.outputs.get(attribute)):
            if attribute in model.phase_outputs:
                raise _needs_phases(eid, attribute)
            raise InputError(f"{eid}: {attribute} is an input. Connect from an output.")
        rows = self.grid.rows[model.table]
        if result is None or index not in rows:
            return np.nan
        return float(result(model.table, column)[rows.get_loc(index)])

    def switch(self, eids: list[str], in_service: bool) -> None:
        for eid in eids:
            name, index = self.elements.get(eid, ("Bus", 0))
            if not (MODELS[name].switchable or MODELS[name].table in BRANCH_TABLES):
                raise InputError(
                    f"{eid} cannot be switched. Name a Line, a Transformer, a Load, a StaticGen or "
                    "a Gen."
                )
            if index not in self.grid.rows[MODELS[name].table]:
                raise InputError(f"{eid} has been dropped from the net, and cannot be switched.")
            self.grid.switch((MODELS[name].table, index), in_service)


def _needs_phases(eid: str, attribute: str) -> InputError:
    return InputError(f"{eid}: {attribute} needs three phases. Give the Grid phases=3.")
