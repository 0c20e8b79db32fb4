"""A circuit with our own loads added, whose powers can be set quickly."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ....common.arrays import Array
from ....common.clock import DAY_S
from ....errors import InputError
from ...background_load.controller_data import Timing
from ...background_load.shapes import since_first_midnight_s
from ...engines.interface import BRANCH_SIDES, TRANSFORMER_TABLES, Element, nominal_power
from ...feeder import BATTERY_CUT_OFF
from ...phases import PHASES
from ...sources.nets import Net
from ..circuit import Circuit
from ..context import DssCommand, library
from ..script.screening import Script
from ..survey.shapes import OwnShape
from ..survey.tables import by_name
from ..survey.terminals import Terminals
from .batteries import CircuitBatteries
from .meters import Meters

_FLAT = "daily=tcl_cosim_flat yearly=tcl_cosim_flat"
POWERS_ARE_OURS = (
    "set loadmult=1 year=0",
    "new loadshape.tcl_cosim_flat npts=1 mult=[1]",
    f"batchedit load..* {_FLAT}",
    f"batchedit pvsystem..* {_FLAT}",
    "batchedit generator..* status=fixed",
)
"""After these commands, OpenDSS applies no multiplier or shape to the powers that we set."""

_AVOID_FULL_RECALC = 2
_SAME_KVAR = 1e-9
_SMALLEST_PLANT = 1e-9  # OpenDSS divides by an inverter's rating
_HOLDS_VOLTAGE = 3


class Loads:
    """The loads of these `names`, whose powers are set as one batch."""

    def __init__(self, circuit: Circuit, names: list[str]) -> None:
        position = {name: k for k, name in enumerate(circuit.dss.Load.Name)}
        self.batch: Any = circuit.dss.Load.batch(idx=[position[name] for name in names])
        self._ratio: Array = np.full(len(names), np.nan)

    def set(self, mva: Array) -> None:
        """Set each load's MVA. Setting kW keeps the power factor, so kvar is set only if needed."""
        if not len(mva):
            return
        kva = 1000 * mva
        kw, kvar = kva.real.copy(), kva.imag.copy()
        kept = np.abs(kvar - self._ratio * kw).max() < _SAME_KVAR
        if not kept:
            self._ratio = np.nan_to_num(self._ratio)
            np.divide(kvar, kw, out=self._ratio, where=kw != 0)
            factors = np.copysign(1 / np.hypot(1, self._ratio), self._ratio)
            kept = np.abs(kvar - self._ratio * kw).max() < _SAME_KVAR
            self.batch._set_kW(kw, _AVOID_FULL_RECALC)  # or the old kvar overrules the factor
            self.batch._set_PF(factors, _AVOID_FULL_RECALC)
        self.batch._set_kW(kw, _AVOID_FULL_RECALC)
        if not kept:
            self.batch._set_kvar(kvar, _AVOID_FULL_RECALC)
            self._ratio = np.full(len(kw), np.nan)


class Generators:
    """The generators and PV systems, each with its ratings multiplied by `scale`."""

    def __init__(self, circuit: Circuit, net: Net, scale: float) -> None:
        self._dss, self.elements = circuit.dss, by_name(circuit, net, "sgen")
        self._supplied = np.full(len(self.elements), np.nan + 0j)
        self._kvar_limits: dict[int, str] = {}
        size = max(scale, _SMALLEST_PLANT)
        for k, (plant, mva) in enumerate(
            zip(self.elements, nominal_power(net, "sgen"), strict=True)
        ):
            if not hasattr(plant, "Pmpp"):
                self._kvar_limits[k] = (
                    f"maxkvar={size * plant.Maxkvar} minkvar={size * plant.Minkvar}"
                )
            elif size != 1:
                _resize(plant, size, self._dss)
            else:
                self._supplied[k] = mva

    def set(self, mva: Array) -> None:
        """Set each plant's MVA. A PV system gets the irradiance for that, before its inverter."""
        for k in np.flatnonzero(mva != self._supplied).tolist():
            plant, kva = self.elements[k], 1000 * complex(mva[k])
            if k in self._kvar_limits:  # a new kW or kvar resets them
                kvar = "" if plant.Model == _HOLDS_VOLTAGE else f"kvar={kva.imag}"
                self._dss.Command(
                    f'edit "{plant.FullName()}" kw={kva.real} {kvar} {self._kvar_limits[k]}'
                )
            else:
                plant.Irradiance = kva.real / (plant.Pmpp or 1)
        self._supplied = mva.copy()


def _resize(plant: Any, size: float, dss: Any) -> None:
    """Scale a PV system's panels and inverter. Setting kvar would end a constant power factor."""
    names = ["Pmpp", "kVA", "kvarMax", "kvarMaxAbs"]
    names += ["kvar"] * ('"kvar":' in plant.to_json())
    resized = " ".join(f"{name}={size * getattr(plant, name)}" for name in names)
    dss.Command(f'edit "{plant.FullName()}" {resized}')


