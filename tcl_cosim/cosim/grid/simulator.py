"""`tcl_cosim:GridSimulator`: a fast replacement for mosaik-pandapower-2."""

from collections.abc import Iterable
from functools import cache
from typing import Any

import mosaik_api_v3
import numpy as np

from ...common.arrays import Array
from ...common.clock import DEFAULT_START
from ...common.keys import checked
from ...errors import InputError, located
from ...grid.background_load.solar import refuse_sunless
from ...grid.engines.interface import Flow
from ...grid.feeder import switched_out
from ...inputs.scenario.grid_keys import EngineKeys
from ...simulation.feeder_views.shadow import bus_mva, counting_others
from ...simulation.network import Network
from ..common import (
    Ticks,
    check_step,
    is_remote,
    late_start,
    queue_delayed_inputs,
    refuse_beside_run_ahead,
    refuse_lost_inputs,
    reports_failure,
    ticks_in,
    wait_once_in_loops,
    warn,
)
from ..connecting import TIME
from ..feeders import GivenFeeder
from ..messages import (
    BUS_REPORT,
    FLOWS,
    GRID_RECORD,
    POWER,
    REMOTE,
    VOLTAGES,
    Message,
    encoded,
    messages_in,
)
from .entities import BusInputs, Children, units_in
from .models import children, meta
from .running_net import RunningNet, bare, given_source, load_net


class _Default(int):
    """A number that can be told from the same one given by the user."""


_DEFAULT_STEP_S = _Default(900)


