"""One ensemble as it runs: at each decision interval it asks for a command, and carries it out."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..delivery.aggregate_homes import AggregateHomes
from ..delivery.homes import Command, FleetOptions, Homes
from ..delivery.occupants import Obedience
from ..delivery.simulated_homes import SimulatedHomes
from ..houses.meters import Readings
from .inputs import Inputs, Observation
from .remarks import Swings
from .setup import Setup


class Ensemble:
    """`stagger_s` is None with no control. `interval` counts the decision intervals that have run.

    It is `controlled` if any unit gets the commands. Only then do its stagger, its occupants'
    overrides and its schedule of caps apply. `live_cap_mw` is another simulator's cap.
    """

    def __init__(self, setup: Setup, step_s: float, steps: int, stagger_s: float | None) -> None:
        self.controlled = stagger_s is not None and setup.obedience.offline_share < 1
        if not self.controlled:
            setup, stagger_s = replace(setup, obedience=Obedience(), cap_mw=None), None
        self.setup, self._stagger_s, self.inputs = setup, stagger_s or 0.0, Inputs(setup, step_s)
        self.step_s, self.end_s = step_s, steps * step_s
        self.swings = Swings(setup, self._stagger_s / 60)
        self.interval, self.live_cap_mw = 0, np.inf

    @cached_property
    def homes(self) -> Homes:
        """Built and warmed up on first use, because the first step may bring live weather."""
        setup, day_at = self.setup, None if self.setup.rehearsal else self.setup.day_at
        options = setup.bus_of_unit, setup.buses, self._stagger_s, setup.obedience, day_at
        given = setup.fleet(), FleetOptions(*options), self.inputs.before()
        if setup.houses.model == "thermal":
            return SimulatedHomes(*given)
        return AggregateHomes(*given, setup.history)

    def advance(self, start_s: float, act: Callable[[Observation], Command]) -> Readings:
        """Run the intervals that overlap one step of the simulation.

        Readings are means over the step, except for the count of `starts` and the worst indoors.
        """
        interval_s, time_s, end_s = self.inputs.interval_s, start_s, start_s + self.step_s
        means: Readings = defaultdict(float)
        starts, worst_c = 0.0, []
        while time_s < end_s:
            if time_s >= self.interval * interval_s:
                self._last = self._run_interval(act)
                starts += self._last["starts"]
            until_s = min(end_s, self.interval * interval_s)
            share, time_s = (until_s - time_s) / (end_s - start_s), until_s
            for name, value in self._last.items():
                means[name] += share * value
            worst_c.append(self._last["t_indoor_worst_c"])
        p_mw, cap_mw = float(means["bus_p_mw"].sum()), min(means.pop("cap_mw"), self.live_cap_mw)
        return {
            **means,
            "p_mw": p_mw,
            "starts": starts,
            "t_indoor_worst_c": (max if self.setup.houses.sign > 0 else min)(worst_c),
            "shortfall_mw": max(p_mw - cap_mw, 0.0),
        }

    def _run_interval(self, act: Callable[[Observation], Command]) -> Readings:
        seen, start_s = self.inputs.now(self.interval), self.interval * self.inputs.interval_s
        command = act(seen)
        if (cap_mw := min(seen.cap_mw, self.live_cap_mw)) < command.cap_mw:
            command = replace(command, cap_mw=cap_mw)
        if self.controlled:
            self.swings.add(start_s, command.planned_mw / self.homes.rated_mw, seen.conditions)
        self.interval += 1
        return self.homes.advance(command, start_s, seen.conditions) | {
            "p_planned_mw": command.planned_mw,
            "surcharge_per_mwh": command.surcharge_per_mwh,
            "cap_mw": seen.cap_mw,
        }