_INSTANT_S = 0.01
_STEPS_AT_ONCE = 128


class Timekeeper:
    """Moves OpenDSS's clock, and its shapes, from step to step.

    The clock shows the start of each step, so a control that is set to 10:00 acts from then. It
    knows no date, so each of the `shapes` is left one point: its value for the step.
    """

    def __init__(self, circuit: Circuit, mode: str, shapes: Sequence[OwnShape]) -> None:
        self._dss, self._shapes = circuit.dss, shapes
        for switch in circuit.elements(
            "SwtControl"
        ):  # or the new mode undoes the script's switching
            switch.Enabled = False
        self._dss.Command(f"set mode={mode}")
        hours = [battery.TimeChargeTrig for battery in circuit.elements("Storage")]
        for controller in circuit.elements("StorageController"):
            hours += [controller.TimeChargeTrigger, controller.TimeDischargeTrigger]
        self._triggers_s = 3600 * np.unique([hour for hour in hours if 0 < hour <= 24])
        self._passed_s: list[float] = []
        self._clock = 0.0, 0.0
        self._block: tuple[int, Array, list[Array]] = -1, np.zeros(0), []

    def begin_step(self, timing: Timing, step: int) -> None:
        step_s, (block, place) = timing.step_s, divmod(step, _STEPS_AT_ONCE)
        if block != self._block[0]:
            self._block = block, *self._looked_up(timing, step - place)
        _, times_s, values = self._block
        before_s, now_s = times_s[place : place + 2]
        last_s = now_s - (now_s - self._triggers_s) % DAY_S
        between = (before_s + _INSTANT_S < last_s) & (last_s < now_s - _INSTANT_S)
        self._passed_s, self._clock = sorted(last_s[between]), (now_s, step_s)
        self._show(*self._clock)
        self._dss.Solution.IntervalHrs = step_s / 3600
        for curve, sampled in zip(self._shapes, values, strict=True):
            self._dss.Command(curve.held_at(*sampled[place, :2]))

    def _looked_up(self, timing: Timing, first: int) -> tuple[Array, list[Array]]:
        """The clock from the step before the `first`, and each shape's values from that one."""
        starts_s = timing.step_s * np.arange(first - 1, first + _STEPS_AT_ONCE).clip(0)
        grid = timing.clock, starts_s[1], timing.step_s, _STEPS_AT_ONCE
        values = [curve.shape.sample(*grid) for curve in self._shapes]
        return since_first_midnight_s(timing.clock, starts_s), values

    def passed_triggers(self) -> Iterator[None]:
        """Stops the clock, once, at each battery's trigger that lies between two steps' starts.

        OpenDSS fires one only if a solution is near enough to it, which on whole hours none is to
        17:30 or to 23:45.
        """
        while self._passed_s:
            self._show(self._passed_s.pop(0), _INSTANT_S)
            yield
            self._show(*self._clock)

    def _show(self, time_s: float, step_s: float) -> None:
        solution, interval_h = self._dss.Solution, self._dss.Solution.IntervalHrs
        solution.Hour, solution.StepSize = time_s / 3600, step_s
        solution.IntervalHrs = interval_h


LOWEST_PU = 0.5  # below this OpenDSS lets a load yield, and calls that converged
_UNIT = "phases=1 conn=wye model=1 status=fixed kw=0 kvar=0 vlowpu=0.4 vmaxpu=2"
_REUSE_SYMBOLIC_FACTORS = 2
_MOST_ROUNDS = 20
_OURS, _OPENING = "adding the units to the circuit", "taking elements out of the circuit"
_DEAD_PU, _FED_BACK_PU, _DEAD_V = 0.01, 0.7, 1.0


@dataclass(frozen=True)
class DssModel:
    """All that is known of a feeder, apart from any instance of OpenDSS.

    OpenDSS plays the `shapes`, of all but loads and plants, in its `mode`. Generating plants are
    `plant_scale` times as large. `reserves_pct` has the charge at which each battery is empty.
    It `remembers` if a flow can depend on those before by more than its taps and capacitors.
    """

    script: Script
    net: Net
    terminals: Terminals
    mode: str
    shapes: tuple[OwnShape, ...]
    reserves_pct: tuple[float, ...]
    remembers: bool
    plant_scale: float = 1.0


class Opening(NamedTuple):
    """The `commands` that take some elements out, and the terminals and plants left `dead`."""

    commands: list[str]
    dead: Array
    dead_plants: Array


