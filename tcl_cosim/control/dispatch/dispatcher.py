"""The fleet half of a simulation: it steps ensembles and their controllers through time."""

from collections import deque
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np

from ...common.arrays import Array
from ...common.clock import DAY_S
from ...fleet.delivery.commands import FullCommand, overlaid
from ...fleet.devices.meters import Readings
from ...fleet.ensembles.ensemble import Ensemble
from ...fleet.ensembles.inputs import Present
from ..guard.guard import Guard
from ..interface import Commander, Coordinator, Idle, Plant, Strategy
from ..limits import FeederStress, FlowReport, LimitSource
from ..programmes.programme import Programme
from .stored_heat import next_days
from .usual_days import UsualDays

# After an event day, the guard stays until it has made no cut for an hour, and at most six.
_RELEASE_S = 3600.0, 6 * 3600.0
_MOST_STEPS_AHEAD = 288


class Account(NamedTuple):
    """What one ensemble's run came to, beyond its readings. What does not apply is NaN.

    `fresh_costs` has its plans' cost under each observation that they never saw. `overrode` is the
    share of the homes that overrode control, and `next_days` the energy and the bill of the days
    after the run. `unmet` has each step in which the guard left a limit passed, with the cause, and
    is None with no guard. `events_s` has the beginning and the end of each event in turn.
    """

    gamma: float
    strength: float
    radius: float
    only_replayed: bool
    objective: float
    fresh_costs: Array
    unmet: list[tuple[int, str]] | None
    rated_mw: float
    overrode: float
    next_days: Array
    events_s: Array


class OnMeter(Protocol):
    """Makes `bus_p_mw` what a metered load would show, and `noise_mw` what that leaves out."""

    def resume(self, step: int, states: Sequence[Array]) -> None: ...

    def step(
        self, step: int, readings: list[Readings], commands: Mapping[int, FullCommand]
    ) -> list[Readings]: ...


class Recording(Protocol):
    """A run of the same homes with no control, in which those not enrolled did just the same.

    `replayed` has the positions of the ensembles that it holds home by home.
    """

    replayed: Collection[int]

    def house_p_mw(self, position: int, step: int) -> Array: ...

    def states_at(self, step: int) -> Sequence[Array]:
        """As `Dispatcher.resume` takes them, for the first step of a day."""


@dataclass(frozen=True)
class _Overruled:
    """A commander whose commands are overlaid by one from outside."""

    commander: Commander
    command: FullCommand

    def act(self, seen: Present) -> FullCommand:
        both, target_mw = overlaid(self.commander.act(seen), self.command), self.command.p_target_mw
        return both if target_mw is None else replace(both, p_target_mw=target_mw)


