"""`tcl_cosim:Simulator`: ensembles of controlled air conditioners as a mosaik simulator."""

from collections import defaultdict
from collections.abc import Generator
from functools import wraps
from typing import Any, cast

import mosaik_api_v3

from ...common.arrays import Array
from ...common.clock import DEFAULT_START
from ...errors import InputError
from ...grid.phases import OUTLETS, PHASES, on_phases
from ..common import (
    F,
    Ticks,
    check_step,
    is_remote,
    queue_delayed_inputs,
    refuse_beside_run_ahead,
    refuse_lost_inputs,
    reports_failure,
    ticks_in,
    wait_once_in_loops,
    warn,
)
from ..connecting import TIME
from ..grid.models import of_phase
from ..messages import (
    BUS_REPORT,
    DEAD_BUS,
    ENSEMBLE_RECORD,
    FLOWS,
    FOREIGN_REPORT,
    POWER,
    READINGS,
    REMOTE,
    VOLTAGES,
    encoded,
)
from .group import Group, plan_together
from .live import CAP, LIVE, OFFSET, ON, TARGET, UNIT_MAX, house_id
from .record import power_message, readings_message, record_message
from .setup import Created, Placements, Prepared, create_ensemble, parameter_names

_INPUTS = (
    *LIVE,
    CAP,
    TARGET,
    OFFSET,
    UNIT_MAX,
    FLOWS,
    VOLTAGES,
    BUS_REPORT,
    DEAD_BUS,
    *FOREIGN_REPORT.values(),
)
_HOUSE_INPUTS, _HOUSE_OUTPUTS = (OFFSET, ON, UNIT_MAX), ("P[MW]", "T_indoor[degC]")
_REACH = "P_least[MW]", "P_most[MW]"
_POWERS: dict[str, int | None] = {"P[MW]": None, "Q[MVar]": None}
_POWERS |= {of_phase(name, phase): k for name in _POWERS for k, phase in enumerate(PHASES)}
_OUTPUTS = {
    "P_enrolled[MW]": "p_enrolled_mw",
    "P_overridden[MW]": "overridden_mw",
    "P_planned[MW]": "p_planned_mw",
    "P_shortfall[MW]": "shortfall_mw",
    "T_indoor[degC]": "t_indoor_c",
    "surcharge[/MWh]": "surcharge_per_mwh",
}
_MESSAGES = {POWER: power_message, READINGS: readings_message, ENSEMBLE_RECORD: record_message}


def _model_as_key(create: F) -> F:
    """mosaik passes its `model` by position, so one by name is the ensemble's key."""

    @wraps(create)
    def wrapper(self: Any, *args: Any, **parameters: Any) -> Any:
        if len(args) == 2 and "model" in parameters:
            parameters["ensemble_model"] = parameters.pop("model")
        return create(self, *args, **parameters)

    return cast(F, wrapper)


