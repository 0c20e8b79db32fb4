"""The net that a `Grid` is given, as a World solves it while its user may change it."""

from copy import copy
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...common.arrays import Array
from ...common.clock import Clock
from ...errors import InputError, located
from ...grid.background_load.base_load import SIMBENCH_STEP_S, BaseLoad, simbench_tables, unchanging
from ...grid.background_load.controller_data import (
    Timetable,
    from_first_stamp,
    stamps_of,
    timetable_of,
)
from ...grid.background_load.load_profiles import simbench_year
from ...grid.engines.controlled.controllers import Cue, controllers_of, data_of, missing_row
from ...grid.engines.interface import (
    BRANCH_TABLES,
    DEMAND_FIELDS,
    Demand,
    Element,
    Engine,
    Flow,
    generator_mw,
)
from ...grid.engines.runpp import private_copy
from ...grid.engines.selection import EngineMaker
from ...grid.feeder import Feeder
from ...grid.opendss.feeder import DssFeeder
from ...grid.outages import Outages
from ...grid.sources import files, nets
from ...grid.sources.nets import Net
from ...inputs.scenario.grid_keys import EngineKeys
from ...inputs.series.step1_bytes import read_file
from ...simulation.network import Network
from ...simulation.running_feeder import RunningFeeder
from ..common import warn
from ..feeders import is_net
from .models import MODELS, SOURCES

_TAP_CONTROLS = "pandapower.control.controller.trafo"


def given_source(parameters: dict[str, Any]) -> str:
    keys = (*SOURCES, "feeder")
    given = [key for key in keys if parameters.get(key) is not None]
    if len(given) != 1:
        raise InputError(f"Grid takes exactly one of {', '.join(keys)}; it got {len(given)}.")
    return given[0]


def load_net(parameters: dict[str, Any]) -> Net:
    source = parameters[key := given_source(parameters)]
    if key == "net":
        if not is_net(source):
            raise InputError("net must be a pandapowerNet. In another process, use json instead.")
        return private_copy(source)
    if key == "network_function":
        return nets.from_function(source, parameters.get("params"))
    if key == "simbench":
        return nets.from_simbench(source)
    inline = key == "json" and str(source).lstrip().startswith("{")
    content = source.encode() if inline else read_file(Path(source))
    with located("json" if inline else str(source)):
        return files.from_bytes(content)


def bare(net: Net) -> Net:
    """The net without what only plays its power, since a recorder gets that at each step."""
    stripped = copy(net)
    stripped.pop("profiles", None)
    taps = [
        k for k, c in controllers_of(net).items() if type(c).__module__.startswith(_TAP_CONTROLS)
    ]
    stripped["controller"] = net.controller.loc[taps]
    return stripped


_TOLERANCE_PU = 1e-11  # tight enough to match runpp's loadings in per cent to six decimals
_POWERS = ["p_mw", "q_mvar"]
_TABLES = {*(model.table for model in MODELS.values()), *DEMAND_FIELDS}