class GridSimulator(mosaik_api_v3.Simulator):
    """The mosaik simulator of a feeder, with the models and attributes of mosaik-pandapower-2.

    Its `Grid` has a child for each bus, line, transformer, load and generator. Powers are in MW
    and MVar, voltages in pu, and loadings in per cent. docs/mosaik.md lists the attributes.

    Parameters of `world.start`:
        step_size: In ticks of the World's `time_resolution`. By default 15 minutes, or what the
            ensembles need that `connect` feeds it. With None, it steps whenever an input arrives.
        start_date: The date and time of tick 0. By default, those ensembles'.
        timezone: Its zone. By default theirs. Without one, all times are taken as written.

    Example:
        >>> import mosaik
        >>> simulators = {"Grid": {"python": "tcl_cosim:GridSimulator"}}
        >>> with mosaik.World(simulators, skip_greetings=True) as world:
        ...     grid = world.start("Grid", step_size=300).Grid(feeder="cigre-mv")
        >>> sum(child.type == "Bus" for child in grid.children)
        15
    """

    def __init__(self) -> None:
        super().__init__(meta())
        self._grid: RunningNet | None = None
        self._network: Network | None = None
        self._feeder: GivenFeeder | None = None
        self._extra_info: dict[str, Any] = {}
        self._children = Children()
        self._steps = 0
        self._flows: list[Flow] = []  # of each step of the last message
        self._voltages: Message = {}  # of the last flow that converged
        self._dead = b""
        self._result = cache(lambda table, column: self._running.engine.result(table, column))
        self._may_lose_inputs = self._run_ahead = False

    @reports_failure
    def init(
        self,
        sid: str,
        time_resolution: float = 1.0,
        step_size: int | None = _DEFAULT_STEP_S,
        start_date: Any = DEFAULT_START,
        timezone: str | None = None,
    ) -> Any:
        self._default_step = step_size is _DEFAULT_STEP_S
        self._sid, self._dated = sid, start_date is not DEFAULT_START
        if self._default_step:
            step_size = ticks_in(_DEFAULT_STEP_S, time_resolution)
        self._ticks = Ticks.of(time_resolution, step_size or 1, start_date, timezone)
        self._step_size = self._ticks.step_size if step_size else None
        if not step_size:
            self.meta["type"] = "event-based"
        return self.meta

    @property
    def _running(self) -> RunningNet:
        if self._grid is None:
            raise InputError("the GridSimulator has no Grid yet. Create that first.")
        return self._grid

    @reports_failure
    def create(self, num: int, model: str, **parameters: Any) -> list[Any]:
        if model == "ControlledGen":
            return [self._create_generator(parameters.get("bus")) for _ in range(num)]
        if num != 1 or self._grid:
            raise InputError("a GridSimulator holds one Grid. Start another simulator for more.")
        engine_keys = {key: parameters[key] for key in EngineKeys.model_fields if key in parameters}
        source = given_source(parameters)
        if isinstance(network := parameters[source], Network):  # a scenario's, with no children
            self._network = network
            grid = RunningNet(network.feeder.net, network.grid, network.feeder, network.attached)
        elif source == "feeder":
            grid = self._of_feeder(parameters["feeder"], engine_keys)
        else:
            grid = RunningNet(load_net(parameters), checked(EngineKeys, engine_keys, "Grid"))
        self._simbench = source == "simbench"
        self._grid = self._children.grid = grid
        self._label = parameters[source] if source in ("simbench", "network_function") else None
        self._keys, entities = grid.keys, [] if self._network else children(grid.net)
        self._extra_info = {entity["eid"]: entity["extra_info"] for entity in entities}
        self._children.elements = {
            e["eid"]: (e["type"], e["extra_info"]["index"]) for e in entities
        }
        time = {"step_size": self._step_size, "default_step": self._default_step}
        info: dict[str, Any] = {
            TIME: self._ticks.description() | time | ({} if self._dated else {"start_date": None})
        }
        info[REMOTE] = is_remote(self)
        info["balanced"] = grid.keys.phases == 1 or grid.keys.engine == "pandapower"
        return [
            {"eid": "Grid", "type": "Grid", "children": entities, "rel": [], "extra_info": info}
        ]

    def _of_feeder(self, feeder: Any, keys: dict[str, Any]) -> RunningNet:
        if not self._step_size:
            raise InputError("Grid: a feeder plays its loads step by step. Give a step_size.")
        self._feeder = GivenFeeder.of(keys, "Grid", GivenFeeder.of(feeder, "Grid"))
        feeder = self._feeder.read("Grid")
        with located("Grid"):
            refuse_sunless(feeder, self._feeder.keys)
        # Bad keys are refused at once, but data with dates waits until the start is known.
        profiles = self._feeder.keys.load_profile, self._feeder.keys.sgen_profile
        files = any(profile and (profile.file or profile.forecast) for profile in profiles)
        if self._dated or not (
            files or self._feeder.keys.outages or feeder.tracks or feeder.controlled
        ):
            self._feeder.load(self._ticks.time(1), 0, "Grid")
        return RunningNet(feeder.net, self._feeder.keys, feeder)

    def _create_generator(self, bus: Any) -> dict[str, Any]:
        if self._grid is None or bus not in self._grid.net.bus.index:
            raise InputError(f"ControlledGen needs a Grid with a bus {bus!r}. Create that first.")
        return self._children.add_generator(bus)

    def setup_done(self) -> None:
        self._may_lose_inputs = bool(self._grid) and not queue_delayed_inputs(self.mosaik)
        wait_once_in_loops(self.mosaik)

    @reports_failure
    def step(self, time: int, inputs: dict[str, Any], max_advance: int) -> int | None:
        count, powers = 1, messages_in(inputs.get("Grid", {}), POWER)
        if self._grid:
            if self._may_lose_inputs:
                refuse_lost_inputs(inputs, time)
            if self._feeder:
                check_step(self._sid, time, self._steps * self._ticks.step_size)
            if not self._steps:
                self._keep_time_of(powers, time)
                self._start(self._grid, max_advance, powers.values())
            self._take_inputs(self._grid, time, inputs, powers)
            count = max((len(message["p"]) for message in powers.values() if message), default=1)
            for source, message in powers.items():
                if message:  # mosaik's cache can drop one that has not changed
                    self._inputs.take_units(source, np.array(message["p"]))
            self._flows = []
            for k, units in enumerate(self._inputs.of_units(count)):
                self._solve(self._grid, time + k * self._ticks.step_size, units)
        self._steps += count
        return time + count * self._step_size if self._step_size else None

    def _note_voltages(self, grid: RunningNet, flow: Flow) -> None:
        """They can be news only if some units follow them, or other buses are dead than before."""
        dead = np.isnan(flow.vm_pu).tobytes()
        if flow.converged and (self._voltages or dead != self._dead):
            self._voltages, self._dead = self._inputs.voltages(*grid.at_fed_buses(flow.vm_pu)), dead

    def _keep_time_of(self, ensembles: dict[str, Message | None], time: int) -> None:
        """`connect` adds the time that it has agreed to the first messages of the ensembles."""
        for source, message in ensembles.items():
            check_step(self._sid, time, 0)
            if not message:
                sid = source.rpartition(".")[0]
                raise InputError(f"{source} gave the grid no power at tick 0. {late_start(sid)}")
            if agreed := message.get(TIME):
                self._running.step_was_changed |= agreed["step_size"] != self._step_size
                self._step_size, self._dated = agreed["step_size"], True
                start = agreed["start_date"], agreed["timezone"]
                self._ticks = Ticks.of(self._ticks.tick_s, self._step_size or 1, *start)
            self._run_ahead |= message["run_ahead"]
        if self._run_ahead and len({source.rpartition(".")[0] for source in ensembles}) > 1:
            refuse_beside_run_ahead("Another simulator's ensemble")

    def _start(self, grid: RunningNet, max_advance: int, ensembles: Iterable[Message]) -> None:
        """A feeder's phases are decided now, when its ensembles have said where they are."""
        if self._feeder:
            span = self._ticks.time(self._ticks.steps(max_advance))
            network, _, warnings = self._feeder.load(span, 0, "Grid")
            self._network = network.solved_for(units_in(first, grid.net.bus) for first in ensembles)
            self._feeder = self._feeder.solved_with(self._network.phases)
            self._keys = self._network.grid
            warn(warnings)
        if self._network:
            grid.play(self._network)
            with self._network.offering_balanced():
                grid.refresh()
                _ = grid.engine
        else:
            grid.play_net_data(self._ticks.clock if self._dated else None, self._simbench)
        self._inputs = self._children.buses = BusInputs(self._keys.phases)

    def _take_inputs(
        self, grid: RunningNet, time: int, inputs: dict[str, Any], powers: dict[str, Message]
    ) -> None:
        grid.refresh()
        self._inputs.lay_out(grid.fed_buses)
        for source, message in powers.items() if not self._steps else ():
            self._inputs.add_units(source, message, grid.net.bus)
        for eid, attributes in inputs.items():
            for attribute in attributes.keys() - {POWER}:
                if self._run_ahead:
                    refuse_beside_run_ahead(f"{eid}.{attribute}")
                self._children.take(eid, attribute, attributes[attribute], time)

    def _solve(self, grid: RunningNet, time: int, units: Array) -> None:
        """For one step of the ensembles' messages, whose `units` are as in `Network.on_buses`."""
        others = self._inputs.of_others()
        flow = grid.solve(time * self._ticks.tick_s, units, others)
        self._flows.append(
            counting_others(flow, others[0].real, others[1].real) if others else flow
        )
        self._note_voltages(grid, flow)
        if not flow.converged:
            connected = units[0] + (others[0] - others[1] if others else 0)
            warn(
                [
                    f"The power flow did not converge at time {time}, with "
                    f"{connected.real.sum():.4g} MW of connected load. Its outputs are "
                    "NaN."
                ]
            )

    @reports_failure
    def get_data(self, outputs: dict[str, list[str]]) -> dict[str, Any]:
        self._result.cache_clear()

        def value(eid: str, attribute: str) -> Any:
            if self._run_ahead and attribute not in (FLOWS, VOLTAGES, GRID_RECORD):
                refuse_beside_run_ahead(f"{eid}.{attribute}")
            converged = self._flows[-1].converged
            if attribute == "converged":
                return converged
            if eid == "Grid":
                message = self._message(attribute)
                return encoded(message) if is_remote(self) else message
            return self._children.output(eid, attribute, self._result if converged else None)

        return {
            eid: {name: value(eid, name) for name in dict.fromkeys(names)}
            for eid, names in outputs.items()
        }

    def _message(self, attribute: str) -> Any:
        if attribute == FLOWS:
            return self._flows
        if attribute == VOLTAGES:
            return self._voltages or 0
        if attribute == BUS_REPORT:
            return self._report()
        others = self._inputs.of_others()
        as_given = self._running.as_given and not (others and np.any(others))
        about = {"about": self._description()} if self._steps == len(self._flows) else {}
        units_mw = self._inputs.units_mw(len(self._flows))
        return {"units_mw": units_mw, "as_given": as_given, **about}

    def _report(self) -> Message:
        """For a grid-aware ensemble. What was `added` at each terminal needs no solution."""
        flow, grid, phases = self._flows[-1], self._running, self._keys.phases
        unknown = np.full(len(flow.vm_pu), np.nan + 0j)
        return {
            "step": self._steps,
            "phases": phases,
            "mva": bus_mva(grid.engine, phases) if flow.converged else unknown,
            "vm_pu": flow.vm_pu,
            "added": self._inputs.total(),
            "out": None if grid.shared else switched_out(grid.net),
        }

    def _description(self) -> Message:
        keys = self._keys.model_dump(include={*EngineKeys.model_fields})
        table = (
            keys | {"source": bare(self._running.net_without_added_rows())}
            if not self._feeder
            else {}
        )
        return {
            "feeder": (self._feeder or GivenFeeder.of(table, "Grid")).message(),
            "label": self._label if isinstance(self._label, str) else None,
            "engine": self._running.engine.name,
            "step_size": self._step_size,
            "start": self._ticks.clock.origin_s if self._feeder else None,
        }

    def finalize(self) -> None:
        self._network = None  # as in `Simulator.finalize`

    def get_extra_info(self) -> dict[str, Any]:
        return self._extra_info

    @reports_failure
    def get_net(self) -> Any:
        """The net being solved. Since the caller may change it, `runpp` solves it from now on.

        With three phases, the engine is built anew at each step instead.
        """
        return self._grid.lend() if self._grid else None

    @reports_failure
    def disable_elements(self, elements: list[str]) -> None:
        self._children.switch(elements, in_service=False)

    @reports_failure
    def enable_elements(self, elements: list[str]) -> None:
        self._children.switch(elements, in_service=True)
