"""`tcl_cosim:GridSimulator`: a fast replacement for mosaik-pandapower-2."""

from math import isfinite
from pathlib import Path
from typing import Any, Protocol

import mosaik_api_v3
import numpy as np

from ..arrays import Array
from ..errors import InputError, located
from ..grid.engines.controlled.controllers import data_of, missing_row
from ..grid.engines.interface import Demand, Engine, Flow, generator_mw
from ..grid.engines.runpp import private_copy
from ..grid.engines.selection import EngineMaker
from ..grid.own_power.base_load import SIMBENCH_STEP_S, BaseLoad, simbench_tables
from ..grid.own_power.timetables import Timetable, from_first_stamp
from ..grid.sources import files, nets
from ..grid.sources.nets import Net
from ..keys import checked
from ..scenario.keys import EngineKeys
from ..series.step1_bytes import read_file
from .common import checked_step_size, numbers_from, reports_failure, warn
from .grid_models import BUS_INPUTS, MODELS, PHASE_INPUTS, SOURCES, children, meta

_TOLERANCE_PU = 1e-11  # tight enough to match runpp's loadings in per cent to six decimals


class StudyLink(Protocol):
    """How a study drives the grid: whole arrays through one connection, and no entity per bus."""

    engine: Engine

    def demand(self, readings: dict[str, Any]) -> Demand: ...

    def record(self, flow: Flow) -> None: ...


