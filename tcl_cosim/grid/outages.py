"""Lines, transformers and switches that are out for a time, and the buses that this cuts off."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..common.arrays import Array
from ..common.clock import Clock
from ..common.copying import Shared
from ..control.event_times import seconds_on
from ..errors import InputError, Problems
from ..fleet.ensembles.supply import Interruptions
from ..inputs.scenario.grid_keys import GridKeys, Outage
from ..inputs.scenario.keys import TimeKeys
from .engines.controlled.controllers import Cue, controllers_of, play_row, setters_of
from .engines.interface import (
    BRANCH_TABLES,
    SERVICE_COLUMNS,
    Demand,
    Element,
    Engine,
    Flow,
    Service,
)
from .feeder import Feeder, switched_out
from .limits import Selectors
from .sources.nets import Net


@dataclass(frozen=True)
class Outages(Shared):
    """The `spans` of steps for which each element is out."""

    spans: tuple[tuple[Element, range], ...]

    def at(self, step: int) -> frozenset[Element]:
        return frozenset(element for element, steps in self.spans if step in steps)

    def switching(self, engine: Engine) -> Engine:
        """An unused engine that now takes them out and puts them back."""
        return _Switching(engine, self) if self.spans else engine


class _Switching(Engine):
    def __init__(self, engine: Engine, outages: Outages, out: frozenset[Element] = frozenset()):
        self.name, self._engine, self._outages, self._out = engine.name, engine, outages, out

    def solve(self, demand: Demand, step: int = 0, control: bool = True) -> Flow:
        if (out := self._outages.at(step)) != self._out:
            self._engine.switch({element: element not in out for element in out ^ self._out})
            self._out = out
        return self._engine.solve(demand, step, control)

    def result(self, table: str, column: str) -> Array:
        return self._engine.result(table, column)

    def fresh(self) -> Engine:
        return _Switching(self._engine.fresh(), self._outages)

    def copy(self) -> Engine:
        return _Switching(self._engine.copy(), self._outages, self._out)

    def set_taps(self, tap_pos: Array) -> None:
        self._engine.set_taps(tap_pos)

    def switch(self, service: Service) -> None:
        self._engine.switch(service)


def read_outages(
    keys: GridKeys, feeder: Feeder, time: TimeKeys, clock: Clock, problems: Problems
) -> tuple[Outages, list[str]]:
    """The outages of `[grid]`, and warnings on those that the run does not reach."""
    spans, warnings = [], []
    for number, outage in enumerate(keys.outages, 1):
        with problems.at(f"grid.outages[{number}]"):
            steps = _steps_of(outage, time.step_s, clock)
            spans += [(element, steps) for element in _elements_of(outage.element, feeder)]
            if steps.stop <= 0 or steps.start >= time.steps:
                warnings.append(
                    f"The outage of '{outage.element}' from {outage.start} is outside the run, so "
                    "it has no effect. Check its start."
                )
    return Outages(tuple(spans)), warnings


def _steps_of(outage: Outage, step_s: float, clock: Clock) -> range:
    first, count = seconds_on(clock, outage.start) / step_s, 3600 * outage.hours / step_s
    if abs(first - round(first)) > 1e-6 or abs(count / max(round(count), 1) - 1) > 0.005:
        raise InputError(
            f"it must begin and end where a step of {step_s / 60:g} minutes does. Change its start "
            "and hours, or give a shorter step."
        )
    steps = range(round(first), round(first) + round(count))
    if steps.start < 0 < steps.stop:
        raise InputError(
            "it begins before the run, and the homes start as if they had had supply. Start the "
            "run earlier."
        )
    return steps


def _elements_of(selector: str, feeder: Feeder) -> list[Element]:
    """Those that the selector names, and that are in service."""
    rows, out = feeder.elements(*BRANCH_TABLES, "switch"), switched_out(feeder.net)
    named = rows.iloc[Selectors(rows).select(selector)]
    pairs = zip(named.element, named["index"], strict=True)
    if not (found := [(table, index) for table, index in pairs if index not in out[table]]):
        raise InputError(f"'{selector}' is open or out of service anyway. Name another element.")
    for table, index in found:
        for link in setters_of(feeder.net, table, [SERVICE_COLUMNS[table]]):
            if index in np.atleast_1d(link.index):
                raise InputError(f"the net's {link.name} switches {table} {index} too. Drop one.")
    return found


def interruptions_of(
    feeder: Feeder, outages: Outages, cue: Cue, time: TimeKeys
) -> Interruptions | None:
    """When each bus's phases are dead, by the outages and by controllers that play switching.

    None if no bus ever is.
    """
    played = _played_switching(feeder, cue, time.steps)
    ends = (step for _, steps in outages.spans for step in (steps.start, steps.stop))
    changes = sorted({0, *played, *(step for step in ends if 0 < step < time.steps)})
    dead: dict[Any, Array] = {frozenset(): np.zeros_like(feeder.energised)}
    states, by_controllers = [], frozenset[tuple[Element, bool]]()
    for step in changes:
        by_controllers = played.get(step, by_controllers)
        states.append(state := by_controllers | {(element, False) for element in outages.at(step)})
        if state not in dead:
            dead[state] = feeder.cut_off(dict(state))
    if not any(buses.any() for buses in dead.values()):
        return None
    return Interruptions(np.array(changes) * time.step_s, np.array([dead[s] for s in states]))


def _switches(net: Net) -> list[Any]:
    """The links by which controllers switch."""
    return [link for pair in SERVICE_COLUMNS.items() for link in setters_of(net, pair[0], pair[1:])]


def _plays(controller: Any) -> bool:
    return type(controller).__name__ == "ConstControl"


def switches_unforeseen(net: Net) -> bool:
    """Whether a controller may switch by what a flow shows. One of the user's own could."""
    own = (not type(c).__module__.startswith("pandapower.") for c in controllers_of(net).values())
    return any(own) or not all(_plays(link.controller) for link in _switches(net))


def _played_switching(
    feeder: Feeder, cue: Cue, steps: int
) -> dict[int, frozenset[tuple[Element, bool]]]:
    """For each step at which controllers' data changes it: all that differs from the net's."""
    if not any(_plays(link.controller) for link in _switches(feeder.net)):
        return {}
    net, changes, before = feeder.own_copy(), {}, frozenset[tuple[Element, bool]]()
    links = [link for link in _switches(net) if _plays(link.controller)]
    numbers = {id(controller): index for index, controller in controllers_of(net).items()}
    for step in range(steps):
        now = set()
        for link in links:
            play_row(
                number := numbers[id(link.controller)], link.controller, net, cue(number, step)
            )
            was, state = (
                pd.Series(n[link.table][link.column], dtype=bool) for n in (feeder.net, net)
            )
            now |= {((link.table, index), on) for index, on in state[state != was].items()}
        if now != before:
            changes[step] = before = frozenset(now)
    return changes
