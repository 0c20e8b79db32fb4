"""Where episodes begin: at a scenario's start with the homes of any seed, or on one of its days."""

from copy import deepcopy
from dataclasses import dataclass
from datetime import date
from typing import Annotated

import numpy as np
from cachetools import LRUCache
from pydantic import BeforeValidator, Field

from ...common.clock import DAY_S
from ...common.copying import Shared
from ...common.keys import Keys, as_list
from ...control.custom.controller import Observation
from ...control.keys import Day
from ...errors import InputError
from ...inputs.scenario.grid_keys import is_opendss
from ...inputs.scenario.scenario import Scenario
from ..running_feeder import RunningFeeder
from ..simulation import Halves, Setting
from .costs import Costs

SEEDS = 32
"""How many fleets the episodes of one seed are drawn from. A new one costs about an episode."""


class EpisodeKeys(Keys):
    episode_hours: float | None = Field(None, gt=0)
    days: Annotated[list[Day] | None, BeforeValidator(as_list)] = Field(None, min_length=1)
    comfort_weight: float | None = Field(None, gt=0)


@dataclass(frozen=True)
class Start(Shared):
    """The beginning of an episode over these `steps`."""

    setting: Setting
    halves: Halves
    steps: range
    costs: Costs
    seen: dict[str, Observation]

    def begin(self) -> Halves:
        """A copy of the `halves` for one episode to step, with the taps of their last flow."""
        halves = deepcopy(self.halves)
        if halves.flow and halves.flow.converged and is_opendss(self.setting.study.grid.source):
            halves.feeder.engine.set_taps(halves.flow.tap_pos)
        return halves


class Episodes:
    """The starts of a scenario's episodes. Each is made when it is first needed, and then kept.

    `days` has the first step of each day that can be drawn, and is empty if an episode is the whole
    scenario. A day begins in the state that a run with no commands has by then.
    """

    def __init__(self, scenario: Scenario, keys: EpisodeKeys) -> None:
        self._scenario, self._keys = scenario, keys
        self.setting = Setting.of(scenario)
        study = self.setting.study
        self.positions = {m.name: k for k, m in enumerate(study.members) if m.enrolled}
        if not self.positions:
            raise InputError("no home is enrolled, so nothing can act. Raise enrolled_share.")
        if (called := self.setting.fleets.calendar.called) is not None and not called.any():
            raise InputError("there is no event day, so nothing can act. Change [control].")
        self.days: dict[date, int] = {}
        self._length = study.steps
        if keys.episode_hours or keys.days:
            self._length = self._steps_in(keys.episode_hours or 24)
            whole = self._whole_days()
            for day in keys.days or ():
                _check_day(day, whole)
            self.days = {day: whole[day] for day in sorted(keys.days or whole)}
        self._by_seed = LRUCache[int, Start](SEEDS + 1)
        self._by_day: dict[date, Start] = {}
        self._idle = self.setting.start()

    def first(self) -> Start:
        return self.of_day(min(self.days)) if self.days else self.of_seed(self._scenario.seed)

    def of_seed(self, seed: int) -> Start:
        if seed not in self._by_seed:
            setting = self.setting
            if seed != self._scenario.seed:
                setting = Setting.of(self._scenario.model_copy(update={"seed": seed}))
            self._by_seed[seed] = self._start(setting, setting.start())
        return self._by_seed[seed]

    def of_day(self, wanted: date) -> Start:
        _check_day(wanted, self.days)
        for day, first in self.days.items():
            if day <= wanted and day not in self._by_day:
                while self._idle.fleet.done < first:
                    self.setting.step(self._idle, None)
                self._by_day[day] = self._start(self.setting, self._idle_now())
        return self._by_day[wanted]

    def seen(self, setting: Setting, halves: Halves) -> dict[str, Observation]:
        observations = setting.observe(halves, [*self.positions.values()])
        return dict(zip(self.positions, observations, strict=True))

    def _idle_now(self) -> Halves:
        """A copy of the run with no commands.

        An OpenDSS circuit is too large to keep for each day. Unless it has batteries, only its taps
        carry over, and its capacitors begin as in any run.
        """
        study, idle = self.setting.study, self._idle
        if is_opendss(study.grid.source) and not study.feeder.stores_energy:
            return Halves(deepcopy(idle.fleet), RunningFeeder(study), idle.flow)
        return deepcopy(idle)

    def _start(self, setting: Setting, halves: Halves) -> Start:
        steps = range(halves.fleet.done, halves.fleet.done + self._length)
        seen = self.seen(setting, halves)
        costs = Costs(setting, halves, steps, self._keys.comfort_weight)
        return Start(setting, halves, steps, costs, seen)

    def _steps_in(self, hours: float) -> int:
        time = self.setting.study.time
        steps = round(hours * 3600 / time.step_s)
        if abs(steps * time.step_s - hours * 3600) > 0.5 or not 0 < steps <= time.steps:
            raise InputError(
                f"episode_hours is {hours:g}. Give a whole number of steps of "
                f"{time.step_minutes:g} minutes, up to the scenario's {time.hours:g} hours."
            )
        return steps

    def _whole_days(self) -> dict[date, int]:
        """Each event day's step at the scenario's time of start, if a whole episode follows it."""
        study, calendar = self.setting.study, self.setting.fleets.calendar
        wall_s = study.clock.wall_s(study.step_s * np.arange(study.steps - self._length + 1))
        _, firsts = np.unique((wall_s - wall_s[0]) // DAY_S, return_index=True)
        called = (first for first in firsts.tolist() if calendar.at(first * study.step_s))
        days = {study.clock.time(first * study.step_s).date(): first for first in called}
        if not days:
            raise InputError("no whole episode begins on an event day. Give fewer episode_hours.")
        return days


def _check_day(day: date, days: dict[date, int]) -> None:
    if day not in days:
        raise InputError(
            f"no episode begins on {day}. There are {len(days)} that do, from {min(days)} to "
            f"{max(days)}: those of any days that were given or called for events, on which the "
            "scenario has a whole episode."
        )