class RunningNet:
    """A net that is solved step by step, and that its user may change between steps.

    `rows` has the indices of each table's rows, without those that `runpp`'s engine adds.
    The net of a scenario's `feeder` is shared with other users of it, until it is changed. It takes
    power at all its buses, or only at the positions that are `attached`.
    """

    def __init__(
        self,
        net: Net,
        keys: EngineKeys,
        feeder: Feeder | None = None,
        attached: Array | None = None,
    ) -> None:
        self._attached = attached
        self.net, self.keys, self._feeder = net, keys, feeder
        self._base = BaseLoad()
        self._clock: Clock | None = None
        self.step_was_changed = False  # by `connect`, so that it says nothing of a data's rows
        self._as_given = copy(net)  # profiles are for these rows, whatever is dropped or added
        self._as_given.update({kind: net[kind].copy() for kind in DEMAND_FIELDS})
        self._played: RunningFeeder | None = None
        self._cue: Cue = self._row
        self._outages, self._switched = Outages(()), dict[Element, bool]()
        self._engine: Engine | None = None
        self._demand: Demand | None = None
        self._timetables: dict[int, tuple[Any, Timetable | None]] = {}
        self._steps, self._time_s, self._lent = 0, 0.0, False
        self._warned: set[str] = set()
        self._first_rows = self.rows = self._seen = self._indices()
        self._left: dict[str, pd.DataFrame] = {}
        self._rescaled: dict[str, Array] = {}

    def play(self, network: Network) -> None:
        """Take the loads from a scenario's feeder."""
        self._feeder, self._cue = network.feeder, network.background.cue
        self._played, self._outages = RunningFeeder(network), network.outages
        self.keys, self._engine = network.grid, None
        if self._lent:
            self.lend()

    def play_net_data(self, clock: Clock | None, simbench: bool) -> None:
        """Play SimBench's profiles and controllers' data by the `clock`, or from their start."""
        self._clock = clock
        if simbench and clock:
            self._base = BaseLoad(simbench_year(self._as_given, clock, {}))
        elif simbench:
            self._base = BaseLoad(simbench_tables(self._as_given, self._profile_rows))

    def _indices(self) -> dict[str, pd.Index]:
        return {table: self.net[table].index for table in _TABLES}

    def _profile_rows(self, times_s: Array) -> Array:
        rows = (times_s // SIMBENCH_STEP_S).astype(int)
        if rows.max() >= len(self.net.profiles["load"]):
            raise InputError("the run goes past the year of SimBench's profiles. End it earlier.")
        return rows

    def _row(self, controller: int, step: int) -> Any:
        """Data with time stamps plays by them, and other data plays a row a step."""
        frame = data_of(self.net.controller.object[controller])
        if frame is None:
            return step
        if self._timetables.get(controller, (None,))[0] is not frame.index:
            with located(f"the net's controller {controller}"):
                self._timetables[controller] = frame.index, self._timetable(frame.index)
        table = self._timetables[controller][1]
        if table and self._time_s >= table.end_s:
            raise missing_row(controller, f"{self._time_s:g} s into the run")
        return table.label_at(self._time_s) if table else step

    def _timetable(self, index: pd.Index) -> Timetable | None:
        if self.step_was_changed and stamps_of(index) is None:
            raise InputError(
                "its data has no time stamps, so it plays a row a step, and connect has changed "
                "the step. Start the GridSimulator with the step_size of a row."
            )
        if not self._clock or stamps_of(index) is None:
            return from_first_stamp(index)
        try:
            return timetable_of(index, self._clock, 1)
        except InputError as error:
            remedy = "In a World, [time] is the simulators' start_date and timezone."
            raise InputError(f"{error} {remedy}") from None

    @cached_property
    def _attached_buses(self) -> pd.Index:
        return self.net.bus.index[self._attached]

    @property
    def fed_buses(self) -> pd.Index:
        """The indices of the buses at which it takes power."""
        return self.rows["bus"] if self._attached is None else self._attached_buses

    @property
    def shared(self) -> bool:
        """Whether this is a scenario's feeder, unchanged."""
        return self._feeder is not None and self.net is self._feeder.net

    @property
    def as_given(self) -> bool:
        """Whether it is `shared`, and all of it is in service."""
        return self.shared and all(self._switched.values())

    @property
    def _by_runpp(self) -> bool:
        """Whether `runpp` solves the net, and so sees every change to its values."""
        return not self.shared and self._engine is not None and self._engine.name == "pandapower"

    def changing(self) -> Net:
        """The net, for a change that is made at once."""
        engine = self._engine if self._by_runpp else None
        if self._feeder and self.shared:
            self.net = self._feeder.own_copy()
        self._engine = engine
        return self.net

    def switch(self, element: Element, in_service: bool) -> None:
        """Only OpenDSS knows its circuit, so there the engine switches."""
        table, index = element
        if not (isinstance(self._feeder, DssFeeder) and table in BRANCH_TABLES):
            self.changing()[table].at[index, "in_service"] = in_service
        elif not self.net[table].in_service[index]:
            raise InputError(f"{table} {index} is open in the OpenDSS files. Close it there.")
        else:
            self._switched[element] = in_service
            if self._engine:
                self._engine.switch({element: in_service})

    def at_fed_buses(self, vm_pu: Array) -> tuple[Array, Array]:
        """A flow's voltages at the `fed_buses`, and the phases that each of those serves."""
        fed: Any = slice(None) if self._attached is None else self._attached
        by_bus = vm_pu.reshape(len(self.rows["bus"]), -1)[fed]
        serves = self._feeder.serves[fed] if self._feeder and self.shared else None
        return by_bus.ravel(), np.ones((len(by_bus), 3), dtype=bool) if serves is None else serves

    def lend(self) -> Net:
        """The net, for changes at any time."""
        by_runpp, _, lent_before, self._lent = self._by_runpp, self.changing(), self._lent, True
        if self.keys.phases == 1 and not by_runpp:
            self.keys = EngineKeys(engine="pandapower")
            if self._demand:
                self.engine.solve(self._demand, self._steps - 1)
        if not lent_before:
            self._note_powers()
        return self.net

    def net_without_added_rows(self) -> Net:
        """The net without the loads and generators that the engine has added."""
        net = copy(self.net)
        for table in ("load", "sgen"):
            net[table] = net[table].loc[self.rows[table]]
        return net

    def refresh(self) -> None:
        """Before a step. The engine goes by position, so a new or dropped row needs a new one."""
        if self.shared:
            return
        if self._lent and self.keys.phases > 1:
            self._engine = None
        if not all(self.net[table].index.equals(seen) for table, seen in self._seen.items()):
            self._engine = None
        if self._engine is None:
            self._drop_added_rows()

    def _drop_added_rows(self) -> None:
        for table in ("load", "sgen"):
            if len(added := self._seen[table].difference(self.rows[table])):
                self.net[table] = self.net[table].drop(added, errors="ignore")
        self.rows = self._seen = self._indices()

    @property
    def engine(self) -> Engine:
        if self._engine is None:
            everywhere = np.arange(len(self.net.bus)) if self._attached is None else self._attached
            with located("Grid"):
                if self._feeder and self.shared:
                    maker = self._feeder.engines(everywhere, self.keys)
                else:
                    self._drop_added_rows()
                    maker = EngineMaker(self.net, everywhere, self.keys, _TOLERANCE_PU)
            warn(set(maker.warnings) - self._warned)
            self._warned |= set(maker.warnings)
            self._engine = self._outages.switching(maker.make(self._cue, in_place=not self.shared))
            if self._switched:
                self._engine.switch(self._switched)
            self._seen, self._gen_mw = self._indices(), generator_mw(self.net)
            self._rescaled = {kind: self._rescaling(kind) for kind in DEMAND_FIELDS}
        return self._engine

    def _rescaling(self, kind: str) -> Array:
        """The user's changes of `scaling` so far. An engine counts only those after it was made."""
        given = self._as_given[kind].scaling
        ratio = self.net[kind].scaling.reindex(given.index) / given.where(given != 0)
        return ratio.fillna(1).to_numpy(dtype=float)

    def set_generator(self, index: int, p_mw: float) -> None:
        if self.engine and index in self.rows["gen"]:
            self.net.gen.at[index, "p_mw"] = self._gen_mw[self.rows["gen"].get_loc(index)] = p_mw

    def solve(self, time_s: float, units: Array, others: tuple[Array, Array] | None) -> Flow:
        """`units` are as `Network.on_buses` gives them. `others` draw and supply these MVA."""
        engine, self._time_s = self.engine, time_s
        if self._played:
            demand = self._played.demand(self._steps, units)
        else:
            demand = Demand(units[0], *next(self._base.steps(time_s, 1e-3, 1)))
        if demand.bus_parts is None and np.count_nonzero(units[1:]):
            demand = replace(demand, bus_parts=units[1:])
        if others:
            demand = replace(demand, bus=demand.bus + others[0], bus_generation=others[1])
        self._demand = demand if self.shared else self._on_changed_net(demand)
        flow, self._steps = engine.solve(self._demand, self._steps), self._steps + 1
        if self._lent:
            self._note_powers()
        return flow

    def _on_changed_net(self, demand: Demand) -> Demand:
        played = demand.load, demand.sgen, demand.storage, demand.gen_mw
        load, sgen, storage, gen_mw = map(self._on_present_rows, DEMAND_FIELDS, played)
        if gen_mw is None:
            gen_mw = generator_mw(self.net) if self._lent else self._gen_mw.copy()
        return replace(demand, load=load, sgen=sgen, storage=storage, gen_mw=gen_mw)

    def _on_present_rows(self, kind: str, played: Array | None) -> Array | None:
        """Profiles are for the rows that the net came with. Later rows keep their own power."""
        if played is None:
            return None
        self._refuse_changed_powers(kind)
        played = played * self._rescaled[kind]
        if self.rows[kind] is self._first_rows[kind]:
            return played
        first_row = self._first_rows[kind].get_indexer(self.rows[kind])
        nominal = unchanging(self.net, kind).nominal[: len(first_row)]
        return np.where(first_row < 0, nominal, np.append(played, 0)[first_row])

    def _note_powers(self) -> None:
        """Note the powers as the user finds them, in the rows that the net came with."""
        for kind in DEMAND_FIELDS:
            self._left[kind] = self.net[kind].filter(_POWERS).reindex(self._first_rows[kind])

    def _refuse_changed_powers(self, kind: str) -> None:
        if (left := self._left.get(kind)) is None:
            return
        now = self.net[kind].filter(_POWERS).reindex(left.index)
        changed = ((now - left).abs() > 0).any(axis=1)
        if changed.any():
            raise InputError(
                f"the power of {kind} {changed.idxmax()} was changed through get_net(), but the "
                "feeder sets it anew at each step. Change its scaling, or send power to a Bus."
            )