class Dispatcher:
    """Ensembles under one strategy, as they run. `done` counts their steps.

    Where only some homes are enrolled, `ensembles` has those, and `not_enrolled` the others under
    the same position. Readings have the power of both, and all else of the enrolled. With a
    `recording`, the others are simulated only while a controller or the guard may look at them.

    With `usual_days`, homes that nothing commands or looks at go through a whole day at its start.
    So only a run that takes nothing from outside may have that.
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
        self._partly_enrolled = sorted(not_enrolled, key=lambda k: ensembles[k].setup.in_load)
        self._all = [*ensembles, *(not_enrolled[position] for position in self._partly_enrolled)]
        self._positions = [*range(len(ensembles)), *self._partly_enrolled]  # of each in `_all`
        for position, others in not_enrolled.items():  # they meet the same live weather
            others.inputs.forecasts = ensembles[position].inputs.forecasts
        planned = len(ensembles) + sum(not others.setup.in_load for others in not_enrolled.values())
        seen = self._all[:planned] if grid or feeder else ensembles
        chance = strategy.control.violation_chance
        self._guard = Guard(seen, feeder, strategy.prepares, chance) if grid and feeder else None
        self._event_end_s = -np.inf
        plant = Plant(seen, grid, feeder, self._guard)
        self.coordinator = strategy.start(plant) if ensembles else Coordinator([])
        self.coordinator.warnings += ensembles[0].calendar.warnings if ensembles else ()
        self.strategy, self._last, self._event_day = strategy, list[Readings](), False
        self.done, self._stopped_early = 0, False
        self._report: FlowReport | None = None
        self.on_meter: OnMeter | None = None
        self.recording: Recording | None = None
        self._behind: set[int] = set()  # those of `_all` that were last replayed
        self.usual_days: UsualDays | None = None
        self._today = range(0)
        self._usual_until = [0] * len(self._all)  # the step to which `usual_days` has taken each
        self._commanded: set[int] = set()  # those whose days are no longer usual ones
        self._ahead = [deque[Readings]() for _ in self._all]  # the readings from step `done` on
        self._ran, self._parts = 0, list[Readings]()
        self._feeds_back = any(ensemble.setup.hears_flows for ensemble in self._all)

    def resume(self, step: int, states: Sequence[Array]) -> None:
        """Begin at this step. `states` has that of each whole ensemble with no control."""
        self.done = self._ran = step
        for position, ensemble in zip(self._positions, self._all, strict=True):
            ensemble.resume(step * ensemble.step_s, states[position])
        if self.on_meter:
            self.on_meter.resume(step, states)

    def hear(self, report: FlowReport) -> None:
        """Take the last step's power flow, so that no controller has to solve it again."""
        self._report = report

    def feed(self, position: int, supply: Array | None) -> None:
        """Take the supply at an ensemble's outlets in the last step's flow. See `Supply`."""
        for ensemble, of in zip(self._all, self._positions, strict=True):
            if of == position:
                ensemble.supply.hear(supply, (self.done - 1) * ensemble.step_s)

    def run(self, until: int) -> Iterator[list[Readings]]:
        """The readings of each step before step `until`. Until then, the homes may be ahead."""
        while self.done < until:
            yield self.step(until=until)

    def step(
        self, commands: Mapping[int, FullCommand] | None = None, until: int = 0
    ) -> list[Readings]:
        """Run one step, and give each ensemble's readings.

        `commands` go by the ensembles' positions, and come on top of the strategy's. If nothing
        will command or observe the homes before step `until`, many steps are run and read at once.
        """
        if not self.ensembles:
            self.done += 1
            return []
        if self._ran == self.done:
            waits = self.feeder or self.grid or self.on_meter or self._feeds_back
            stop = min(0 if waits else until, self.done + _MOST_STEPS_AHEAD)
            for step in range(self.done, max(stop, self.done + 1)):
                self._run(step, commands)
            for k in range(len(self._all)):
                self._read(k)
        self._parts = [readings.popleft() for readings in self._ahead]
        self._last, not_enrolled = (
            self._parts[: len(self.ensembles)],
            self._parts[len(self.ensembles) :],
        )
        for position, others in zip(self._partly_enrolled, not_enrolled, strict=True):
            both = self._last[position] = dict(self._last[position])
            both["bus_p_mw"] = both["bus_p_mw"] + others["bus_p_mw"]
            both["p_mw"] += others["p_mw"]
            both["p_planned_mw"] += others["p_mw"]
        self.done += 1
        if self.on_meter:
            self._last = self.on_meter.step(self.done - 1, self._last, commands or {})
        return self._last

    def _read(self, k: int) -> None:
        if len(rows := self._all[k].read()):
            self._ahead[k] += self._all[k].by_name(rows)

    def _run(self, step: int, commands: Mapping[int, FullCommand] | None) -> None:
        report, self._report, self._ran = self._report, None, step + 1
        start_s = round(step * self.ensembles[0].step_s, 9)
        if self.feeder and (self._last or self.strategy.sees_feeder):
            # The guard tries its cuts from the taps and batteries that its own flows leave.
            self.feeder.record(step - 1, self.bus_p_mw(), None if self._guard else report)
        coordinator, event_day = self.coordinator, self.ensembles[0].calendar.at(start_s)
        if event_day and (self.grid or self.feeder):
            self._catch_up(step)
        if event_day:
            coordinator.plan(start_s)
        elif self._event_day:
            coordinator.pause()
        self._event_day = event_day
        commanders = [*(coordinator.controllers if event_day else coordinator.between_events)]
        commanders += [Idle()] * (len(self._all) - len(commanders))
        for position, command in (commands or {}).items():
            commanders[position] = _Overruled(commanders[position], command)
        guard = self._guard if self._guard and self._guards(self._guard, start_s) else None
        if self.usual_days and step >= self._today.stop:
            self._begin_day(self.usual_days, step, commanders, bool(guard))
        if guard:
            self._guarded_step(guard, start_s, commanders)
            return
        for k, (ensemble, commander) in enumerate(zip(self._all, commanders, strict=True)):
            if self.recording and (replayed := self._replay(k, step, commander)):
                self._ahead[k].append(replayed)
            elif step >= self._usual_until[k]:
                ensemble.run(start_s, commander.act)

    def _begin_day(
        self, usual_days: UsualDays, step: int, commanders: Sequence[Commander], guarded: bool
    ) -> None:
        """Take through the whole day all homes that nothing will command or look at in it."""
        first = self.ensembles[0]
        end = min(step + int(1.1 * DAY_S / first.step_s) + 1, round(first.end_s / first.step_s))
        days = first.setup.clock.day(np.arange(step, max(end, step + 1)) * first.step_s)
        self._today = today = range(step, step + int(np.count_nonzero(days == days[0])))
        if usual_days.draws and self._event_day:
            for ensemble in self.ensembles:
                if ensemble.controlled and ensemble.setup.device.model == "thermal":
                    ensemble.simulated.fleet.keep_draws(usual_days.draws)
        if guarded or (self._event_day and (self.grid or self.feeder)):
            return
        for k, (ensemble, commander) in enumerate(zip(self._all, commanders, strict=True)):
            idle = isinstance(commander, Idle)
            idle |= isinstance(commander, Programme) and commander.rests_today(ensemble.interval)
            looked_at = self._event_day and self.strategy.acts and k < len(self.ensembles)
            if ensemble.controlled and self._usual_until[k] < step:
                self._commanded.add(k)
            if idle and not looked_at and usual_days.can_keep(ensemble, today):
                self._read(k)
                rows = usual_days.run(ensemble, today, k not in self._commanded)
                self._ahead[k] += ensemble.by_name(rows)
                self._usual_until[k] = today.stop

    def _replay(self, k: int, step: int, commander: Commander) -> Readings | None:
        """The recorded power of `_all[k]`, unless those homes must be simulated."""
        recording, position, setup = self.recording, self._positions[k], self._all[k].setup
        if k < len(self.ensembles) or not recording or position not in recording.replayed:
            return None
        if (self.grid or self.feeder) and (self._event_day or not isinstance(commander, Idle)):
            return None
        assert setup.part_of
        self._behind.add(k)
        own_mw = recording.house_p_mw(position, step)[setup.part_of[1]]
        bus_p_mw = np.bincount(setup.bus_of_unit, own_mw, setup.buses)
        return {"bus_p_mw": bus_p_mw, "p_mw": float(bus_p_mw.sum())}

    def _catch_up(self, step: int) -> None:
        """As an event day begins, give the homes that were replayed the state that they had."""
        while self.recording and self._behind:
            ensemble = self._all[k := self._behind.pop()]
            state = self.recording.states_at(step)[self._positions[k]]
            ensemble.resume(step * ensemble.step_s, state)

    def _guards(self, guard: Guard, start_s: float) -> bool:
        """Whether the guard acts in this step.

        It stays on after an event day, so that the homes do not all recover at midnight.
        """
        if self._event_day:
            self._event_end_s = start_s + self.ensembles[0].step_s
        quiet_s, most_s = _RELEASE_S
        since_s = max(guard.cut_s, self._event_end_s)
        return start_s < min(since_s + quiet_s, self._event_end_s + most_s)

    def _guarded_step(self, guard: Guard, start_s: float, commanders: Sequence[Commander]) -> None:
        """All ensembles go through their intervals together, so the guard sees what all draw."""
        guard.begin_step(start_s)
        runs = [e.decisions(start_s, c.act) for e, c in zip(self._all, commanders, strict=True)]
        waiting = {k: found for k, run in enumerate(runs) if (found := next(run, None))}
        while waiting:
            now_s = min(time_s for time_s, _ in waiting.values())
            due = {k: decision for k, (time_s, decision) in waiting.items() if time_s == now_s}
            drawn_mw = [np.zeros(ensemble.setup.buses) for ensemble in self.ensembles]
            for k, (position, ensemble) in enumerate(zip(self._positions, self._all, strict=True)):
                drawn_mw[position] += due[k].bus_p_mw() if k in due else ensemble.bus_p_mw
            if controlled := {k: due[k] for k in due if self._all[k].controlled}:
                guard.hold(now_s, controlled, drawn_mw)
            for k in due:
                del waiting[k]
                waiting |= {k: found} if (found := next(runs[k], None)) else {}

    def enrolled_bus_p_mw(self) -> list[Array]:
        """The last step's power of each ensemble's enrolled homes, or of all if none is."""
        return [readings["bus_p_mw"] for readings in self._parts[: len(self.ensembles)]]

    def bus_p_mw(self) -> list[Array]:
        """Each ensemble's power at its buses in the last step, or else as the warm-up ends."""
        if self._last:
            return [readings["bus_p_mw"] for readings in self._last]
        drawn_mw = []
        for ensemble in self._all:
            house_mw = ensemble.house_p_mw(ensemble.inputs.now(ensemble.interval).conditions)
            drawn_mw.append(np.bincount(ensemble.setup.bus_of_unit, house_mw, ensemble.setup.buses))
        for position in reversed(self._partly_enrolled):
            drawn_mw[position] += drawn_mw.pop()
        return drawn_mw

    @property
    def warnings(self) -> list[str]:
        """The controllers' warnings so far."""
        return self.coordinator.warnings

    def largest_swing(self) -> list[str]:
        """A warning, if much of a fleet has switched at once so far."""
        swung = [ensemble.swings for ensemble in self.ensembles if ensemble.swings.largest]
        largest = sorted(swung, key=lambda swings: -abs(swings.largest))[:1]
        can_stagger = "stagger_minutes" not in self.strategy.refuses
        return [swings.warning(can_stagger) for swings in largest]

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
        if (spans_s := self.coordinator.event_spans(position)) is None:
            spans_s = strategy.event_spans(ensemble) if ensemble.controlled else np.zeros(0)
        return Account(
            strategy.gamma,
            strategy.strength(homes.device),
            self.coordinator.radius(position),
            self.coordinator.only_replayed(position),
            *(self.coordinator if costed else Coordinator([])).costs(position),
            list(self._guard.unmet.items()) if self._guard else None,
            homes.rated_mw,
            float(homes.overrode.mean()),
            self.next_days(position),
            spans_s.ravel(),
        )