def opening(model: DssModel, out: frozenset[Element]) -> Opening:
    """What is left with no voltage when the sources alone feed the circuit, with these `out`.

    A regulator with no voltage stands still, and a plant gives nothing.
    """
    net, terminals = model.net, model.terminals
    commands = [
        f'open "{net[table].dss[index]}" {end}'
        for table, index in sorted(out)
        for end in range(1, len(BRANCH_SIDES[table]) + 1)
    ]
    circuit = Circuit(model.script, tuple(DssCommand(command, _OPENING) for command in commands))
    meters = Meters(circuit, net, terminals)
    plants, batteries = by_name(circuit, net, "sgen"), circuit.elements("Storage")
    regulators = circuit.elements("RegControl")
    circuit.dss.Solution.SolveDirect()  # in which every load and plant is an impedance

    def is_dead(element: Any) -> bool:
        by_end = np.abs(element.Voltages()).reshape(element.NumTerminals(), -1)
        return bool(by_end.max(axis=1).min() < _DEAD_V)

    if any(map(is_dead, batteries)):
        raise InputError(BATTERY_CUT_OFF)
    commands += [f'disable "{r.FullName()}"' for r in regulators if is_dead(r.Transformer)]
    vm_pu = np.abs(meters.voltages_pu(circuit.voltages()))
    dead = vm_pu < _DEAD_PU
    if len(fed_back := np.flatnonzero(~dead & (vm_pu < _FED_BACK_PU))):
        bus, phase = divmod(int(fed_back[0]), 3)
        raise InputError(
            f"it leaves phase {PHASES[phase]} of bus {terminals.buses[bus]} at "
            f"{vm_pu[fed_back[0]]:.2f} pu, fed back by the other phases. Take those out too."
        )
    return Opening(commands, dead, np.array([*map(is_dead, plants)], dtype=bool))


class Instance:
    """A circuit with a load of constant power at each of the terminals `ours`.

    Unless it is `timed`, it has no clock and solves snapshots. Some elements may be `out`.
    """

    def __init__(
        self, model: DssModel, ours: Array, timed: bool, out: frozenset[Element] = frozenset()
    ) -> None:
        self.out, self.opening = out, opening(model, out) if out else None
        terminals, net = model.terminals, model.net
        services, volts = terminals.service.reshape(-1, 2), terminals.service_v.ravel()
        added = (
            f'new load.tcl_cosim_{k} bus1="{terminals.buses[k // 3]}.{services[k, 0]}.'
            f'{services[k, 1]}" kv={volts[k] / 1000} vminpu={LOWEST_PU} {_UNIT}'
            for k in ours.tolist()
        )
        commands = [*POWERS_ARE_OURS, *added, "makebuslist", "buildy"]
        commands += self.opening.commands if self.opening else []
        self.circuit = circuit = Circuit(
            model.script, tuple(DssCommand(c, _OURS) for c in commands)
        )
        dss = circuit.dss
        dss.YMatrix.SolverOptions = _REUSE_SYMBOLIC_FACTORS  # when a tap moves
        self.meters = Meters(circuit, net, terminals)
        self.loads = Loads(circuit, [*net.load.index, *(f"tcl_cosim_{k}" for k in ours)])
        self.generators = Generators(circuit, net, model.plant_scale)
        self.timekeeper = Timekeeper(circuit, model.mode, model.shapes) if timed else None
        self.batteries = CircuitBatteries(circuit, model.reserves_pct)
        self.elements: dict[str, list[Any]] = {}
        controls = {
            control.Transformer.FullName(): k
            for k, control in enumerate(dss.RegControl)
            if control.Enabled
        }
        transformers = [name for t in TRANSFORMER_TABLES for name in net[t].get("dss", ())]
        self.regulated = np.flatnonzero([name in controls for name in transformers])
        self.regulators = dss.RegControl.batch(
            idx=[controls[transformers[k]] for k in self.regulated]
        )
        self.capacitors = [control.Capacitor for control in circuit.elements("CapControl")]

    def set_taps(self, tap_pos: Array) -> None:
        for regulator, wanted in zip(self.regulators, tap_pos[self.regulated], strict=True):
            if regulator.TapNum != wanted:
                regulator.TapNum = int(wanted)

    def switch(self, capacitor: Any, states: list[int]) -> None:
        """Set a capacitor's steps, and its terminal: a control opens that with the last step."""
        dss, name = self.circuit.dss, capacitor.FullName()
        dss.Command(f'{"close" if any(states) else "open"} "{name}" 1')
        dss.Command(f'edit "{name}" states={states}')

    def solve(self, control: bool) -> bool:
        """One flow. True if it converges.

        It is solved again after a battery is limited, or has changed its state: a controller can
        start one without asking for a new flow.
        """
        solution, batteries = self.circuit.dss.Solution, self.batteries
        solve = solution.SolveSnap if control else solution.SolveNoControl
        # Without this, a battery keeps the last step's shape.
        self.circuit.dss.YMatrix.LoadsNeedUpdating = True
        try:
            if control and self.timekeeper:
                batteries.lift_limits()
                for _ in self.timekeeper.passed_triggers():
                    solve()
            for _ in range(_MOST_ROUNDS):
                before = batteries.states()
                solve()
                if not (solution.Converged and self.timekeeper):
                    return bool(solution.Converged)
                if batteries.states() == before and not batteries.limit():
                    return True
        except library().DSSException:
            pass
        return False
