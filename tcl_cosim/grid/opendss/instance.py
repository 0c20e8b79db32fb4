"""A circuit with our own loads added, whose powers can be set quickly."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...basics.arrays import Array
from ..engines.interface import TRANSFORMER_TABLES, nominal_power
from ..sources.nets import Net
from .circuit import Circuit
from .context import Command, library
from .meters import Meters, by_name
from .script.screening import Script
from .terminals import Terminals

LOWEST_PU = 0.5  # below this OpenDSS lets a load yield, and calls that converged
_UNIT = "phases=1 conn=wye model=1 status=fixed kw=0 kvar=0 vlowpu=0.4 vmaxpu=2"
_AVOID_FULL_RECALC = 2
_SAME_KVAR = 1e-9
_REUSE_SYMBOLIC_FACTORS = 2


@dataclass(frozen=True)
class DssModel:
    """All that is known of a feeder, apart from any instance of OpenDSS."""

    script: Script
    net: Net
    terminals: Terminals


class Instance:
    """A circuit with a load of constant power at each of the terminals `ours`."""

    def __init__(self, model: DssModel, ours: Array) -> None:
        terminals, net = model.terminals, model.net
        services, volts = terminals.service.reshape(-1, 2), terminals.service_v.ravel()
        added = (
            f'new load.tcl_cosim_{k} bus1="{terminals.buses[k // 3]}.{services[k, 0]}.'
            f'{services[k, 1]}" kv={volts[k] / 1000} vminpu={LOWEST_PU} {_UNIT}'
            for k in ours.tolist()
        )
        commands = ["set loadmult=1", *added, "makebuslist", "buildy"]
        self.circuit = circuit = Circuit(model.script, tuple(Command(c, "") for c in commands))
        dss = circuit.dss
        dss.YMatrix.SolverOptions = _REUSE_SYMBOLIC_FACTORS  # when a tap moves
        self.meters = Meters(circuit, net, terminals)
        position = {name: k for k, name in enumerate(dss.Load.Name)}
        names = [*net.load.index, *(f"tcl_cosim_{k}" for k in ours)]
        self.loads: Any = dss.Load.batch(idx=[position[name] for name in names])
        self._ratio: Array = np.full(len(names), np.nan)
        self.generators, self.storage = by_name(circuit, net, "sgen"), circuit.elements("Storage")
        self.elements: dict[str, list[Any]] = {}
        self._supplied = nominal_power(net, "sgen")
        controls = {
            own.Transformer.FullName(): k for k, own in enumerate(dss.RegControl) if own.Enabled
        }
        transformers = [name for t in TRANSFORMER_TABLES for name in net[t].get("dss", ())]
        self.regulated = np.flatnonzero([name in controls for name in transformers])
        self.regulators = dss.RegControl.batch(
            idx=[controls[transformers[k]] for k in self.regulated]
        )
        self.capacitors = [own.Capacitor for own in circuit.elements("CapControl")]

    def set_loads(self, mva: Array) -> None:
        """Setting kW keeps a load's power factor, so kvar is set only if that is not enough."""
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
            self.loads._set_kW(kw, _AVOID_FULL_RECALC)  # or the old kvar overrules the factor
            self.loads._set_PF(factors, _AVOID_FULL_RECALC)
        self.loads._set_kW(kw, _AVOID_FULL_RECALC)
        if not kept:
            self.loads._set_kvar(kvar, _AVOID_FULL_RECALC)
            self._ratio = np.full(len(kw), np.nan)

    def set_generators(self, mva: Array) -> None:
        """A PV system gets the irradiance that would give this, were there no inverter."""
        for k in np.flatnonzero(mva != self._supplied):
            own = self.generators[k]
            if not hasattr(own, "Pmpp"):
                own.kW, own.kvar = 1000 * mva[k].real, 1000 * mva[k].imag
            else:
                own.Irradiance = 1000 * mva[k].real / (own.Pmpp or 1)
        self._supplied = mva.copy()

    def set_taps(self, tap_pos: Array) -> None:
        for regulator, wanted in zip(self.regulators, tap_pos[self.regulated], strict=True):
            if regulator.TapNum != wanted:
                regulator.TapNum = int(wanted)

    def switch(self, capacitor: Any, states: list[int]) -> None:
        """A control goes by the capacitor's terminal, which it opens with the last step."""
        dss, name = self.circuit.dss, capacitor.FullName()
        dss.Command(f'{"close" if any(states) else "open"} "{name}" 1')
        dss.Command(f'edit "{name}" states={states}')

    def solve(self, control: bool) -> bool:
        solution = self.circuit.dss.Solution
        try:
            solution.SolveSnap() if control else solution.SolveNoControl()
        except library().DSSException:
            return False
        return bool(solution.Converged)