class Simulator(mosaik_api_v3.Simulator):
    """The mosaik simulator of fleets of air conditioners or heat pumps.

    Its model `Ensemble` takes a scenario's keys, and gives `P[MW]` and `Q[MVar]`, the mean power
    consumed over each step. docs/mosaik.md lists its attributes and its children.

    Parameters of `world.start`:
        step_size: In ticks of the World's `time_resolution`. By default, five minutes.
        start_date: The date and time of tick 0.
        timezone: Its zone. Without one, all times are taken as written.
        run_ahead: Whether to pass several steps in one message, which is faster. Then only
            `connect` may wire its ensembles and their grid.

    Example:
        >>> import mosaik
        >>> simulators = {"TCL": {"python": "tcl_cosim:Simulator"}}
        >>> with mosaik.World(simulators, skip_greetings=True) as world:
        ...     tcl = world.start("TCL", start_date="2024-07-15 12:00:00")
        ...     homes = tcl.Ensemble(units=100, policy="robust", weather=32, price=40)
    """

    def __init__(self) -> None:
        super().__init__({"api_version": "3.0", "type": "time-based", "models": {}})
        self._group_of: dict[str, Group] = {}
        self._groups: list[Group] = []
        self._nodes: dict[str, tuple[str, int]] = {}
        self._houses: dict[str, tuple[str, int]] = {}
        self._t_indoor_c: dict[str, Array] = {}
        self._names: set[str] = set()
        self._simulators_before, self._recorded = 0, True
        self._may_lose_inputs = False

    @reports_failure
    def init(
        self,
        sid: str,
        time_resolution: float = 1.0,
        step_size: int | None = None,
        start_date: Any = DEFAULT_START,
        timezone: str | None = None,
        run_ahead: bool = False,
    ) -> Any:
        size = ticks_in(300, time_resolution) if step_size is None else step_size
        self._sid, self._ticks = sid, Ticks.of(time_resolution, size, start_date, timezone)
        self._placements, self._run_ahead = Placements(self._ticks), run_ahead
        self.meta["models"] = {
            "Ensemble": {
                "public": True,
                "params": [*parameter_names(), "prepared"],
                "attrs": [*_INPUTS, *_POWERS, *_OUTPUTS, *_REACH, *_MESSAGES],
            },
            "Node": {"public": False, "params": [], "attrs": list(_POWERS)},
            "House": {"public": False, "params": [], "attrs": [*_HOUSE_INPUTS, *_HOUSE_OUTPUTS]},
        }
        return self.meta

    @_model_as_key
    @reports_failure
    def create(self, num: int, model: str, **parameters: Any) -> list[Any]:
        if prepared := cast(Prepared | None, parameters.get("prepared")):
            self._groups.append(group := Group(self._ticks, self._run_ahead, prepared))
            return [self._add(created, group) for created in prepared.ensembles()]
        return [self._create_one(parameters) for _ in range(num)]

    def _create_one(self, parameters: dict[str, Any]) -> dict[str, Any]:
        number = len(self._group_of)
        created = create_ensemble(
            parameters, f"ensemble-{number + 1}", self._ticks, self._placements
        )
        if created.setup.name in self._names:
            raise InputError(
                f"two ensembles are called '{created.setup.name}', and would draw the same "
                "random numbers. Give each its own name."
            )
        self._names.add(created.setup.name)
        warn(created.warnings)
        return self._add(created, self._group_for(created))

    def _add(self, created: Created, group: Group) -> dict[str, Any]:
        eid = f"Ensemble-{len(self._group_of)}"
        group.members[eid], self._group_of[eid] = created, group
        children = []
        for position, (bus, units) in enumerate(zip(created.nodes, created.counts, strict=False)):
            self._nodes[f"{eid}-Node-{bus}"] = eid, position
            info = {"bus": bus, "units": units}
            children.append({"eid": f"{eid}-Node-{bus}", "type": "Node", "extra_info": info})
        for house, at in enumerate(created.setup.bus_of_unit if created.house_entities else ()):
            self._houses[house_id(eid, house)] = eid, house
            info = {"bus": created.setup.bus_names[at]}
            children.append({"eid": house_id(eid, house), "type": "House", "extra_info": info})
        about = _info(created, self._run_ahead)
        about |= {TIME: self._ticks.description(), REMOTE: is_remote(self)}
        return {"eid": eid, "type": "Ensemble", "children": children, "extra_info": about}

    def _group_for(self, created: Created) -> Group:
        for group in self._groups if created.feeder else ():
            if plan_together(next(iter(group.members.values())), created):
                return group
        if self._run_ahead and self._groups:
            raise InputError(
                "Ensemble: with run_ahead, all must have the same feeder, policy, seed and price."
            )
        self._groups.append(Group(self._ticks, self._run_ahead))
        return self._groups[-1]

    def setup_done(self) -> Generator[Any, Any, None]:
        """Only the World knows of the other simulators, which may be on other machines."""
        if self._groups:
            self._may_lose_inputs = not queue_delayed_inputs(self.mosaik)
            wait_once_in_loops(self.mosaik)
            if world := getattr(self.mosaik, "world", None):  # asking copies every connection
                nodes = dict(world.entity_graph.nodes(data=True))
            else:
                nodes = (yield self.mosaik.get_related_entities())["nodes"]
            ensembles = (name for name, node in nodes.items() if node["type"] == "Ensemble")
            sids = list(dict.fromkeys(name.rpartition(".")[0] for name in ensembles))
            self._simulators_before = sids.index(self._sid)
            self._recorded = any(node["type"] == "Results" for node in nodes.values())

    @reports_failure
    def step(self, time: int, inputs: dict[str, Any], max_advance: int) -> int:
        if self._may_lose_inputs:
            refuse_lost_inputs(inputs, time)
        by_house: dict[str, Any] = defaultdict(dict)
        for eid, arrived in inputs.items():
            allowed = _INPUTS if eid in self._group_of else _HOUSE_INPUTS * (eid in self._houses)
            if unknown := arrived.keys() - allowed:
                raise InputError(f"{eid}: {unknown.pop()} is an output. Connect to an input.")
            if self._run_ahead and (others := arrived.keys() - {FLOWS, VOLTAGES}):
                refuse_beside_run_ahead(f"{eid}.{others.pop()}")
            if eid in self._houses:
                ensemble, house = self._houses[eid]
                by_house[ensemble][house] = arrived
        self._t_indoor_c.clear()
        for group in self._groups:
            check_step(self._sid, time, group.done * self._ticks.step_size)
            if not group.done:
                steps = self._ticks.steps(max_advance)
                group.start(steps, self._simulators_before, inputs, self._recorded)
            group.step(time, inputs, by_house)
        return time + self._ticks.step_size * max((len(g.steps) for g in self._groups), default=1)

    @reports_failure
    def get_data(self, outputs: dict[str, list[str]]) -> dict[str, Any]:
        return {
            eid: {name: self._output(eid, name) for name in dict.fromkeys(names)}
            for eid, names in outputs.items()
        }

    def finalize(self) -> None:
        """Let go of the fleets. A finished World is a reference cycle, which Python frees late."""
        self._group_of, self._groups = {}, []

    def _of_house(self, eid: str, house: int, attribute: str) -> float:
        group = self._group_of[eid]
        if attribute in _HOUSE_INPUTS:
            raise InputError(f"{eid}: a House's {attribute} is an input. Connect from an output.")
        if attribute == "P[MW]":
            return float(group.steps[-1][eid]["house_p_mw"][house])
        if eid not in self._t_indoor_c:
            self._t_indoor_c[eid] = group.ensembles[eid].t_indoor_c()
        return float(self._t_indoor_c[eid][house])

    def _output(self, entity: str, attribute: str) -> Any:
        if self._run_ahead and attribute not in _MESSAGES:
            refuse_beside_run_ahead(f"{entity}.{attribute}")
        if entity in self._houses:
            return self._of_house(*self._houses[entity], attribute)
        eid, position = self._nodes.get(entity) or (entity, None)
        group = self._group_of[eid]
        if attribute in _MESSAGES:
            message = _MESSAGES[attribute](group, eid)
            return encoded(message) if is_remote(self) else message
        if attribute in _REACH:
            return float(group.ensembles[eid].reach_mw()[_REACH.index(attribute)])
        reading, created = group.steps[-1][eid], group.members[eid]
        if attribute in _POWERS:
            by_bus = reading["bus_p_mw"].reshape(created.setup.buses, -1)
            by_outlet = by_bus.sum(axis=0) if position is None else by_bus[position]
            if (phase := _POWERS[attribute]) is not None and len(by_outlet) < len(OUTLETS):
                raise InputError(f"{eid}: {attribute} needs phases. Give its feeder phases = 3.")
            p_mw = float(by_outlet.sum() if phase is None else on_phases(by_outlet)[phase])
            return p_mw if attribute[0] == "P" else p_mw * created.member.keys.mva_per_mw.imag
        if attribute not in _OUTPUTS:
            raise InputError(f"{eid}: {attribute} is an input. Connect from an output.")
        return float(reading[_OUTPUTS[attribute]])


def _info(created: Created, run_ahead: bool) -> dict[str, Any]:
    """What `connect` must know of an ensemble.

    Ensembles that run ahead are alone on their feeder, so they need not hear of others.
    """
    member, strategy = created.member, created.strategy
    grid_aware = strategy.grid_aware and member.gets_commands
    on_feeder = created.feeder is not None or run_ahead
    flags = {
        "reads_flows": strategy.reads_flows and on_feeder,
        "sees_others": (grid_aware or strategy.sees_feeder) and on_feeder and not run_ahead,
        "hears_flows": created.setup.hears_flows or not run_ahead,
        "voltage_dependent": member.per_mw[1:].any(),
    }
    info = {"name": member.name, "units": member.units, "gamma": strategy.control.gamma}
    info["run_ahead"] = run_ahead
    return info | {flag: True for flag, holds in flags.items() if holds}
