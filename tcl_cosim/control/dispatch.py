"""Steps ensembles through time, planning on a rolling horizon."""

from collections.abc import Sequence

import numpy as np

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
        self._swing_told, self._planner = False, Planner()
        self._uncertain = any(ensemble.uncertain for ensemble in self.ensembles)
        self._capped_until_s = 0.0

    def step(self, start_s: float) -> list[Reading]:
        end_s, grid = start_s + self._step_s, self._grid
        if not self._planner.provisional and (self._uncertain or (grid and grid.uncertain)):
            self._planner.provisional = True
            for ensemble in self.ensembles:
                ensemble.replan_often()
        due = any(ensemble.needs_plan(end_s) for ensemble in self.ensembles)
        startled = bool(grid and grid.startled(start_s))
        if due or startled or (grid and grid.departs(start_s)):
            self._plan(start_s)
        if startled:
            self._capped_until_s = end_s + max(ensemble.delay_s for ensemble in self.ensembles)
        if self._capped_until_s:
            self._cap(start_s)
        return [ensemble.advance(start_s, end_s) for ensemble in self.ensembles]

    def _cap(self, start_s: float) -> None:
        """Until a new plan has reached the staggered units, its limits hold as caps."""
        planned_mw = np.array([max(ensemble.planned_mw, 1e-9) for ensemble in self.ensembles])
        step = round((start_s - self._planner.start_s) / self._step_s)
        capped = start_s < self._capped_until_s
        room = self._planner.limits.room(step, planned_mw) if capped else np.inf
        for ensemble, cap_mw in zip(self.ensembles, room * planned_mw, strict=True):
            ensemble.grid_cap_mw = cap_mw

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
            schedules = [
                plan_for_houses(horizon, optimises, None, not self.ensembles[0].setup.rehearsal)
                for horizon in horizons
            ]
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
