"""One ensemble as it runs: at each decision interval it asks for a command, and carries it out."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ...common.arrays import Array
from ..delivery.aggregate_homes import AggregateHomes
from ..delivery.commands import NO_COMMAND, Command, FullCommand, overlaid
from ..delivery.homes import Decision, FleetOptions, Homes
from ..delivery.occupants import Obedience
from ..delivery.simulated_homes import SimulatedHomes
from ..devices.conditions import Conditions
from ..devices.device import worst_c
from ..devices.meters import Readings
from .event_calendar import EVERY_DAY, EventCalendar
from .fleet_warnings import Swings
from .inputs import Inputs, Present
from .setup import Setup
from .supply import Supply

_OFFSET_TOLERANCE_C = 0.25
_NO_EVENT = FullCommand(may_override=False)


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
        self._last: Readings = {}
        self.readings: Readings = {}
        self.interval, self.live, self.live_cap_mw, self.by_house = 0, Command(), np.inf, False
        self.supply, self._resumed = Supply(setup.interruptions), False

    @cached_property
    def homes(self) -> Homes:
        """Built and warmed up on first use, because the first step may bring live weather."""
        setup, day_at = self.setup, None if self.setup.rehearsal else self.setup.day_at
        options = setup.bus_of_unit, setup.buses, self._stagger_s, setup.obedience, day_at
        given = setup.fleet(), FleetOptions(*options)
        if setup.device.model == "thermal":
            return SimulatedHomes(*given, None if self._resumed else self.inputs.before())
        return AggregateHomes(*given, self.inputs.before(), setup.history)

    @property
    def costed(self) -> bool:
        """Whether its plans' costs are wanted. Those of some days alone could not be compared."""
        return self.setup.reported and self.calendar.every_day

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
        return self.live_cap_mw < np.inf or any(v is not None for v in vars(self.live).values())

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
            return (p_mw := self._last["bus_p_mw"].sum()), p_mw
        start_s = self.interval * self.inputs.interval_s
        return self.homes.reach_mw(start_s, self.inputs.now(self.interval).conditions)

    def resume(self, start_s: float, state: Array) -> None:
        """Begin at this time, from the `state` that the whole ensemble had then with no control."""
        self.interval, self._resumed = int(start_s // self.inputs.interval_s), True
        _, part = self.setup.part_of or (0, slice(None))
        self.homes.resume(state[:, part], self.interval)

    @property
    def bus_p_mw(self) -> Array:
        """The power at each bus, in the interval that ran last."""
        return self._last["bus_p_mw"]

    def advance(self, start_s: float, act: Callable[[Present], FullCommand]) -> Readings:
        """Run one step of the simulation, with each decision as it is made."""
        for _ in self.decisions(start_s, act):
            pass
        return self.readings

    def decisions(
        self, start_s: float, act: Callable[[Present], FullCommand]
    ) -> Iterator[tuple[float, Decision]]:
        """Run the intervals that overlap one step, and then set the step's `readings`.

        Before each interval runs, it gives its time and its decision, which can still be cut.
        Readings are means over the step, except for the count of `starts` and the two worst.
        `targeted` is the share of the step that had a target, `p_target_mw` the mean over that, and
        `target_miss_mw2` the squared miss, which is 0 with no target. The miss is against the
        target as it was given, even where that changes faster than the units decide.
        """
        interval_s, time_s, end_s = self.inputs.interval_s, start_s, start_s + self.step_s
        means: Readings = {}
        starts, each_worst_c, self._event_day = 0.0, [], self.calendar.at(start_s)
        deviation_c = -np.inf
        while time_s < end_s:
            if time_s >= self.interval * interval_s:
                seen, command, decision = self._decide(act)
                yield time_s, decision
                self._last = self._run_interval(seen, command, decision)
                starts += self._last["starts"]
            if self.live.p_target_mw is not None:  # it may have changed since the last decision
                self._last |= _tracking(self._last["bus_p_mw"], self.live.p_target_mw)
            until_s = min(end_s, self.interval * interval_s)
            share, time_s = (until_s - time_s) / (end_s - start_s), until_s
            means = {name: means.get(name, 0.0) + share * v for name, v in self._last.items()}
            each_worst_c.append(self._last["t_indoor_worst_c"])
            deviation_c = max(self._last["deviation_worst_c"], deviation_c)
        p_mw, cap_mw = float(means["bus_p_mw"].sum()), min(means.pop("cap_mw"), self.live_cap_mw)
        self.readings = {
            **means,
            "p_mw": p_mw,
            "p_enrolled_mw": p_mw if self.setup.enrolled else 0.0,
            "p_target_mw": means["p_target_mw"] / (means["targeted"] or np.nan),
            "starts": starts,
            "deviation_worst_c": deviation_c,
            "t_indoor_worst_c": each_worst_c[0]
            if len(each_worst_c) == 1
            else worst_c(self.setup.device, each_worst_c),
            "shortfall_mw": max(p_mw - cap_mw, 0.0),
        }

    def _decide(
        self, act: Callable[[Present], FullCommand]
    ) -> tuple[Present, FullCommand, Decision]:
        seen, start_s = self.inputs.now(self.interval), self.interval * self.inputs.interval_s
        self.homes.feed(self.supply.at(start_s))
        if not self._event_day:
            seen = seen._replace(cap_mw=np.inf, target_mw=np.nan)
        command = act(seen)
        if self.controlled:
            homes = self.homes
            self.swings.add(start_s, command.planned_mw / homes.rated_mw, homes.setpoint_offset_c)
        self.interval += 1
        delivered = self._delivered(command, seen)
        return seen, command, self.homes.decide(delivered, start_s, seen.conditions)

    def _run_interval(self, seen: Present, command: FullCommand, decision: Decision) -> Readings:
        readings = decision.run()
        if not (target_mw := readings["p_target_mw"]) >= 0:  # one that is not followed counts too
            target_mw = seen.target_mw
        variance_mw2 = seen.target_variance_mw2 if target_mw == seen.target_mw else 0.0
        if self.by_house:
            readings["house_p_mw"] = self.house_p_mw(seen.conditions)
        return readings | {
            "p_planned_mw": command.planned_mw,
            "surcharge_per_mwh": command.surcharge_per_mwh,
            "cap_mw": seen.cap_mw,
            **_tracking(readings["bus_p_mw"], target_mw, variance_mw2),
        }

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
        return overlaid(command, self.live)


def _tracking(bus_p_mw: Array, target_mw: float, variance_mw2: float = 0.0) -> Readings:
    """How a steady power meets a target of this mean and variance. NaN stands for no target."""
    if not target_mw >= 0:
        return {"targeted": 0.0, "p_target_mw": 0.0, "target_miss_mw2": 0.0}
    miss_mw2 = (bus_p_mw.sum() - target_mw) ** 2 + variance_mw2
    return {"targeted": 1.0, "p_target_mw": target_mw, "target_miss_mw2": miss_mw2}
