"""Steps ensembles through time, planning on a rolling horizon."""

from collections.abc import Sequence

from .congestion.constraints import LimitSource
from .congestion.surcharges import Planner, plan_within_limits
from .ensemble import Ensemble, Reading
from .settling import plan_for_houses
from .setup import Setup


class Dispatcher:
    """Ensembles that plan together, because they share the limits from `grid`, or one alone."""

    def __init__(
        self, setups: Sequence[Setup], step_s: float, grid: LimitSource | None = None
    ) -> None:
        self.ensembles = [Ensemble(setup, step_s) for setup in setups]
        self._remarks: list[str] = []
        self._step_s, self._grid = step_s, grid
        uncertain = bool(grid and grid.uncertain) or any(e.uncertain for e in self.ensembles)
        self._swing_told, self._planner = False, Planner(provisional=uncertain)
        for ensemble in self.ensembles if uncertain else ():
            ensemble.replan_often()

    def step(self, start_s: float) -> list[Reading]:
        end_s = start_s + self._step_s
        due = any(ensemble.needs_plan(end_s) for ensemble in self.ensembles)
        if due or (self._grid and self._grid.departs(start_s)):
            self._plan(start_s)
        return [ensemble.advance(start_s, end_s) for ensemble in self.ensembles]

    def take_remarks(self) -> list[str]:
        """What the user should be told, since the last call."""
        lists = [self._remarks, *(ensemble.remarks for ensemble in self.ensembles)]
        remarks = [remark for pending in lists for remark in pending]
        for pending in lists:
            pending.clear()
        swung = [ensemble.swings for ensemble in self.ensembles if ensemble.swings.largest]
        if swung and not self._swing_told:
            remarks.append(max(swung, key=lambda swings: abs(swings.largest)).remark())
            self._swing_told = True
        return remarks

    def _plan(self, start_s: float) -> None:
        horizons = [ensemble.horizon() for ensemble in self.ensembles]
        limited = self._grid is not None or any(horizon.cap_mw is not None for horizon in horizons)
        optimises = any(ensemble.setup.optimises for ensemble in self.ensembles)
        if not limited or not optimises:
            schedules = [plan_for_houses(horizon, optimises) for horizon in horizons]
        else:
            chance = self.ensembles[0].setup.control.violation_chance
            # Caps alone are set on the units' own intervals, whatever the simulation's step.
            step_s = self._step_s if self._grid else horizons[0].model.interval_s
            first_s = start_s if self._grid else horizons[0].start_s
            self._planner.blind_s = max(ensemble.blind_s for ensemble in self.ensembles)
            schedules, remarks = plan_within_limits(
                horizons, first_s, step_s, self._grid, chance, self._planner
            )
            self._remarks += remarks
        for ensemble, schedule in zip(self.ensembles, schedules, strict=True):
            ensemble.follow(schedule)
