"""An OpenDSS feeder, behind the same interface as a pandapower one."""

from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from ...common.arrays import Array
from ...errors import InputError, located
from ...inputs.scenario.grid_keys import SCALED, EngineKeys, FeederKeys
from ...inputs.series.keys import truth_of
from ...inputs.series.step1_bytes import InputFiles
from ..background_load.controller_data import Timing
from ..engines.controlled.controllers import Cue, a_row_a_step
from ..engines.controlled.taps import TapChangers, tap_changers
from ..engines.interface import Engine, Service, tap_positions
from ..feeder import Feeder
from ..sources.nets import Net
from .circuit import Circuit
from .context import library
from .running.batteries import true_reserves_pct
from .running.engine import DssEngine
from .running.instance import DssModel, opening
from .script.screening import Script, read_script
from .script.tree import Tree
from .script.trial import try_elsewhere
from .survey.shapes import LevelTrigger, Shapes, measure_powers, refuse_unplayable
from .survey.slips import refuse_missing_bases, silent_sources, slips
from .survey.tables import describe, join_legs
from .survey.terminals import find_terminals

_CONTROLS = ("RegControl", "CapControl", "InvControl", "ExpControl", "StorageController")
_WITH_MEMORY = ("Storage", "InvControl", "ExpControl", "GenDispatcher", "UPFC")


@dataclass(frozen=True)
class _Maker:
    model: DssModel
    attached: Array
    changers: TapChangers
    steps_taps: bool
    triggers: tuple[LevelTrigger, ...]
    warnings: list[str] = field(default_factory=list)
    assumed: list[str] = field(default_factory=list)

    def make(self, cue: Cue = a_row_a_step, in_place: bool = False) -> Engine:
        if not isinstance(cue, Timing):
            return DssEngine(self.model, self.attached)
        for trigger in self.triggers:
            trigger.refuse_if_hidden(cue)
        return DssEngine(self.model, self.attached, cue)


@dataclass(frozen=True, kw_only=True)
class DssFeeder(Feeder):
    """A feeder that OpenDSS solves. Its `net` only describes it.

    `shapes` has each table that no profile replaces, if any of its rows has a shape.
    """

    model: DssModel
    has_controls: bool
    triggers: tuple[LevelTrigger, ...]

    def engines(self, attached: Array, keys: EngineKeys) -> _Maker:
        regulated = not np.isnan(tap_positions(self.net)).all()
        return _Maker(self.model, attached, tap_changers(self.net), regulated, self.triggers)

    @cached_property
    def live(self) -> Array:
        return np.asarray(self.model.terminals.present.any(axis=1))

    @cached_property
    def energised(self) -> Array:
        return self.model.terminals.present

    def cut_off(self, service: Service) -> Array:
        out = frozenset(element for element, serves in service.items() if not serves)
        return opening(self.model, out).dead.reshape(-1, 3)

    @property
    def controlled(self) -> bool:
        return self.has_controls

    @property
    def stores_energy(self) -> bool:
        return bool(self.model.reserves_pct)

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
    played = frozenset(kind for kind in SCALED if not _replaced(keys, kind))
    script, names = _script_in(source, files, played)
    feeder = _surveyed(script, played)
    asked = {kind for kind in SCALED if keys.follows(kind) == "own"}
    if asked and not (feeder.model.shapes or any(t.covered.any() for t in feeder.shapes.values())):
        raise InputError(f'{source}: nothing that "own" would play has a shape. Give a series.')
    return replace(
        feeder,
        files=names,
        shapes={
            k: table for k, table in feeder.shapes.items() if k in asked or table.covered.any()
        },
        model=replace(feeder.model, plant_scale=keys.sgen_scale),
    )


@lru_cache(maxsize=1)
def _script_in(
    source: str, files: InputFiles, played: frozenset[str]
) -> tuple[Script, tuple[str, ...]]:
    """The script, and the names of its files. `files` reads each once, so neither can change."""
    tree = Tree(source, files)
    return read_script(tree, played), tuple(tree.names)


def _replaced(keys: FeederKeys, kind: str) -> bool:
    """Whether a table's own shapes are not needed, because the scenario gives it a profile."""
    return keys.follows(kind) == "sun" or bool(truth_of(getattr(keys, f"{kind}_profile")))


def _remembers(circuit: Circuit) -> bool:
    return (
        any(map(circuit.elements, _WITH_MEMORY))
        or any(
            regulator.Reversible or regulator.Cogen for regulator in circuit.elements("RegControl")
        )
        or any(plant.pctCutIn != plant.pctCutOut for plant in circuit.elements("PVSystem"))
    )


@lru_cache(maxsize=4)
def _surveyed(script: Script, played: frozenset[str]) -> DssFeeder:
    """The feeder that `script` builds. `played` has the tables whose own shapes are read."""
    try_elsewhere(script.commands)
    circuit, source = Circuit(script), script.commands[-1].place.rpartition(",")[0]
    base_v = 1000 * circuit.dss.Bus.kVBase()
    if not circuit.dss.Solution.Converged:  # its wiring still shows with loads as impedances
        circuit.dss.Solution.SolveDirect()
    with located(source):
        warnings = [*script.warnings, *silent_sources(circuit)]
        refuse_missing_bases(circuit, base_v)
        refuse_unplayable(circuit)
        net, terminals = describe(circuit, script, base_v), find_terminals(circuit, base_v)
        join_legs(circuit, net, terminals)
        warnings += slips(circuit, net, terminals)
        shapes = Shapes(circuit, script)
        remembers, others = _remembers(circuit), shapes.others()
        reserves_pct = true_reserves_pct(circuit)
        model = DssModel(script, net, terminals, shapes.mode, others, reserves_pct, remembers)
        controls = circuit.dss.Solution.ControlMode >= 0 and any(map(circuit.elements, _CONTROLS))
        feeder = DssFeeder(
            net,
            None,
            True,
            [],
            triggers=shapes.level_triggers(),
            shapes=measure_powers(circuit, net, shapes, played),
            model=model,
            has_controls=controls,
        )
    feeder.warnings.extend([*warnings, *feeder.gaps()])
    return feeder
