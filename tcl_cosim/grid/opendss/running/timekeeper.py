"""Runs a circuit's clock: for timed controls, batteries, and the shapes that they follow."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...background_load.controller_data import Timing
from ...background_load.shapes import since_first_midnight_s
from ..circuit import Circuit
from ..survey.shapes import Follower


class BatteryState(NamedTuple):
    """Its charge, the shares of its rating that it is set to, and `state` by OpenDSS's name."""

    kwh: float
    discharge_pct: float
    charge_pct: float
    state: str


class Timekeeper:
    """The clock shows the start of each step, so a control that is set to 10:00 acts from then.

    OpenDSS would look a shape up as if its values were stamped at their ends. So each follower gets
    a shape of one point, which is set to the mean over the step. Only the daily mode reads it.
    """

    def __init__(self, circuit: Circuit, followers: Sequence[Follower]) -> None:
        self._dss, self._followers = circuit.dss, followers
        self.batteries = circuit.elements("Storage")
        for k, own in enumerate(followers):
            actual = " useactual=yes" * own.is_actual
            self._dss.Command(f"new {own.kind}.tcl_cosim_{k} npts=1 {own.values}=[1]{actual}")
            self._dss.Command(f'edit "{own.element}" {own.key}=tcl_cosim_{k}')
        if followers:
            self._dss.Command("set mode=daily")

    def begin_step(self, timing: Timing, step: int) -> None:
        solution, start_s = self._dss.Solution, step * timing.step_s
        solution.StepSize, solution.IntervalHrs = timing.step_s, timing.step_s / 3600
        solution.Hour = since_first_midnight_s(timing.clock, np.array([start_s]))[0] / 3600
        for k, own in enumerate(self._followers):
            (value,) = own.shape.sample(timing.clock, start_s, timing.step_s, 1).tolist()
            self._dss.Command(f"edit {own.kind}.tcl_cosim_{k} {own.values}=[{value}]")

    def end_step(self) -> list[BatteryState]:
        """Charges the batteries as in the last flow, and lets inverter controls remember it."""
        self._dss.Solution.Cleanup()
        return [
            BatteryState(own.kWhStored, own.pctDischarge, own.pctCharge, own.State_str)
            for own in self.batteries
        ]

    def restore(self, states: Sequence[BatteryState]) -> None:
        for battery, was in zip(self.batteries, states, strict=True):
            self._dss.Command(
                f'edit "{battery.FullName()}" kwhstored={was.kwh} %discharge={was.discharge_pct} '
                f"%charge={was.charge_pct} state={was.state}"
            )
