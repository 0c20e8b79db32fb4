"""The engine that has OpenDSS solve each step, with the feeder's own controls and clock acting."""

from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, replace
from math import ceil
from typing import Any, NamedTuple

import numpy as np

from ....common.arrays import Array
from ....common.clock import DAY_S
from ...background_load.controller_data import Timing
from ...engines.interface import (
    BRANCH_TABLES,
    Columns,
    Demand,
    Element,
    Engine,
    Flow,
    OwnPower,
    ResultTables,
    Service,
    nominal_power,
    tap_positions,
)
from ...engines.voltage_dependence import at_voltage
from ...phases import PHASES, onto_served
from ...sources.nets import Net
from ..survey.tables import by_name
from .batteries import BatteryState
from .instance import LOWEST_PU, DssModel, Instance

_SETTLED_PU, _MOST_ROUNDS = 1e-7, 50
_SUSPECT_PU = 0.8
_NO_SWITCHES = np.zeros(0)
_KEPT_SOLVES, _KEPT_POWERS, _KEPT_DAYS = 2000, 500_000, 2
_ARRAYS = ("bus", "load", "sgen", "bus_generation", "bus_parts")


class _Solve(NamedTuple):
    """One call of `solve`, and all that can be set of the circuit as it was before."""

    demand: Demand
    step: int
    control: bool
    terminals: Array
    tap_pos: Array
    capacitors: list[list[int]]
    batteries: list[BatteryState] | None
    out: frozenset[Element]


