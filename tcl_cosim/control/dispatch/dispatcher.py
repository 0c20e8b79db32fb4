"""The fleet half of a simulation: it steps ensembles and their controllers through time."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...common.arrays import Array
from ...fleet.delivery.commands import FullCommand, overlaid
from ...fleet.devices.meters import Readings
from ...fleet.ensembles.ensemble import Ensemble
from ...fleet.ensembles.inputs import Present
from ..guard.guard import Guard
from ..interface import Commander, Coordinator, Idle, Plant, Strategy
from ..limits import FeederStress, FlowReport, LimitSource
from .stored_heat import next_days

# After an event day, the guard stays until it has made no cut for an hour, and at most six.
_RELEASE_S = 3600.0, 6 * 3600.0


class Account(NamedTuple):
    """What one ensemble's run came to, beyond its readings. What does not apply is NaN.

    `fresh_costs` has its plans' cost under each observation that they never saw. `overrode` is
    the share of the homes that did, and `next_days` the energy and the bill of the days after the
    run. `unmet` has each step in which the guard left a limit passed, with the cause, and is None
    with no guard. `events_s` has the beginning and the end of each event in turn.
    """

    gamma: float
    strength: float
    objective: float
    fresh_costs: Array
    unmet: list[tuple[int, str]] | None
    rated_mw: float
    overrode: float
    next_days: Array
    events_s: Array


@dataclass(frozen=True)
class _Overruled:
    """A commander, with a command from outside on top of its own."""

    commander: Commander
    command: FullCommand

    def act(self, seen: Present) -> FullCommand:
        both, target_mw = overlaid(self.commander.act(seen), self.command), self.command.p_target_mw
        return both if target_mw is None else replace(both, p_target_mw=target_mw)


class Dispatcher:
    """Ensembles under one strategy, as they run. `done` counts their steps.

    Where only some homes are enrolled, `ensembles` has those, and `not_enrolled` the others under
    the same position. Readings have the power of both, and all else of the enrolled.
    """

    def __init__(
        self,
        ensembles: Sequence[Ensemble],
        not_enrolled: Mapping[int, Ensemble],
        strategy: Strategy,
        grid: LimitSource | None,
        feeder: FeederStress | None,
    ) -> None:
        self.ensembles, self.grid, self.feeder = ensembles, grid, feeder
        self._owners = sorted(not_enrolled, key=lambda position: ensembles[position].setup.in_load)
        self._all = [*ensembles, *(not_enrolled[position] for position in self._owners)]
        for position, others in not_enrolled.items():  # they meet the same live weather
            others.inputs.forecasts = ensembles[position].inputs.forecasts
        planned = len(ensembles) + sum(not own.setup.in_load for own in not_enrolled.values())
        seen = self._all[:planned] if grid or feeder else ensembles
        chance = strategy.control.violation_chance
        self._guard = Guard(seen, feeder, strategy.prepares, chance) if grid and feeder else None
        self._event_end_s = -np.inf
        plant = Plant(seen, grid, feeder, self._guard)
        self.coordinator = strategy.start(plant) if ensembles else Coordinator([])
        self.coordinator.warnings += [
            text for own in ensembles[:1] for text in own.calendar.warnings
        ]
        self.strategy, self._last, self._event_day = strategy, list[Readings](), False
        self.done, self._stopped_early = 0, False
        self._report: FlowReport | None = None

    def resume(self, step: int, states: Sequence[Array]) -> None:
        """Begin at this step. `states` has that of each whole ensemble with no control."""
        self.done = step
        for position, own in zip([*range(len(states)), *self._owners], self._all, strict=True):
            own.resume(step * own.step_s, states[position])

    def hear(self, report: FlowReport) -> None:
        """Take the last step's power flow, so that no controller has to solve it again."""
        self._report = report

    def run(self, until: int) -> Iterator[list[Readings]]:
        """The readings of each step before step `until`, with no power flow between them."""
        while self.done < until:
            yield self.step()

    def step(self, commands: Mapping[int, FullCommand] | None = None) -> list[Readings]:
        """Run one step, and give each ensemble's readings.

        `commands` go by the ensembles' positions, and come on top of the strategy's.
        """
        step, report = self.done, self._report
        self.done, self._report = step + 1, None
        if not self.ensembles:
            return []
        start_s = round(step * self.ensembles[0].step_s, 9)
        if self.feeder and (self._last or self.strategy.sees_feeder):
            # The guard tries its cuts from the taps and batteries that its own flows leave.
            self.feeder.record(step - 1, self.bus_p_mw(), None if self._guard else report)
        coordinator, event_day = self.coordinator, self.ensembles[0].calendar.at(start_s)
        if event_day:
            coordinator.plan(start_s)
        elif self._event_day:
            coordinator.pause()
        self._event_day = event_day
        commanders = [*(coordinator.controllers if event_day else coordinator.between_events)]
        commanders += [Idle()] * (len(self._all) - len(commanders))
        for position, command in (commands or {}).items():
            commanders[position] = _Overruled(commanders[position], command)
        if self._guard and self._guards(self._guard, start_s):
            readings = self._guarded_step(self._guard, start_s, commanders)
        else:
            pairs = zip(self._all, commanders, strict=True)
            readings = [ensemble.advance(start_s, commander.act) for ensemble, commander in pairs]
        self._last = readings[: len(self.ensembles)]
        for position, others in zip(self._owners, readings[len(self.ensembles) :], strict=True):
            own = self._last[position] = dict(self._last[position])
            own["bus_p_mw"] = own["bus_p_mw"] + others["bus_p_mw"]
            own["p_mw"] += others["p_mw"]
            own["p_planned_mw"] += others["p_mw"]
        return self._last

    def _guards(self, guard: Guard, start_s: float) -> bool:
        """It stays on after an event day, so that the homes do not all recover at midnight."""
        if self._event_day:
            self._event_end_s = start_s + self.ensembles[0].step_s
        quiet_s, most_s = _RELEASE_S
        since_s = max(guard.cut_s, self._event_end_s)
        return start_s < min(since_s + quiet_s, self._event_end_s + most_s)

    def _guarded_step(
        self, guard: Guard, start_s: float, commanders: Sequence[Commander]
    ) -> list[Readings]:
        """All ensembles go through their intervals together, so the guard sees what all draw."""
        guard.begin_step(start_s)
        positions = [*range(len(self.ensembles)), *self._owners]
        runs = [own.decisions(start_s, c.act) for own, c in zip(self._all, commanders, strict=True)]
        waiting = {k: found for k, run in enumerate(runs) if (found := next(run, None))}
        while waiting:
            now_s = min(time_s for time_s, _ in waiting.values())
            due = {k: decision for k, (time_s, decision) in waiting.items() if time_s == now_s}
            drawn_mw = [np.zeros(own.setup.buses) for own in self.ensembles]
            for k, (position, own) in enumerate(zip(positions, self._all, strict=True)):
                drawn_mw[position] += due[k].bus_p_mw() if k in due else own.bus_p_mw
            if controlled := {k: own for k, own in due.items() if self._all[k].controlled}:
                guard.hold(now_s, controlled, drawn_mw)
            for k in due:
                del waiting[k]
                waiting |= {k: found} if (found := next(runs[k], None)) else {}
        return [own.readings for own in self._all]

    def enrolled_bus_p_mw(self) -> list[Array]:
        """Of each ensemble's enrolled homes in the last step, or of all if it has only one kind."""
        return [ensemble.readings["bus_p_mw"] for ensemble in self.ensembles]

    def bus_p_mw(self) -> list[Array]:
        """Each ensemble's power at its buses in the last step, or else as the warm-up ends."""
        if self._last:
            return [readings["bus_p_mw"] for readings in self._last]
        drawn_mw = []
        for own in self._all:
            house_mw = own.house_p_mw(own.inputs.now(own.interval).conditions)
            drawn_mw.append(np.bincount(own.setup.bus_of_unit, house_mw, own.setup.buses))
        for position in reversed(self._owners):
            drawn_mw[position] += drawn_mw.pop()
        return drawn_mw

    @property
    def warnings(self) -> list[str]:
        """What the controllers have found so far that the user should be told."""
        return self.coordinator.warnings

    def largest_swing(self) -> list[str]:
        """A warning, if much of a fleet has switched at once so far."""
        swung = [ensemble.swings for ensemble in self.ensembles if ensemble.swings.largest]
        largest = sorted(swung, key=lambda swings: -abs(swings.largest))[:1]
        return [own.warning("stagger_minutes" not in self.strategy.refuses) for own in largest]

    def next_days(self, position: int) -> Array:
        """At the end of the run: an ensemble's energy and bill over the days after it."""
        return next_days(self.ensembles[position], self.coordinator.between_events[position])

    def stop(self) -> None:
        """End the run after the last step, though it was planned to be longer."""
        for ensemble in self._all:
            end_s = self.done * ensemble.step_s
            self._stopped_early, ensemble.end_s = end_s < ensemble.end_s, end_s

    def close(self, position: int) -> Account:
        ensemble, strategy = self.ensembles[position], self.strategy
        homes, costed = ensemble.homes, ensemble.costed and not self._stopped_early
        return Account(
            strategy.gamma,
            strategy.strength(homes.device),
            *(self.coordinator if costed else Coordinator([])).costs(position),
            list(self._guard.unmet.items()) if self._guard else None,
            homes.rated_mw,
            float(homes.overrode.mean()),
            self.next_days(position),
            strategy.event_spans(ensemble).ravel() if ensemble.controlled else np.zeros(0),
        )
