"""`tcl_cosim.connect`: wires ensembles to a grid on one clock, and both to a recorder."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from datetime import datetime
from functools import partial
from math import gcd
from operator import attrgetter
from typing import Any

import numpy as np

from ..common.clock import Clock, parse_start
from ..common.keys import fold
from ..errors import InputError, listing
from .messages import (
    BALANCED,
    BUS_REPORT,
    DEAD_BUS,
    ENSEMBLE_RECORD,
    FLOWS,
    FOREIGN_FLOW,
    FOREIGN_REPORT,
    GRID_RECORD,
    POWER,
    READINGS,
    REMOTE,
    VOLTAGES,
    decoded,
    encoded,
)


def connect(world: Any, ensemble: Any, grid: Any, recorder: Any = None) -> None:
    """Feed ensembles into their buses of a grid, and both into a recorder.

    The homes get their supply and their voltage back, and a grid-aware ensemble the grid's reports.
    Our grid takes the ensembles' `start_date`, `timezone` and steps, where it was given none.

    Parameters:
        world: The `mosaik.World`.
        ensemble: An `Ensemble` entity with `buses` or a `feeder`, or a list of them.
        grid: The `Grid` entity of `GridSimulator`, or of mosaik-pandapower-2.
        recorder: The `Results` entity of a `Recorder`, if the World is to be stored.

    Raises:
        InputError: The simulators start at different times, or the grid would miss some steps.

    Example:
        >>> import mosaik
        >>> simulators = {
        ...     "TCL": {"python": "tcl_cosim:Simulator"},
        ...     "Grid": {"python": "tcl_cosim:GridSimulator"},
        ... }
        >>> with mosaik.World(simulators, skip_greetings=True) as world:
        ...     tcl = world.start("TCL", step_size=900)
        ...     homes = tcl.Ensemble(feeder="cigre-mv", units=100, weather=32, price=40)
        ...     grid = world.start("Grid").Grid(feeder="cigre-mv")
        ...     tcl_cosim.connect(world, homes, grid)
        ...     world.run(until=3600, print_progress=False)
    """
    ensembles = list(ensemble) if isinstance(ensemble, Iterable) else [ensemble]
    kinds = [*((e, "Ensemble") for e in ensembles), (grid, "Grid"), (recorder, "Results")]
    for entity, kind in kinds[: None if recorder else -1]:
        if getattr(entity, "type", None) != kind:
            raise InputError(
                f"connect takes the World, an Ensemble, a Grid and a recorder's Results. It got "
                f"{entity!r:.80} in the place of the {kind}."
            )
    if not (ours := POWER in grid.model_mock.input_attrs):
        _refuse_unknown(grid)
    # It is kept with the World, because later calls may bring this grid more ensembles.
    pairing = world.entity_graph.graph.setdefault((TIME, grid.full_id), Pairing(grid))
    for one in ensembles:
        _refuse_second(world, one, grid)
        buses = _buses_of(one, grid) if grid.children else []
        if ours:
            pairing.add(one, in_step=bool(recorder) or one.extra_info["run_ahead"])
            _wire(world, one, grid, POWER, change=pairing.attach)
            _supply(world, grid, one)
        else:
            _feed_bus_by_bus(world, one, buses, pairing)
        _report_back(world, grid, one, ours)
        if recorder:
            _wire(world, one, recorder, READINGS, ENSEMBLE_RECORD)
    if recorder and not world.entity_graph.has_edge(grid.full_id, recorder.full_id):
        _record(world, grid, recorder, ours)


def _wire(
    world: Any,
    source: Any,
    receiver: Any,
    *attributes: str,
    change: Callable[[Any], Any] = lambda message: message,
    **options: Any,
) -> None:
    """Connect two of our simulators. `change` is applied to each message on its way."""
    transform = (lambda m: encoded(change(m))) if receiver.extra_info[REMOTE] else change
    world.connect(source, receiver, *attributes, transform=transform, **options)


def _refuse_unknown(grid: Any) -> None:
    buses = (child for child in grid.children if child.type == "Bus")
    if not any("P_load[MW]" in bus.model_mock.input_attrs for bus in buses):
        raise InputError(
            f"connect knows the grids of tcl_cosim:GridSimulator and mosaik-pandapower-2, and "
            f"{grid.full_id} is neither. Wire each Node's P[MW] and Q[MVar] to it with "
            "world.connect, and give a transform if it takes another unit, such as watts."
        )


def _refuse_second(world: Any, ensemble: Any, grid: Any) -> None:
    for entity in (ensemble, *ensemble.children):
        for other in world.entity_graph[entity.full_id]:
            if other == grid.full_id or (
                other.startswith(f"{grid.sid}.Bus-") and entity is not ensemble
            ):
                raise InputError(
                    f"{entity.full_id} is already connected to {other}, and its power would count "
                    "twice. Connect it once."
                )


def _nodes_of(ensemble: Any) -> list[Any]:
    return [child for child in ensemble.children if child.type == "Node"]


def _buses_of(ensemble: Any, grid: Any) -> list[Any]:
    """The grid's bus for each of the ensemble's nodes."""
    name = ensemble.extra_info["name"]
    if not (nodes := _nodes_of(ensemble)):
        raise InputError(f"ensemble '{name}' has no buses. Give it buses, or a feeder.")
    buses = [child for child in grid.children if child.type == "Bus"]
    by_index, found = {bus.eid.removeprefix("Bus-"): bus for bus in buses}, []
    labels, by_name = [node.extra_info["bus"] for node in nodes], defaultdict(list)
    for bus in buses if any(isinstance(label, str) for label in labels) else ():
        by_name[fold(bus.extra_info["name"])].append(bus)
    for label in labels:
        named = by_name[fold(label)] if isinstance(label, str) else []
        if len(named) > 1:
            raise InputError(
                f"ensemble '{name}': several buses are called '{label}'. Give an index."
            )
        if not named and str(label) not in by_index:
            raise InputError(
                f"ensemble '{name}': the grid has no bus {label!r}. Its buses are "
                f"{listing(by_index)}."
            )
        found.append(named[0] if named else by_index[str(label)])
    return found


def _feed_bus_by_bus(world: Any, ensemble: Any, buses: list[Any], pairing: "Pairing") -> None:
    if ensemble.extra_info.get("voltage_dependent"):
        raise InputError(
            f"the power of ensemble '{ensemble.extra_info['name']}' depends on its voltage, which "
            "this grid cannot take. Use tcl_cosim:GridSimulator, or drop the const_ keys."
        )
    pairing.add(ensemble, in_step=False)
    first = {"Vm[pu]": BALANCED}
    for k, (node, bus) in enumerate(zip(_nodes_of(ensemble), buses, strict=True)):
        world.connect(node, bus, ("P[MW]", "P_load[MW]"), ("Q[MVar]", "Q_load[MVar]"))
        back = {"time_shifted": True, "initial_data": first, "transform": partial(_if_dead, k)}
        world.connect(bus, ensemble, ("Vm[pu]", DEAD_BUS), **back)


def _if_dead(position: int, vm_pu: Any) -> list[int]:
    return [position] if vm_pu != vm_pu else []


def _supply(world: Any, grid: Any, ensemble: Any) -> None:
    """Connect our grid's voltages back to the homes. They come a step late."""

    def own(message: Any) -> Any:
        return message and decoded(message).get(ensemble.full_id, 0)

    if ensemble.extra_info.get("hears_flows"):
        first = {VOLTAGES: 0}
        _wire(world, grid, ensemble, VOLTAGES, change=own, time_shifted=True, initial_data=first)