class DssEngine(Engine):
    """The engine of an OpenDSS feeder.

    After a failed step, the circuit is compiled again, with its controls as they last were.

    OpenDSS's time goes with the number of loads, idle or not. So we add ours only where a bus's own
    are, and compile again with all phases if power comes to another.

    Batteries charge only as the step moves on, so a step may be solved any number of times. Each
    starts with the charge that the last flow of the step before has left, so a planner may go back.
    """

    name = "OpenDSS"

    def __init__(self, model: DssModel, attached: Array, timing: Timing | None = None) -> None:
        self._model, self._attached, self._timing, net = model, attached, timing, model.net
        self._step: int | None = None
        self._batteries: dict[int, list[BatteryState]] = {}
        self._serves = model.terminals.serves[attached]
        self._nominal = nominal_power(net, "load"), nominal_power(net, "sgen")
        self._tap_pos = tap_positions(net)
        self._states: list[list[int]] = []
        self._out = frozenset[Element]()
        self._solves = deque[_Solve](maxlen=self._solves_to_keep())
        self._has_all_solves = True
        self._use(model.terminals.suits_units[attached])

    def _solves_to_keep(self) -> int:
        """How many solves to keep for a copy to repeat: fewer if large, but two days' at least."""
        if not self._model.remembers:
            return 1
        powers = self._serves.size + sum(map(len, self._nominal))
        in_days = ceil(_KEPT_DAYS * DAY_S / self._timing.step_s) if self._timing else 1
        return max(min(_KEPT_SOLVES, _KEPT_POWERS // (powers + 1)), in_days)

    def _use(self, terminals: Array) -> None:
        self._terminals = terminals
        self._used, self._unused = np.flatnonzero(terminals), np.flatnonzero(~terminals)
        self._ours = (3 * self._attached[:, None] + np.arange(3)).ravel()[self._used]
        self._instance: Instance | None = None
        self._solved: Solved | None = None

    def fresh(self) -> "DssEngine":
        return DssEngine(self._model, self._attached, self._timing)

    def copy(self) -> "DssEngine":
        """An independent engine that goes on alike, to within the flow's tolerance.

        OpenDSS cannot copy a circuit, so a new one repeats the last solve. Where controls have a
        memory that cannot be set, it repeats all that are kept.
        """
        twin = self.fresh()
        twin._repeat(self._solves, self._has_all_solves)  # noqa: SLF001
        twin._batteries = self._batteries.copy()  # noqa: SLF001
        twin._out = self._out  # noqa: SLF001
        twin.set_taps(self._tap_pos)
        return twin

    def _repeat(self, solves: Iterable[_Solve], has_all: bool) -> None:
        """Do `solves` again. Unless it `has_all`, each step begins from its noted state."""
        for was in solves:
            is_new_step = was.step != self._step
            self._go_to(was.step)
            self._out = was.out
            if is_new_step and not has_all:
                self._put_back(was)
            self.set_taps(was.tap_pos)
            self.solve(was.demand, was.step, was.control)
        self._has_all_solves = has_all

    def _put_back(self, was: _Solve) -> None:
        if (was.terminals != self._terminals).any():
            self._use(was.terminals)
        self._states = was.capacitors
        if was.batteries:
            self._batteries[was.step] = was.batteries
        if self._instance:
            self._resume(self._instance)

    def _note(self, demand: Demand, step: int, control: bool) -> None:
        arrays = {
            name: array.copy() for name in _ARRAYS if (array := getattr(demand, name)) is not None
        }
        state = self._terminals, self._tap_pos, self._states, self._batteries.get(step)
        self._has_all_solves &= len(self._solves) != self._solves.maxlen
        self._solves.append(_Solve(replace(demand, **arrays), step, control, *state, self._out))

    def _started(self) -> Instance:
        if self._instance is None or self._instance.out != self._out:
            self._instance = Instance(self._model, self._ours, bool(self._timing), self._out)
            self._resume(self._instance)
        return self._instance

    def _resume(self, instance: Instance) -> None:
        instance.set_taps(self._tap_pos)
        for capacitor, states in zip(instance.capacitors, self._states, strict=False):
            instance.switch(capacitor, states)
        self._set_time(instance, resumes=True)

    def _go_to(self, step: int) -> None:
        before, self._step, instance = self._step, step, self._instance
        if step == before or instance is None or self._timing is None:
            return
        if before is not None and self._solved and (charges := instance.batteries.end_step()):
            self._batteries[before + 1] = charges
        if before is not None and step < before and self._batteries:
            self._instance = None  # a battery's controller has a memory that cannot be set
        else:
            self._set_time(instance, resumes=before != step - 1)

    def _set_time(self, instance: Instance, resumes: bool) -> None:
        """Set the clock. If it `resumes` from another step, restore the batteries too."""
        if not (self._timing and instance.timekeeper) or (step := self._step) is None:
            return
        instance.timekeeper.begin_step(self._timing, step)
        if resumes and (known := [k for k in self._batteries if k <= step]):
            instance.batteries.restore(self._batteries[max(known)])

    def set_taps(self, tap_pos: Array) -> None:
        self._started().set_taps(tap_pos)
        self._tap_pos = tap_pos

    def switch(self, service: Service) -> None:
        """The next flow compiles the circuit again."""
        self._out = frozenset(e for e in {*self._out, *service} if not service.get(e, False))

    def solve(self, demand: Demand, step: int = 0, control: bool = True) -> Flow:
        self._go_to(step)
        self._note(demand, step, control)
        nominal = self._served(demand.net_bus)
        parts = None if demand.bus_parts is None else self._served(demand.bus_parts)
        drawn = nominal = nominal.take(self._used)
        parts = None if parts is None else parts.take(self._used, axis=-1)
        instance = self._started()
        load = self._nominal[0] if demand.load is None else demand.load
        sgen = self._nominal[1] if demand.sgen is None else demand.sgen
        if opening := instance.opening:
            drawn = nominal = nominal * (live := ~opening.dead[self._ours])
            parts, sgen = None if parts is None else parts * live, sgen * ~opening.dead_plants
        if instance.generators.elements:
            instance.generators.set(sgen)
        before_pu: Any = 1.0
        for _ in range(_MOST_ROUNDS):
            instance.loads.set(np.concatenate([load, drawn]))
            if not instance.solve(control):
                break
            voltage = instance.circuit.voltages()
            voltage_pu = instance.meters.voltages_pu(voltage)
            vm_pu = np.abs(voltage_pu)
            if parts is not None and np.abs(vm_pu[self._ours] - before_pu).max() > _SETTLED_PU:
                before_pu = vm_pu[self._ours]
                drawn = at_voltage(nominal, parts, before_pu)
                continue
            if np.fmin.reduce(vm_pu) < _SUSPECT_PU and self._yields(instance, voltage, drawn):
                break
            unbalance_pct = instance.meters.unbalance_pct(voltage)
            if opening:
                voltage_pu[opening.dead] = vm_pu[opening.dead] = np.nan
                unbalance_pct[opening.dead.reshape(-1, 3).any(axis=1)] = np.nan
            self._solved = Solved(
                self._model.net, instance, voltage_pu, unbalance_pct, self._ours, drawn
            )
            return self._flow(self._solved, voltage, vm_pu, control)
        self._instance = self._solved = None
        return Flow.failed(self._model.net, phases=3)

    def _yields(self, instance: Instance, voltage: Array, drawn: Array) -> bool:
        """Whether the voltage at one of our loads is so low that OpenDSS has cut its power."""
        service_pu = instance.meters.services_pu(voltage)[self._ours]
        return bool((service_pu <= LOWEST_PU)[drawn != 0].any())

    def _served(self, power: Array) -> Array:
        """`power` on phases that exist, all of which then have a load of ours."""
        if np.count_nonzero(power.take(self._unused, axis=-1)):
            power = onto_served(power, self._serves)
            if power.take(self._unused, axis=-1).any():
                self._use(self._serves)
        return power

    def _flow(self, solved: "Solved", voltage: Array, vm_pu: Array, control: bool) -> Flow:
        instance = solved.instance
        dss, meters = instance.circuit.dss, instance.meters
        if control and len(instance.regulated):
            self._tap_pos = self._tap_pos.copy()
            self._tap_pos[instance.regulated] = instance.regulators.TapNum.to_array()
        if control:
            self._states = [capacitor.States.tolist() for capacitor in instance.capacitors]
        amps = meters.amps()
        losses_mw, import_mw = meters.losses_mw(voltage, amps), -dss.TotalPower().real / 1000
        supplied_mw = -_total_mw(instance.generators.elements)
        stored_mw = _total_mw(instance.batteries.elements)
        load_mw = import_mw + supplied_mw - losses_mw - stored_mw - solved.drawn.real.sum()
        return Flow(
            vm_pu,
            meters.loading_pct(amps),
            _NO_SWITCHES,
            self._tap_pos,
            losses_mw,
            import_mw,
            OwnPower(load_mw, supplied_mw, supplied_mw, stored_mw),
            True,
            solved.unbalance_pct,
        )

    def result(self, table: str, column: str) -> Array:
        assert self._solved is not None
        return self._solved.result(table, column)


def _total_mw(elements: list[Any]) -> float:
    return sum(float(element.Powers().real.sum()) for element in elements) / 1000


_SIGNS = {"load": 1, "sgen": -1, "ext_grid": -1}


@dataclass
class Solved(ResultTables):
    """A flow's `res_` tables, which hold until the instance solves again.

    Our loads at the terminals `ours` draw `drawn`.
    """

    net: Net
    instance: Instance
    voltage_pu: Array
    unbalance_pct: Array
    ours: Array
    drawn: Array

    def _make(self, table: str) -> Columns:
        if table in _SIGNS:
            return _powers(_SIGNS[table] * self._drawn_by(table))
        if table == "bus":
            return self._buses()
        meters, sizes = self.instance.meters, [len(self.net[kind]) for kind in BRANCH_TABLES]
        first = sum(sizes[: BRANCH_TABLES.index(table)])
        rows = slice(first, first + len(self.net[table]))
        amps = meters.amps()
        columns = {"loading_percent": meters.loading_pct(amps), "i_ka": meters.currents(amps) / 1e3}
        found: Columns = {}
        for name, values in columns.items():
            by_phase = values.reshape(-1, 3)[rows]
            found |= _phased(name, by_phase, np.fmax.reduce(by_phase, axis=1))
        return found

    def _drawn_by(self, table: str) -> Array:
        if table not in self.instance.elements:
            self.instance.elements[table] = by_name(self.instance.circuit, self.net, table)
        return np.array([_by_phase(element) for element in self.instance.elements[table]]).reshape(
            -1, 3
        )

    def _buses(self) -> Columns:
        net, voltage = self.net, self.voltage_pu.reshape(-1, 3)
        mva = np.zeros(voltage.shape, dtype=complex)
        mva.reshape(-1)[self.ours] = self.drawn
        for table in _SIGNS:
            np.add.at(mva, net.bus.index.get_indexer(net[table].bus), self._drawn_by(table))
        vm_pu, va_degree, rows = np.abs(voltage), np.angle(voltage, deg=True), np.arange(len(mva))
        furthest = np.nan_to_num(np.abs(vm_pu - 1), nan=-1).argmax(axis=1)
        return {
            **_powers(mva),
            **_phased("vm_pu", vm_pu, vm_pu[rows, furthest]),
            **_phased("va_degree", va_degree, va_degree[rows, np.isnan(vm_pu).argmin(axis=1)]),
            "vm_worst_pu": vm_pu[rows, furthest],
            "unbalance_percent": self.unbalance_pct,
        }


def _by_phase(element: Any) -> Array:
    """MVA into its first terminal. What a neutral brings counts with the first phase."""
    count = element.NumConductors()
    nodes, kva = element.NodeOrder()[:count], element.Powers()[:count]
    phase = np.where((nodes >= 1) & (nodes <= 3), nodes, min(max(nodes[0], 1), 3)) - 1
    return (np.bincount(phase, kva.real, 3) + 1j * np.bincount(phase, kva.imag, 3)) / 1000


def _powers(mva: Array) -> Columns:
    total = mva.sum(axis=1)
    return _phased("p_mw", mva.real, total.real) | _phased("q_mvar", mva.imag, total.imag)


def _phased(name: str, by_phase: Array, whole: Array) -> Columns:
    return {name: whole} | {
        f"{name}_{p}": values for p, values in zip(PHASES, by_phase.T, strict=True)
    }
