"""Runs a circuit's clock: for timed controls, batteries, and the shapes that they follow."""

from collections.abc import Iterator, Sequence

import numpy as np

from ....timeline.clock import DAY_S
from ...background_load.controller_data import Timing
from ...background_load.shapes import since_first_midnight_s
from ..circuit import Circuit
from ..survey.shapes import OwnShape

_INSTANT_S = 0.01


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

    def begin_step(self, timing: Timing, step: int) -> None:
        step_s = timing.step_s
        before_s, now_s = since_first_midnight_s(
            timing.clock, step_s * np.array([max(step - 1, 0), step])
        )
        last_s = now_s - (now_s - self._triggers_s) % DAY_S
        between = (before_s + _INSTANT_S < last_s) & (last_s < now_s - _INSTANT_S)
        self._passed_s, self._clock = sorted(last_s[between]), (now_s, step_s)
        self._show(*self._clock)
        self._dss.Solution.IntervalHrs = step_s / 3600
        for own in self._shapes:
            ((active, reactive, _),) = own.shape.sample(timing.clock, step * step_s, step_s, 1)
            self._dss.Command(own.held_at(active, reactive))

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