def _report_back(world: Any, grid: Any, ensemble: Any, ours: bool) -> None:
    """Connect what a controller needs of the grid back to its ensemble. It comes a step late."""
    needs = ensemble.extra_info
    if ours and (needs.get("reads_flows") or needs.get("sees_others")):
        attribute = FLOWS if needs.get("reads_flows") else BUS_REPORT
        first = {attribute: BALANCED if grid.extra_info["balanced"] else 0}  # mosaik drops a None
        _wire(world, grid, ensemble, attribute, time_shifted=True, initial_data=first)
    elif needs.get("sees_others"):
        first = dict.fromkeys(FOREIGN_REPORT, BALANCED)
        for bus in (child for child in grid.children if child.type == "Bus"):
            pairs = FOREIGN_REPORT.items()
            world.connect(bus, ensemble, *pairs, time_shifted=True, initial_data=first)


def _record(world: Any, grid: Any, recorder: Any, ours: bool) -> None:
    if ours:
        _wire(world, grid, recorder, FLOWS, GRID_RECORD)
    for child in () if ours else grid.children:
        if child.type in FOREIGN_FLOW:
            world.connect(child, recorder, *FOREIGN_FLOW[child.type].items())


TIME = "_time"
"""The key, in our entities' `extra_info`, of their simulator's `step_size`, `tick_s`, `start_date`
and `timezone`. A grid has None for a date or zone that it was not given, and says whether its step
is only its `default_step`."""


