"""The engine that has OpenDSS solve each step, with the feeder's own controls acting."""

from typing import Any

import numpy as np

from ...basics.arrays import Array
from ..engines.interface import Demand, Flow, OwnPower, nominal_power, tap_positions
from ..engines.voltage_dependence import at_voltage
from ..phases import onto_served
from .instance import LOWEST_PU, DssModel, Instance
from .results import Solved

_SETTLED_PU, _MOST_ROUNDS = 1e-7, 50
_SUSPECT_PU = 0.8
_NO_SWITCHES = np.zeros(0)


class DssEngine:
    """After a failed step, the circuit is compiled again, with its controls as they last were.

    OpenDSS's time goes with the number of loads, idle or not. So we add ours only where a bus's own
    are, and compile again with all phases if power comes to another.
    """

    name = "OpenDSS"

    def __init__(self, model: DssModel, attached: Array) -> None:
        self._model, self._attached, net = model, attached, model.net
        self._serves = model.terminals.serves[attached]
        self._own = nominal_power(net, "load"), nominal_power(net, "sgen")
        self._tap_pos = tap_positions(net)
        self._states: list[list[int]] = []
        self._use(model.terminals.suits_units[attached])

    def _use(self, terminals: Array) -> None:
        self._used, self._unused = np.flatnonzero(terminals), np.flatnonzero(~terminals)
        self._ours = (3 * self._attached[:, None] + np.arange(3)).ravel()[self._used]
        self._instance: Instance | None = None
        self._solved: Solved | None = None

    def fresh(self) -> "DssEngine":
        return DssEngine(self._model, self._attached)

    def _started(self) -> Instance:
        if self._instance is None:
            self._instance = instance = Instance(self._model, self._ours)
            instance.set_taps(self._tap_pos)
            for capacitor, states in zip(instance.capacitors, self._states, strict=False):
                instance.switch(capacitor, states)
        return self._instance

    def set_taps(self, tap_pos: Array) -> None:
        self._started().set_taps(tap_pos)
        self._tap_pos = tap_pos

    def solve(self, demand: Demand, step: int = 0, control: bool = True) -> Flow:
        given = demand.bus if demand.bus_generation is None else demand.bus - demand.bus_generation
        given = self._served(given)
        parts = None if demand.bus_parts is None else self._served(demand.bus_parts)
        drawn = given = given.take(self._used)
        parts = None if parts is None else parts.take(self._used, axis=-1)
        instance = self._started()
        load = self._own[0] if demand.load is None else demand.load
        if instance.generators:
            instance.set_generators(self._own[1] if demand.sgen is None else demand.sgen)
        before_pu: Any = 1.0
        for _ in range(_MOST_ROUNDS):
            instance.set_loads(np.concatenate([load, drawn]))
            if not instance.solve(control):
                break
            voltage = instance.circuit.voltages()
            voltage_pu = instance.meters.voltages_pu(voltage)
            vm_pu = np.abs(voltage_pu)
            if parts is not None and np.abs(vm_pu[self._ours] - before_pu).max() > _SETTLED_PU:
                before_pu = vm_pu[self._ours]
                drawn = at_voltage(given, parts, before_pu)
                continue
            if np.fmin.reduce(vm_pu) < _SUSPECT_PU and self._yields(instance, voltage, drawn):
                break
            return self._flow(instance, voltage_pu, vm_pu, drawn, control)
        self._instance = self._solved = None
        return Flow.failed(self._model.net, phases=3)

    def _yields(self, instance: Instance, voltage: Array, drawn: Array) -> bool:
        return bool(
            (instance.meters.services_pu(voltage)[self._ours] <= LOWEST_PU)[drawn != 0].any()
        )

    def _served(self, power: Array) -> Array:
        """`power` on phases that exist, all of which then have a load of ours."""
        if np.count_nonzero(power.take(self._unused, axis=-1)):
            power = onto_served(power, self._serves)
            if power.take(self._unused, axis=-1).any():
                self._use(self._serves)
        return power

    def _flow(
        self, instance: Instance, voltage_pu: Array, vm_pu: Array, drawn: Array, control: bool
    ) -> Flow:
        dss, meters = instance.circuit.dss, instance.meters
        if control and len(instance.regulated):
            self._tap_pos = self._tap_pos.copy()
            self._tap_pos[instance.regulated] = instance.regulators.TapNum.to_array()
        if control:
            self._states = [capacitor.States.tolist() for capacitor in instance.capacitors]
        losses_mw, import_mw = dss.Losses().real / 1e6, -dss.TotalPower().real / 1000
        supplied_mw, stored_mw = -_total_mw(instance.generators), _total_mw(instance.storage)
        load_mw = import_mw + supplied_mw - losses_mw - stored_mw - drawn.real.sum()
        self._solved = Solved(self._model.net, instance, voltage_pu, self._ours, drawn)
        return Flow(
            vm_pu,
            meters.loading_pct(),
            _NO_SWITCHES,
            self._tap_pos,
            losses_mw,
            import_mw,
            OwnPower(load_mw, supplied_mw, supplied_mw, stored_mw),
            True,
            meters.unbalance_pct(voltage_pu),
        )

    def result(self, table: str, column: str) -> Array:
        assert self._solved is not None
        return self._solved.result(table, column)


def _total_mw(elements: list[Any]) -> float:
    return sum(float(element.Powers().real.sum()) for element in elements) / 1000
