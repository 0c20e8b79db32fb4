"""What the plans that an ensemble followed have cost."""

from collections import deque

import numpy as np

from ..basics.arrays import Array
from ..houses.model import Model
from ..policies.planning import usage
from ..policies.realised import realised_nats
from .schedule import Schedule
from .stagger import Stagger

_FRESH_OBSERVATIONS = 1000


class Accounts:
    """A schedule is settled once the latest units have done it, or as far as they got."""

    def __init__(self, stagger: Stagger) -> None:
        self._stagger = stagger
        self._open: deque[tuple[Schedule, int]] = deque()
        self._objective = self._bill = self._log_policy = 0.0
        self._visits: Array = np.zeros(1)

    def book(self, schedule: Schedule, intervals: int) -> None:
        """The schedule was in force for its first `intervals`."""
        self._open.append((schedule, intervals))
        while self._open and self._open_intervals - self._open[0][1] >= self._stagger.longest:
            self._settle_oldest()

    @property
    def _open_intervals(self) -> int:
        return sum(intervals for _, intervals in self._open)

    def _settle_oldest(self) -> None:
        reached = self._stagger.reached(self._open_intervals)
        schedule, intervals = self._open.popleft()
        visits, log_policy = usage(schedule.solution.plan, reached[:intervals])
        self._visits = self._visits + visits
        self._log_policy += log_policy
        self._bill += schedule.bill(intervals)
        self._objective += schedule.objective(reached[:intervals])

    def close(self, model: Model, per_nat: float) -> tuple[float, Array]:
        """The objective, and the cost under each of many observations that no plan saw."""
        while self._open:
            self._settle_oldest()
        fresh = model.fresh_observations(_FRESH_OBSERVATIONS)
        visits = self._visits.reshape(-1, *fresh.shape[1:]).sum(axis=0)
        nats = realised_nats(visits, self._log_policy, fresh)
        return self._objective, self._bill + per_nat * nats
