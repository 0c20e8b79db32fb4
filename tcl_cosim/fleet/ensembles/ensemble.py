"""One ensemble as it runs: at each decision interval it asks for a command, and carries it out."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from ...common.arrays import Array
from ..delivery.aggregate_homes import AggregateHomes
from ..delivery.commands import NO_COMMAND, Command, FullCommand, overlaid
from ..delivery.homes import READ, Decision, FleetOptions, Homes
from ..delivery.occupants import Obedience
from ..delivery.simulated_homes import SimulatedHomes
from ..devices.conditions import Conditions
from ..devices.device import beyond_c
from ..devices.meters import Readings
from .event_calendar import EVERY_DAY, EventCalendar
from .fleet_warnings import Swings
from .inputs import Inputs, Present
from .setup import Setup
from .supply import Supply

_OFFSET_TOLERANCE_C = 0.25
_NO_EVENT = FullCommand(may_override=False)
_NOTHING_ASKED = np.nan, 0.0, np.inf, np.nan, 0.0, 0.0, 0.0  # see `_collect`
_NAMES = (
    *("p_planned_mw", "surcharge_per_mwh", "shortfall_mw", "targeted", "target_miss_mw2"),
    *("p_mw", "p_enrolled_mw", *READ),
)
"""The first columns of `Ensemble.read`. The power at each bus follows, and any of each home."""
_AT = {name: column for column, name in enumerate(_NAMES)}


class Ensemble:
    """An ensemble's homes, stepped through a run. Give None as `stagger_s` for no control.

    Between steps, `copy.deepcopy` gives an independent ensemble that goes on alike.

    Attributes:
        controlled: Whether any unit gets the commands. Only then do its stagger, its occupants'
            overrides and its scheduled caps and targets apply, and only on event days.
        interval: How many decision intervals have run.
        live: What other simulators command. Their cap is `live_cap_mw`.
        supply: What the feeder gives each outlet.
        by_house: Set it for readings that have each home's power as `house_p_mw`.
    """

    def __init__(
        self,
        setup: Setup,
        step_s: float,
        steps: int,
        stagger_s: float | None,
        calendar: EventCalendar = EVERY_DAY,
    ) -> None:
        self.calendar, self._event_day = calendar, True
        self.controlled = stagger_s is not None and setup.gets_commands
        self._all_offline = stagger_s is not None and not self.controlled
        if not self.controlled:
            setup, stagger_s = replace(setup, obedience=Obedience(), cap_mw=None), None
        self.setup, self._stagger_s, self.inputs = setup, stagger_s or 0.0, Inputs(setup, step_s)
        self.step_s, self.end_s = step_s, steps * step_s
        self.swings = Swings(setup, self._stagger_s / 60)
        self._buses = slice(len(_NAMES), len(_NAMES) + setup.buses)
        self._asked: list[tuple[float, ...]] = []  # in each interval that is not yet in `_rows`
        self._by_house: list[Array] = []
        self._rows: list[Array] = []  # of the intervals from the last one that was read
        # Where a step and an interval overlap: the step, the count of intervals by then, the share
        # of the step, and whether the interval begins there.
        self._spans: list[tuple[int, int, float, bool]] = []
        self._steps = 0  # that have run since the last `read`, which are made of the `_spans`
        self.interval, self.live_cap_mw, self.by_house = 0, np.inf, False
        self.live: Command = NO_COMMAND
        self.supply, self._resumed = Supply(setup.interruptions), False

    @cached_property
    def homes(self) -> Homes:
        """Built and warmed up on first use, because the first step may bring live weather."""
        setup, day_at = self.setup, None if self.setup.rehearsal else self.setup.day_at
        options = setup.bus_of_unit, setup.buses, self._stagger_s, setup.obedience, day_at
        given = setup.fleet(), FleetOptions(*options, setup.judged)
        if setup.device.model == "thermal":
            return SimulatedHomes(*given, None if self._resumed else self.inputs.before())
        return AggregateHomes(*given, self.inputs.before(), setup.history)

    @property
    def costed(self) -> bool:
        """Whether its plans' costs are wanted. Those of some days alone could not be compared."""
        return self.setup.reported and self.setup.judged and self.calendar.every_day

    @property
    def simulated(self) -> SimulatedHomes:
        """The homes, for what has been checked to have the `thermal` model."""
        assert isinstance(self.homes, SimulatedHomes)
        return self.homes

    @property
    def live_offset_c(self) -> float:
        """The mean of other simulators' offsets. Plans assume that it lasts, in every home."""
        offset_c: Any = self.live.setpoint_offset_c
        return 0.0 if offset_c is None else float(np.mean(offset_c))

    @property
    def _commanded_live(self) -> bool:
        if self.live is NO_COMMAND or self.live_cap_mw < np.inf:
            return self.live_cap_mw < np.inf
        return any(value is not None for value in vars(self.live).values())

    def moved_from(self, offset_c: float) -> bool:
        """Whether the live offset is so far from a plan's that it needs a new one."""
        return abs(self.live_offset_c - offset_c) > _OFFSET_TOLERANCE_C

    def t_indoor_c(self) -> Array:
        """The temperature that each home's thermostat reads now."""
        device = self.setup.device
        return device.middle_c + device.sign * self.simulated.fleet.indoors_c()

    def house_p_mw(self, now: Conditions) -> Array:
        """Each home's power, at the stage that it last had."""
        fleet = self.simulated.fleet
        return fleet.p_mw(fleet.output_table(now), fleet.stage, fleet.speed)

    def reach_mw(self) -> tuple[float, float]:
        """The least and the most that a target could get at the next decision."""
        if self._all_offline:
            return (p_mw := self.bus_p_mw.sum()), p_mw
        start_s = self.interval * self.inputs.interval_s
        return self.homes.reach_mw(start_s, self.inputs.now(self.interval).conditions)

    def resume(self, start_s: float, state: Array) -> None:
        """Begin at this time, from the `state` that the whole ensemble had then with no control."""
        _, part = self.setup.part_of or (0, slice(None))
        self.skip_to(int(start_s // self.inputs.interval_s), state[:, part])

    def skip_to(self, interval: int, state: Array) -> None:
        """Go on with this interval, from this `state` of its own homes."""
        self.interval, self._resumed = interval, True
        self.homes.resume(state, interval)

    @property
    def bus_p_mw(self) -> Array:
        """The power at each bus, in the interval that ran last."""
        self._collect()
        return self._rows[-1][-1, self._buses]

    def advance(self, start_s: float, act: Callable[[Present], FullCommand]) -> Readings:
        """Run one step of the simulation, and read it."""
        self.run(start_s, act)
        return self.by_name(self.read())[-1]

    def run(self, start_s: float, act: Callable[[Present], FullCommand]) -> None:
        """Run one step, with each decision as it is made."""
        for _ in self.decisions(start_s, act, offered=False):
            pass

    def decisions(
        self, start_s: float, act: Callable[[Present], FullCommand], offered: bool = True
    ) -> Iterator[tuple[float, Decision]]:
        """Run the intervals that overlap one step.

        If `offered`, it gives each interval's time and its decision, which can still be cut.
        """
        self._event_day = self.calendar.at(start_s)
        for time_s in self._beginnings(start_s):
            seen, command, order = self._ask(act)
            if offered:
                yield time_s, (decision := self.homes.decide(*order))
                decision.run()
            else:
                self.homes.carry_out(*order)
            self._asked.append((command.planned_mw, command.surcharge_per_mwh, *seen[3:], 0.0, 0.0))
            if self.by_house:
                self._by_house.append(self.house_p_mw(seen.conditions))

    def coast(self, steps: range, conditions: Conditions) -> None:
        """Run steps in which nothing commands, caps or cuts off the homes.

        `conditions` are those of their intervals.
        """
        coasted = self.simulated.coast(conditions)
        for start_s in (round(step * self.step_s, 9) for step in steps):
            if not coasted:
                self.run(start_s, lambda seen: NO_COMMAND)
                continue
            for _ in self._beginnings(start_s):
                self._asked.append(_NOTHING_ASKED)
                self.interval += 1

    def _beginnings(self, start_s: float) -> Iterator[float]:
        """When each interval begins within this step. The caller runs it, and counts it."""
        interval_s, time_s, end_s = self.inputs.interval_s, start_s, start_s + self.step_s
        while time_s < end_s:
            if begins := time_s >= self.interval * interval_s:
                yield time_s
            until_s = min(end_s, self.interval * interval_s)
            share, time_s = (until_s - time_s) / (end_s - start_s), until_s
            self._spans.append((self._steps, self.interval, share, begins))
        self._steps += 1

    def _ask(
        self, act: Callable[[Present], FullCommand]
    ) -> tuple[Present, FullCommand, tuple[FullCommand, float, Conditions]]:
        """What the controller sees and commands in the next interval, and what the homes get."""
        seen, start_s = self.inputs.now(self.interval), self.interval * self.inputs.interval_s
        (homes := self.homes).feed(self.supply.at(start_s))
        if (t_amb_c := self.inputs.coming_t_amb_c()) is not None:
            homes.foresee(t_amb_c)
        if not self._event_day and self.setup.limited:
            seen = seen._replace(cap_mw=np.inf, target_mw=np.nan)
        command = act(seen)
        if self.controlled:
            self.swings.add(start_s, command.planned_mw / homes.rated_mw, homes.setpoint_offset_c)
        self.interval += 1
        return seen, command, (self._delivered(command, seen), start_s, seen.conditions)

    def _collect(self) -> None:
        """Add the intervals that have run to the `_rows`.

        The first seven columns come from `_asked`: `shortfall_mw` holds the cap until `read`, and
        the next two hold the scheduled target and its variance until `_track`.
        """
        if not self._asked:
            return
        by_house = [self._by_house] if self._by_house else []
        rows = np.concatenate([self._asked, self.homes.read(), *by_house], axis=1)
        self._asked, self._by_house = [], []
        scheduled_mw, variance_mw2 = rows[:, _AT["targeted"]], rows[:, _AT["target_miss_mw2"]]
        followed_mw = rows[:, _AT["p_target_mw"]]
        if self.setup.target_mw or np.fmax.reduce(followed_mw) >= 0:  # one not followed counts too
            target_mw = np.where(followed_mw >= 0, followed_mw, scheduled_mw)
            self._track(rows, target_mw, np.where(target_mw == scheduled_mw, variance_mw2, 0.0))
        else:
            rows[:, _AT["targeted"] : _AT["p_target_mw"] + 1] = 0
        self._rows.append(rows)

    def _track(self, rows: Array, target_mw: Any, variance_mw2: Any) -> None:
        """Note how each row's steady power meets a target of this mean and variance, if not NaN."""
        miss_mw2 = (rows[:, self._buses].sum(axis=1) - target_mw) ** 2 + variance_mw2
        rows[:, _AT["targeted"]] = targeted = target_mw >= 0
        rows[:, _AT["p_target_mw"]] = np.where(targeted, target_mw, 0.0)
        rows[:, _AT["target_miss_mw2"]] = np.where(targeted, miss_mw2, 0.0)

    def read(self) -> Array:
        """A row for each step since the last call, for `by_name`. `live` must not have changed.

        Readings are means over the step, except for the count of `starts` and the two worst.
        `targeted` is the share of the step that had a target, `p_target_mw` the mean over that, and
        `target_miss_mw2` the squared miss, which is 0 with no target. The miss is against the
        target as it was given, even where that changes faster than the units decide.
        """
        if not self._steps:
            return np.zeros((0, self._buses.stop))
        self._collect()
        rows = np.concatenate(self._rows)
        step, interval, share, begins = zip(*self._spans, strict=True)
        if self.live.p_target_mw is not None:  # it may have changed since the last decision
            self._track(rows, self.live.p_target_mw, 0.0)
        spans = rows.take([k - self.interval - 1 for k in interval], axis=0)
        if not all(begins):
            spans[:, _AT["starts"]] = np.where(begins, spans[:, _AT["starts"]], 0)
        means = spans if len(spans) == self._steps else self._means(spans, np.array(step), share)
        self._rows, self._spans, self._steps = [rows[-1:].copy()], [], 0
        read = means.T
        read[_AT["p_mw"]] = p_mw = np.add.reduce(means[:, self._buses], axis=1)
        read[_AT["p_enrolled_mw"]] = p_mw if self.setup.enrolled else 0.0
        read[_AT["p_target_mw"]] /= np.where(targeted := read[_AT["targeted"]], targeted, np.nan)
        cap_mw = np.minimum(read[_AT["shortfall_mw"]], self.live_cap_mw)
        read[_AT["shortfall_mw"]] = np.maximum(p_mw - cap_mw, 0.0)
        return means

    def _means(self, spans: Array, step: Array, share: Sequence[float]) -> Array:
        """The steps' rows, from those of spans of time that are each a `share` of their `step`."""
        firsts = step.searchsorted(np.arange(self._steps))
        weighted, ends = spans * np.array(share)[:, None], pairwise([*firsts.tolist(), None])
        means = np.array([np.add.reduce(weighted[first:stop]) for first, stop in ends])
        for name, total in (("starts", np.add), ("deviation_worst_c", np.maximum)):
            means[:, _AT[name]] = total.reduceat(spans[:, _AT[name]], firsts)
        worst_c = spans[:, _AT["t_indoor_worst_c"]]
        worst_first = np.lexsort((-beyond_c(self.setup.device, worst_c), step))
        means[:, _AT["t_indoor_worst_c"]] = worst_c[worst_first[firsts]]
        return means

    def by_name(self, rows: Array) -> list[Readings]:
        """The readings in rows that `read` gave."""
        steps = [
            dict(zip(_NAMES, numbers, strict=True), bus_p_mw=bus_p_mw)
            for numbers, bus_p_mw in zip(
                rows[:, : len(_NAMES)].tolist(), rows[:, self._buses], strict=True
            )
        ]
        for readings, row in zip(steps, rows, strict=True) if self.by_house else ():
            readings["house_p_mw"] = row[self._buses.stop :]
        return steps

    def _delivered(self, command: FullCommand, seen: Present) -> FullCommand:
        """With the scheduled and the live commands. A live target goes before a scheduled one."""
        if self._all_offline:
            return NO_COMMAND
        if not self._event_day and command is NO_COMMAND and not self._commanded_live:
            command = _NO_EVENT
        if (cap_mw := min(seen.cap_mw, self.live_cap_mw)) < command.cap_mw:
            command = replace(command, cap_mw=cap_mw)
        if self.live.p_target_mw is not None:
            command = replace(command, track_mw=self.live.p_target_mw)
        elif self.controlled and seen.target_mw >= 0:
            command = replace(command, track_mw=seen.target_mw)
        return command if self.live is NO_COMMAND else overlaid(command, self.live)
