"""An OpenDSS feeder, behind the same interface as a pandapower one."""

from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from ...basics.arrays import Array
from ...errors import InputError, listing, located
from ...scenario.keys import SCALED, EngineKeys, FeederKeys
from ...series.step1_bytes import InputFiles
from ..background_load.controller_data import Timing
from ..engines.controlled.controllers import Cue, a_row_a_step
from ..engines.controlled.taps import TapChangers, tap_changers
from ..engines.interface import Engine, tap_positions
from ..feeder import Feeder
from ..sources.nets import Net
from .circuit import Circuit
from .context import library
from .running.engine import DssEngine
from .running.instance import DssModel
from .script.screening import Script, read_script
from .script.tree import Tree
from .script.trial import try_elsewhere
from .survey.shapes import ShapeReader, unplayed
from .survey.slips import refuse_missing_bases, silent_sources, slips
from .survey.tables import battery_hours, describe
from .survey.terminals import find_terminals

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
        return DssEngine(self.model, self.attached, cue if isinstance(cue, Timing) else None)


@dataclass(frozen=True, kw_only=True)
class DssFeeder(Feeder):
    """Its `net` only describes it.

    `shaped` names the elements that have a shape: under `load`, `sgen` and `other`.
    `battery_hours` has the time in which each battery would empty at its rated power.
    """

    model: DssModel
    has_controls: bool
    shaped: dict[str, list[str]]
    battery_hours: dict[str, float]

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
    def stores_energy(self) -> bool:
        return bool(self.battery_hours)

    def doubts_at(self, step_s: float) -> list[str]:
        small = [name for name, hours in self.battery_hours.items() if 3600 * hours < 4 * step_s]
        return [
            f"At its rated power, {listing(small, 3)} empties in under four steps. OpenDSS keeps "
            "a battery's power to the end of the step in which it empties or fills, so it can give "
            "more than it holds. Shorten step_minutes."
        ] * bool(small)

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


def load_dss(source: str, files: InputFiles, keys: FeederKeys) -> DssFeeder:
    library()
    tree, played = Tree(source, files), frozenset(k for k in SCALED if keys.follows(k) == "own")
    feeder = _surveyed(read_script(tree, with_shapes=bool(played)), played)
    return replace(
        feeder,
        files=tuple(tree.names),
        model=replace(feeder.model, plant_scale=keys.sgen_scale),
        remarks=feeder.remarks + unplayed(feeder.shaped, keys),
    )


@lru_cache(maxsize=4)
def _surveyed(script: Script, played: frozenset[str]) -> DssFeeder:
    """`played` has the tables whose own shapes are read."""
    try_elsewhere(script.commands)
    circuit, source = Circuit(script), script.commands[-1].place.rpartition(",")[0]
    base_v = 1000 * circuit.dss.Bus.kVBase()
    if not circuit.dss.Solution.Converged:  # its wiring still shows with loads as impedances
        circuit.dss.Solution.SolveDirect()
    with located(source):
        remarks = [*script.remarks, *silent_sources(circuit)]
        refuse_missing_bases(circuit, base_v)
        net, terminals = describe(circuit, script, base_v), find_terminals(circuit, base_v)
        reader = ShapeReader(circuit, net, script)
        shapes = {kind: reader.table(kind) for kind in played}
        model = DssModel(script, net, terminals, reader.followers(played))
    feeder = DssFeeder(
        net,
        None,
        True,
        [],
        shapes=shapes,
        model=model,
        has_controls=circuit.dss.Solution.ControlMode >= 0
        and any(map(circuit.elements, _CONTROLS)),
        shaped=reader.shaped(),
        battery_hours=battery_hours(circuit),
    )
    feeder.remarks.extend(
        [*remarks, *slips(circuit, net, terminals), *reader.remarks, *feeder.gaps()]
    )
    return feeder
