"""Runs a circuit's clock: for timed controls, batteries, and the shapes that they follow."""

from collections.abc import Iterator, Sequence

import numpy as np

from ....common.arrays import Array
from ....common.clock import DAY_S
from ...background_load.controller_data import Timing
from ...background_load.shapes import since_first_midnight_s
from ..circuit import Circuit
from ..survey.shapes import OwnShape

_INSTANT_S = 0.01
_STEPS_AT_ONCE = 128


class Timekeeper:
    """The clock shows the start of each step, so a control that is set to 10:00 acts from then.

    That clock knows no date, so each of the `shapes` is left one point: its value for the step.
    """

    def __init__(self, circuit: Circuit, mode: str, shapes: Sequence[OwnShape]) -> None:
        self._dss, self._shapes = circuit.dss, shapes
        for own in circuit.elements("SwtControl"):  # or the new mode undoes the script's switching
            own.Enabled = False
        self._dss.Command(f"set mode={mode}")
        hours = [own.TimeChargeTrig for own in circuit.elements("Storage")]
        for own in circuit.elements("StorageController"):
            hours += [own.TimeChargeTrigger, own.TimeDischargeTrigger]
        self._triggers_s = 3600 * np.unique([hour for hour in hours if 0 < hour <= 24])
        self._passed_s: list[float] = []
        self._clock = 0.0, 0.0
        self._block: tuple[int, Array, list[Array]] = -1, np.zeros(0), []

    def begin_step(self, timing: Timing, step: int) -> None:
        step_s, (block, place) = timing.step_s, divmod(step, _STEPS_AT_ONCE)
        if block != self._block[0]:
            self._block = block, *self._looked_up(timing, step - place)
        _, times_s, values = self._block
        before_s, now_s = times_s[place : place + 2]
        last_s = now_s - (now_s - self._triggers_s) % DAY_S
        between = (before_s + _INSTANT_S < last_s) & (last_s < now_s - _INSTANT_S)
        self._passed_s, self._clock = sorted(last_s[between]), (now_s, step_s)
        self._show(*self._clock)
        self._dss.Solution.IntervalHrs = step_s / 3600
        for own, sampled in zip(self._shapes, values, strict=True):
            self._dss.Command(own.held_at(*sampled[place, :2]))

    def _looked_up(self, timing: Timing, first: int) -> tuple[Array, list[Array]]:
        """The clock from the step before the `first`, and each shape's values from that one."""
        starts_s = timing.step_s * np.arange(first - 1, first + _STEPS_AT_ONCE).clip(0)
        grid = timing.clock, starts_s[1], timing.step_s, _STEPS_AT_ONCE
        values = [own.shape.sample(*grid) for own in self._shapes]
        return since_first_midnight_s(timing.clock, starts_s), values

    def passed_triggers(self) -> Iterator[None]:
        """Stops the clock, once, at each battery's trigger that lies between two steps' starts.

        OpenDSS fires one only if a solution is near enough to it, which on whole hours none is to
        17:30 or to 23:45.
        """
        while self._passed_s:
            self._show(self._passed_s.pop(0), _INSTANT_S)
            yield
            self._show(*self._clock)

    def _show(self, time_s: float, step_s: float) -> None:
        solution, interval_h = self._dss.Solution, self._dss.Solution.IntervalHrs
        solution.Hour, solution.StepSize = time_s / 3600, step_s
        solution.IntervalHrs = interval_h