class Pairing:
    """Puts a grid on the time of the ensembles that feed it, or refuses them.

    mosaik counts ticks alone: it compares neither the simulators' steps nor their dates. `time` has
    the `step_size`, `start_date` and `timezone` that the grid is to keep: those that it was given,
    and otherwise the ensembles'.
    """

    def __init__(self, grid: Any) -> None:
        self._grid = _time_of(grid)
        self._ensembles: dict[str, dict[str, Any]] = {}
        self._in_step = False
        self.time: dict[str, Any] = {}

    def add(self, ensemble: Any, in_step: bool) -> None:
        """Take an ensemble. A recorder, or running ahead, needs the grid `in_step` with it."""
        name, time = f"ensemble '{ensemble.extra_info['name']}'", ensemble.extra_info[TIME]
        for other_name, other in self._ensembles.items():
            _refuse_other_start(other_name, other, name, time)
        start = {key: self._grid.get(key) or time[key] for key in ("start_date", "timezone")}
        _refuse_other_start("the grid", start, name, time)
        if self._grid.get("plays_simbench"):
            _refuse_other_than_new_year(name, time)
        if not self._grid.get("default_step"):
            _refuse_longer_step(self._grid.get("step_size"), name, time)
        self._ensembles[f"{name} of {ensemble.sid}"] = time
        self._in_step |= in_step
        self.time = start | self.time | {"step_size": self._step_size()}
        if ensemble.extra_info["run_ahead"] and self.time["step_size"] != time["step_size"]:
            raise InputError(f"{name} runs ahead, so the grid must have the same step_size.")

    def _step_size(self) -> int | None:
        """The grid must step whenever an ensemble does. To be in step, it steps only then."""
        grid_size = self._grid.get("step_size")
        shared = gcd(*(ensemble["step_size"] for ensemble in self._ensembles.values()))
        if grid_size and self._grid.get("default_step") and (self._in_step or shared % grid_size):
            return shared
        return grid_size

    def attach(self, message: Any) -> Any:
        """An ensemble's message on its way to our grid, which may be in another process."""
        return message and decoded(message) | {TIME: self.time}


def _time_of(grid: Any) -> dict[str, Any]:
    if isinstance(grid.extra_info, dict) and TIME in grid.extra_info:
        return dict(grid.extra_info[TIME])
    # mosaik-pandapower-2 tells nothing of its time. In this process, it can be looked up.
    try:
        simulator = attrgetter("model_mock._factory._proxy.sim")(grid)
        step_size, profiles = attrgetter("_step_size", "_profiles")(simulator)
    except AttributeError:
        return {}
    return {"step_size": step_size, "plays_simbench": bool(profiles)}


def _start_of(time: dict[str, Any]) -> datetime:
    return Clock.starting(parse_start(time["start_date"]), time["timezone"]).times(np.zeros(1))[0]


def _refuse_other_start(
    one_name: str, one: dict[str, Any], other_name: str, other: dict[str, Any]
) -> None:
    """A start with no zone is compared as it is written."""
    if all(one[key] == other[key] for key in ("start_date", "timezone")):
        return
    starts = [_start_of(one), _start_of(other)]
    zoned = all(start.tzinfo for start in starts)
    if len({start if zoned else start.replace(tzinfo=None) for start in starts}) > 1:
        raise InputError(
            f"{one_name} starts at {starts[0]}, and {other_name} at {starts[1]}. Start both "
            "simulators with the same start_date and timezone."
        )


def _refuse_other_than_new_year(name: str, time: dict[str, Any]) -> None:
    start = _start_of(time)
    if f"{start:%m-%d %H:%M}" != "01-01 00:00" or time["tick_s"] != 1:
        raise InputError(
            "mosaik-pandapower-2 plays SimBench's year from 1 January in ticks of 1 s, and "
            f"{name} starts at {start} in ticks of {_duration(time['tick_s'])}. Use "
            "tcl_cosim:GridSimulator, which plays it from the ensemble's start_date."
        )


def _refuse_longer_step(grid_size: int | None, name: str, time: dict[str, Any]) -> None:
    if not grid_size or time["step_size"] % grid_size == 0:
        return
    grid_step, step = (_duration(size * time["tick_s"]) for size in (grid_size, time["step_size"]))
    in_ticks = f" A step_size counts ticks of {_duration(time['tick_s'])}." * (time["tick_s"] != 1)
    raise InputError(
        f"the grid steps every {grid_step}, and {name} every {step}, so the grid would see only "
        f"samples of its power. Start the grid with step_size={time['step_size']}, or the "
        f"ensemble's simulator with step_size={grid_size}.{in_ticks}"
    )


def _duration(seconds: float) -> str:
    size, unit = next(
        (s, u) for s, u in ((3600, "h"), (60, "min"), (1, "s")) if seconds >= s or s == 1
    )
    return f"{seconds / size:g} {unit}"
