"""Decides when to plan, and whether ensembles plan alone or together within limits."""

from collections.abc import Sequence

import numpy as np

from ...common.arrays import Array
from ...common.progress import busy_with
from ..guard.guard import Guard
from ..interface import QUICK_S, Commander, Coordinator
from ..limits import LimitSource
from .congestion.dual import Dual
from .congestion.surcharges import DualMemory, plan_within_limits
from .controller import MarkovController
from .iteration import plan_for_houses

_WORTH_KERNELS = 60_000  # intervals planned, which take numpy about as long as compiling does
_PLANS_WITHIN_LIMITS = 8
_PREPARING_S = 3 * 3600.0  # a run does not prepare for a cap or a target that comes later after it


class MarkovCoordinator(Coordinator):
    """Plans on a rolling horizon. `grid` gives the limits that the ensembles share.

    Ensembles whose controller is no `MarkovController` are left to it.
    """

    def __init__(
        self,
        controllers: Sequence[Commander],
        grid: LimitSource | None,
        guard: Guard | None = None,
    ) -> None:
        super().__init__(controllers)
        self._planners = [each for each in controllers if isinstance(each, MarkovController)]
        self._grid = grid
        self._guard, self._memory = guard, DualMemory()
        self._intervals_planned = 0
        self._uncertain = any(planner.uncertain for planner in self._planners)

    def plan(self, start_s: float) -> None:
        grid, controllers = self._grid, self._planners
        if not self._memory.provisional and (self._uncertain or (grid and grid.uncertain)):
            self._memory.provisional = True
            for controller in controllers:
                controller.replan_hourly()
        due = any(each.needs_plan(start_s + each.ensemble.step_s) for each in controllers)
        changed = bool(grid and grid.unforecast_load_changed(start_s))
        if due or changed or (grid and grid.forecast_changed(start_s)):
            self._replan(start_s)
            for controller in controllers:
                self.warnings += controller.warnings
                controller.warnings.clear()

    def pause(self) -> None:
        for controller in self._planners:
            controller.pause()

    def costs(self, ensemble: int) -> tuple[float, Array]:
        planner = self.controllers[ensemble]
        return planner.close() if isinstance(planner, MarkovController) else super().costs(ensemble)

    def radius(self, ensemble: int) -> float:
        planner = self.controllers[ensemble]
        return planner.radius if isinstance(planner, MarkovController) else np.nan

    def only_replayed(self, ensemble: int) -> bool:
        planner = self.controllers[ensemble]
        return isinstance(planner, MarkovController) and bool(planner.only_replays)

    def _replan(self, start_s: float) -> None:
        controllers = self._planners
        passes = _PLANS_WITHIN_LIMITS if self._grid else 1
        self._intervals_planned += passes * sum(each.horizon_intervals for each in controllers)
        for controller in controllers:  # a World cannot know beforehand how long it will run
            controller.long_work |= self._intervals_planned > _WORTH_KERNELS
        optimises = any(controller.optimises for controller in controllers)
        end_s = max((each.ensemble.end_s for each in controllers), default=0)
        until_s = np.inf if self._grid else max(end_s, start_s) + _PREPARING_S
        if optimises and (self._grid or any(each.is_limited(until_s) for each in controllers)):
            self._plan_together(start_s, until_s)
            return
        for number, controller in enumerate(controllers, 1):  # one at a time, to save memory
            if len(controllers) > 1:
                busy_with(f"planning ensemble {number:,}")
            horizon, reported = controller.horizon(), controller.ensemble.setup.reported
            exact = controller.most_followed(horizon) if reported else 0
            controller.follow(plan_for_houses(horizon, np.zeros(horizon.steps), optimises, exact))

    def _plan_together(self, start_s: float, until_s: float) -> None:
        horizons = [controller.horizon() for controller in self._planners]
        chance = self._planners[0].control.violation_chance
        # Caps and targets alone are set on the units' intervals, or on five minutes of those.
        interval_s, ensemble = horizons[0].homes.interval_s, self._planners[0].ensemble
        step_s = ensemble.step_s if self._grid else interval_s * max(QUICK_S // interval_s, 1)
        first_s = start_s if self._grid else horizons[0].ahead.start_s
        self._memory.replan_latency_s = max(each.replan_latency_s for each in self._planners)
        dual = Dual(horizons, first_s, step_s, until_s)
        if self._guard:
            self._guard.look_ahead(start_s, dual.steps * step_s)
        schedules, warnings = plan_within_limits(
            dual, self._grid, chance, self._memory, self._guard
        )
        self.warnings += warnings
        for controller, schedule in zip(self._planners, schedules, strict=True):
            controller.follow(schedule)
            # Such a plan can rest units early, and leave no comfort for when a limit binds.
            controller.may_rest = self._memory.fits or not (self._guard and self._guard.gives_way)
