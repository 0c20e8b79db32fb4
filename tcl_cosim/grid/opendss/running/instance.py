"""A circuit with our own loads added, whose powers can be set quickly."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ....common.arrays import Array
from ...engines.interface import TRANSFORMER_TABLES
from ...sources.nets import Net
from ..circuit import Circuit
from ..context import Command, library
from ..script.screening import Script
from ..survey.shapes import OwnShape
from ..survey.terminals import Terminals
from .batteries import Batteries
from .meters import Meters
from .powers import POWERS_ARE_OURS, Generators, Loads
from .timekeeper import Timekeeper

LOWEST_PU = 0.5  # below this OpenDSS lets a load yield, and calls that converged
_UNIT = "phases=1 conn=wye model=1 status=fixed kw=0 kvar=0 vlowpu=0.4 vmaxpu=2"
_REUSE_SYMBOLIC_FACTORS = 2
_MOST_ROUNDS = 20
_OURS = "adding the units to the circuit"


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


class Instance:
    """A circuit with a load of constant power at each of the terminals `ours`.

    Unless it is `timed`, it has no clock and solves snapshots.
    """

    def __init__(self, model: DssModel, ours: Array, timed: bool) -> None:
        terminals, net = model.terminals, model.net
        services, volts = terminals.service.reshape(-1, 2), terminals.service_v.ravel()
        added = (
            f'new load.tcl_cosim_{k} bus1="{terminals.buses[k // 3]}.{services[k, 0]}.'
            f'{services[k, 1]}" kv={volts[k] / 1000} vminpu={LOWEST_PU} {_UNIT}'
            for k in ours.tolist()
        )
        commands = [*POWERS_ARE_OURS, *added, "makebuslist", "buildy"]
        self.circuit = circuit = Circuit(model.script, tuple(Command(c, _OURS) for c in commands))
        dss = circuit.dss
        dss.YMatrix.SolverOptions = _REUSE_SYMBOLIC_FACTORS  # when a tap moves
        self.meters = Meters(circuit, net, terminals)
        self.loads = Loads(circuit, [*net.load.index, *(f"tcl_cosim_{k}" for k in ours)])
        self.generators = Generators(circuit, net, model.plant_scale)
        self.timekeeper = Timekeeper(circuit, model.mode, model.shapes) if timed else None
        self.batteries = Batteries(circuit, model.reserves_pct)
        self.elements: dict[str, list[Any]] = {}
        controls = {
            own.Transformer.FullName(): k for k, own in enumerate(dss.RegControl) if own.Enabled
        }
        transformers = [name for t in TRANSFORMER_TABLES for name in net[t].get("dss", ())]
        self.regulated = np.flatnonzero([name in controls for name in transformers])
        self.regulators = dss.RegControl.batch(
            idx=[controls[transformers[k]] for k in self.regulated]
        )
        self.capacitors = [own.Capacitor for own in circuit.elements("CapControl")]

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
        """Solves again after a battery is limited, or has changed its state: a controller can start
        one without asking for a new flow.
        """
        solution, batteries = self.circuit.dss.Solution, self.batteries
        solve = solution.SolveSnap if control else solution.SolveNoControl
        self.circuit.dss.YMatrix.LoadsNeedUpdating = (
            True  # or a battery keeps the last step's shape
        )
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
