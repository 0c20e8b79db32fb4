"""Steps ensembles through time, planning on a rolling horizon."""

from collections.abc import Sequence

import numpy as np

from ..basics.progress import busy_with
from .congestion.constraints import LimitSource
from .congestion.surcharges import Planner, plan_within_limits
from .ensemble import Ensemble, Reading
from .settling import plan_for_houses
from .setup import Setup


class Dispatcher:
    """Ensembles that plan together, because they share the limits from `grid`, or one alone."""

    def __init__(
        self,
        setups: Sequence[Setup],
        step_s: float,
        grid: LimitSource | None = None,
        end_s: float = np.inf,
    ) -> None:
        self.ensembles = [Ensemble(setup, step_s) for setup in setups]
        self._remarks: list[str] = []
        self._step_s, self._grid, self._end_s = step_s, grid, end_s
        self._planner = Planner()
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
        if grid:
            self._cap(start_s)
        return [ensemble.advance(start_s, end_s) for ensemble in self.ensembles]

    def _cap(self, start_s: float) -> None:
        """Limits hold as caps under a plan that does not fit, or has not yet reached all units."""
        caps_mw = np.full(len(self.ensembles), np.inf)
        if start_s < self._capped_until_s or not self._planner.fits:
            planned_mw = np.array([max(ensemble.planned_mw, 1e-9) for ensemble in self.ensembles])
            step = round((start_s - self._planner.start_s) / self._step_s)
            caps_mw = self._planner.limits.room(step, planned_mw) * planned_mw
        for ensemble, cap_mw in zip(self.ensembles, caps_mw.tolist(), strict=True):
            ensemble.grid_cap_mw = cap_mw

    def take_remarks(self) -> list[str]:
        """What the user should be told, since the last call."""
        lists = [self._remarks, *(ensemble.remarks for ensemble in self.ensembles)]
        remarks = [remark for pending in lists for remark in pending]
        for pending in lists:
            pending.clear()
        return remarks

    def largest_swing(self) -> list[str]:
        """A remark, if much of a fleet has switched at once so far."""
        swung = [ensemble.swings for ensemble in self.ensembles if ensemble.swings.largest]
        return [max(swung, key=lambda swings: abs(swings.largest)).remark()] if swung else []

    def _plan(self, start_s: float) -> None:
        setups = [ensemble.setup for ensemble in self.ensembles]
        limited = self._grid or any(setup.cap_mw and setup.controlled for setup in setups)
        if (optimises := any(setup.optimises for setup in setups)) and limited:
            self._plan_together(start_s)
            return
        for number, ensemble in enumerate(self.ensembles, 1):  # one at a time, to save memory
            if len(setups) > 1:
                busy_with(f"planning ensemble {number:,}")
            horizon = ensemble.horizon()
            foresee = 0 if setups[0].rehearsal else ensemble.most_followed(horizon, self._end_s)
            ensemble.follow(plan_for_houses(horizon, optimises, None, foresee), self._end_s)

    def _plan_together(self, start_s: float) -> None:
        horizons = [ensemble.horizon() for ensemble in self.ensembles]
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
            ensemble.follow(schedule, self._end_s)
