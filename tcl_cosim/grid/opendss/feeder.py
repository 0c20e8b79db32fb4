"""An OpenDSS feeder, behind the same interface as a pandapower one."""

from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from ...basics.arrays import Array
from ...errors import InputError, listing
from ...scenario.keys import EngineKeys
from ...series.step1_bytes import InputFiles
from ..engines.controlled.controllers import Cue, a_row_a_step
from ..engines.controlled.taps import TapChangers, tap_changers
from ..engines.interface import Engine, tap_positions
from ..feeder import Feeder
from ..sources.nets import Net
from .circuit import Circuit
from .context import library
from .engine import DssEngine
from .instance import DssModel
from .script.screening import Script, read_script
from .script.tree import Tree
from .tables import describe, odd_bases
from .terminals import find_terminals

_CONTROLS = ("RegControl", "CapControl", "InvControl", "ExpControl", "StorageController")


@dataclass(frozen=True)
class _Maker:
    model: DssModel
    attached: Array
    changers: TapChangers
    steps_taps: bool
    remarks: list[str] = field(default_factory=list)
    assumed: list[str] = field(default_factory=list)

    def make(self, cue: Cue = a_row_a_step, in_place: bool = False) -> Engine:
        return DssEngine(self.model, self.attached)


@dataclass(frozen=True, kw_only=True)
class DssFeeder(Feeder):
    """Its `net` only describes it."""

    model: DssModel
    has_controls: bool

    def engines(self, attached: Array, keys: EngineKeys) -> _Maker:
        regulated = not np.isnan(tap_positions(self.net)).all()
        return _Maker(self.model, attached, tap_changers(self.net), regulated)

    @cached_property
    def live(self) -> Array:
        return np.asarray(self.model.terminals.present.any(axis=1))

    @property
    def controlled(self) -> bool:
        return self.has_controls

    @property
    def serves(self) -> Array:
        return self.model.terminals.serves

    @property
    def suits_units(self) -> Array:
        return self.model.terminals.suits_units

    def own_copy(self) -> Net:
        raise InputError("an OpenDSS feeder cannot be changed as it runs. Edit its files instead.")

    def layout(self) -> dict[str, Any]:
        layout = super().layout()
        layout["buses"]["services"] = self.model.terminals.service.tolist()
        return layout


def load_dss(source: str, files: InputFiles) -> DssFeeder:
    library()
    tree = Tree(source, files)
    return replace(_surveyed(read_script(tree)), files=tuple(tree.names))


@lru_cache(maxsize=4)
def _surveyed(script: Script) -> DssFeeder:
    circuit, source = Circuit(script), script.commands[-1].place.rpartition(",")[0]
    base_v = 1000 * circuit.dss.Bus.kVBase()
    if not circuit.dss.Solution.Converged:  # its wiring still shows with loads as impedances
        circuit.dss.Solution.SolveDirect()
    if bare := [bus for bus, v in zip(circuit.dss.BusNames(), base_v, strict=True) if not v > 0]:
        raise InputError(
            f"{source}: bus {listing(bare, 3)} has no base voltage. End the script with Set "
            "VoltageBases=[...] and CalcVoltageBases."
        )
    model = DssModel(script, describe(circuit, script, base_v), find_terminals(circuit, base_v))
    acting = circuit.dss.Solution.ControlMode >= 0 and any(map(circuit.elements, _CONTROLS))
    feeder = DssFeeder(model.net, None, True, [], model=model, has_controls=acting)
    feeder.remarks.extend([*script.remarks, *odd_bases(circuit, model.net), *feeder.gaps()])
    return feeder