class GridSimulator(mosaik_api_v3.Simulator):
    """Has mosaik-pandapower-2's models and attributes. See docs/mosaik.md."""

    def __init__(self) -> None:
        super().__init__(meta())
        self._net: Net = None
        self._study: StudyLink | None = None
        self._engine: Engine | None = None
        self._base = BaseLoad()
        self._demand: Demand | None = None
        self._extra_info: dict[str, Any] = {}
        self._rows: dict[str, tuple[str, int]] = {}
        self._held: dict[tuple[str, str], dict[str, float]] = {}
        self._timetables: dict[int, tuple[Any, Timetable | None]] = {}
        self._steps, self._time_s, self._lent = 0, 0.0, False
        self._said: set[str] = set()
        self._keys = EngineKeys()

    @reports_failure
    def init(self, sid: str, time_resolution: float = 1.0, step_size: int | None = 900) -> Any:
        self._tick_s = time_resolution
        self._step_size = checked_step_size(step_size) if step_size else None
        if not step_size:
            self.meta["type"] = "event-based"
        return self.meta

    @reports_failure
    def create(self, num: int, model: str, **parameters: Any) -> list[Any]:
        if model == "ControlledGen":
            return [self._create_generator(parameters.get("bus")) for _ in range(num)]
        if num != 1 or self._net is not None or self._study:
            raise InputError("a GridSimulator holds one Grid. Start another simulator for more.")
        self._study = parameters.get("_study")
        if self._study:
            return [{"eid": "Grid", "type": "Grid"}]
        given = {key: parameters[key] for key in EngineKeys.model_fields if key in parameters}
        self._keys = checked(EngineKeys, given, "Grid")
        self._net = net = _load(parameters)
        if parameters.get("simbench"):
            self._base = BaseLoad(simbench_tables(net, self._profile_rows))
        self._bus_inputs = np.zeros((len(MODELS["Bus"].inputs), len(net.bus)))
        entities = children(net)
        self._extra_info = {entity["eid"]: entity["extra_info"] for entity in entities}
        for name, kind in MODELS.items():
            indices = net[kind.table].index
            self._rows |= {f"{name}-{index}": (name, row) for row, index in enumerate(indices)}
        return [{"eid": "Grid", "type": "Grid", "children": entities, "rel": []}]

    def _profile_rows(self, times_s: Array) -> Array:
        rows = (times_s // SIMBENCH_STEP_S).astype(int)
        if rows.max() >= len(self._net.profiles["load"]):
            raise InputError("the run goes past the year of SimBench's profiles. End it earlier.")
        return rows

    def _create_generator(self, bus: Any) -> dict[str, Any]:
        import pandapower as pp

        if self._net is None or bus not in self._net.bus.index:
            raise InputError(f"ControlledGen needs a Grid with a bus {bus!r}. Create that first.")
        eid = f"ControlledGen-{pp.create_gen(self._net, bus, p_mw=0.0)}"
        self._rows[eid] = "ControlledGen", len(self._net.gen) - 1
        self._engine = None
        return {"eid": eid, "type": "ControlledGen", "children": [], "rel": [f"Bus-{bus}"]}

    def _started(self) -> Engine:
        if self._engine is None:
            everywhere = np.arange(len(self._net.bus))
            with located("Grid"):
                maker = EngineMaker(self._net, everywhere, self._keys, _TOLERANCE_PU)
            warn(set(maker.remarks) - self._said)
            self._said |= set(maker.remarks)
            self._engine, self._gen_mw = maker.make(self._row, True), generator_mw(self._net)
        return self._engine

    def _row(self, controller: int, step: int) -> Any:
        """Data with time stamps starts at time 0, and other data plays a row a step."""
        frame = data_of(self._net.controller.object[controller])
        if frame is None:
            return step
        if self._timetables.get(controller, (None,))[0] is not frame.index:
            with located(f"the net's controller {controller}"):
                self._timetables[controller] = frame.index, from_first_stamp(frame.index)
        table = self._timetables[controller][1]
        if table and self._time_s >= table.end_s:
            raise missing_row(controller, f"{self._time_s:g} s after its first row")
        return table.label_at(self._time_s) if table else step

    @property
    def _by_runpp(self) -> bool:
        """Then the engine sees every change to the net."""
        return self._engine is not None and self._engine.name == "pandapower"

    @reports_failure
    def step(self, time: int, inputs: dict[str, Any], max_advance: int) -> int | None:
        if self._study:
            demand = self._study.demand(inputs.get("Grid", {}).get("_readings", {}))
            self._study.record(self._study.engine.solve(demand, self._steps))
        elif self._net is not None:
            self._solve(time, inputs)
        self._steps += 1
        return time + self._step_size if self._step_size else None

    def _solve(self, time: int, inputs: dict[str, Any]) -> None:
        if self._lent:
            self._engine = None
        engine, self._time_s = self._started(), time * self._tick_s
        for eid, attributes in inputs.items():
            for attribute, arrived in attributes.items():
                self._take_input(eid, attribute, arrived, time)
        ((load, sgen, storage, profiled),) = self._base.steps(self._time_s, 1e-3, 1)
        whole, *by_phase = self._bus_inputs.reshape(4, len(BUS_INPUTS), -1)
        if self._keys.phases > 1:
            whole = (np.stack(by_phase, axis=2) + whole[..., None] / 3).reshape(len(whole), -1)
        p_load, q_load, p_gen, q_gen = whole
        gen_mw = self._gen_mw.copy()
        if profiled is not None:  # profiles leave generators created later to their inputs
            gen_mw[: len(profiled)] = profiled
        demand = Demand(p_load + 1j * q_load, load, sgen, storage, gen_mw, p_gen + 1j * q_gen)
        self._demand, self._converged = demand, engine.solve(demand, self._steps).converged
        if not self._converged:
            warn(
                [
                    f"The power flow did not converge at time {time}, with "
                    f"{p_load.sum() - p_gen.sum():.4g} MW of connected load. Its outputs are NaN."
                ]
            )

    def _take_input(self, eid: str, attribute: str, arrived: dict[str, Any], time: int) -> None:
        name, row = self._rows.get(eid, ("", 0))
        if not name or attribute not in MODELS[name].inputs:
            raise InputError(f"{eid}: {attribute} is an output. Connect to an input.")
        if attribute in PHASE_INPUTS and self._keys.phases == 1:
            raise _needs_phases(eid, attribute)
        held = self._held.setdefault((eid, attribute), {})
        held |= numbers_from(arrived, f"{eid}.{attribute}", time)
        total = sum(held.values())
        if not isfinite(total):
            raise InputError(f"{eid}.{attribute} is infinite at time {time}. Send a finite power.")
        if name == "Bus":
            self._bus_inputs[MODELS[name].inputs.index(attribute), row] = total
        else:
            self._net.gen.at[self._net.gen.index[row], "p_mw"] = self._gen_mw[row] = total

    @reports_failure
    def get_data(self, outputs: dict[str, list[str]]) -> dict[str, Any]:
        columns: dict[tuple[str, str], Array] = {}

        def value(eid: str, attribute: str) -> float | bool:
            if eid == "Grid":
                return self._converged
            name, row = self._rows[eid]
            model = MODELS[name]
            column = model.phase_outputs.get(attribute) if self._keys.phases > 1 else None
            if not (column := column or model.outputs.get(attribute)):
                if attribute in model.phase_outputs:
                    raise _needs_phases(eid, attribute)
                raise InputError(f"{eid}: {attribute} is an input. Connect from an output.")
            key = model.table, column
            if self._converged and key not in columns:
                columns[key] = self._started().result(*key)
            return float(columns[key][row]) if self._converged else float("nan")

        return {eid: {name: value(eid, name) for name in names} for eid, names in outputs.items()}

    def finalize(self) -> None:
        self._study = None  # as in `Simulator.finalize`

    def get_extra_info(self) -> dict[str, Any]:
        return self._extra_info

    def get_net(self) -> Net:
        """The net being solved. Since the caller may change it, `runpp` solves it from now on.

        With three phases, the engine is built anew at each step instead.
        """
        self._lent = self._keys.phases > 1
        if not (self._lent or self._by_runpp):
            self._keys, self._engine = EngineKeys(engine="pandapower"), None
            if self._demand:
                self._started().solve(self._demand, self._steps - 1)
        return self._net

    @reports_failure
    def disable_elements(self, elements: list[str]) -> None:
        self._switch(elements, in_service=False)

    @reports_failure
    def enable_elements(self, elements: list[str]) -> None:
        self._switch(elements, in_service=True)

    def _switch(self, elements: list[str], in_service: bool) -> None:
        for eid in elements:
            name, row = self._rows.get(eid, ("Bus", 0))
            if not MODELS[name].switchable:
                raise InputError(f"{eid} cannot be switched. Name a Load, a StaticGen or a Gen.")
            table = self._net[MODELS[name].table]
            table.at[table.index[row], "in_service"] = in_service
        if not self._by_runpp:
            self._engine = None


def _needs_phases(eid: str, attribute: str) -> InputError:
    return InputError(f"{eid}: {attribute} needs three phases. Give the Grid phases=3.")


def _load(parameters: dict[str, Any]) -> Net:
    given = [key for key in SOURCES if parameters.get(key) is not None]
    if len(given) != 1:
        raise InputError(f"Grid takes exactly one of {', '.join(SOURCES)}; it got {len(given)}.")
    key, source = given[0], parameters[given[0]]
    if key == "net":
        if type(source).__name__ != "pandapowerNet":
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
