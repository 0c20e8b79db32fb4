"""What the plans that an ensemble followed have cost."""

from collections import deque

import numpy as np

from ...basics.arrays import Array
from ...policies.planning import usage
from ...policies.realised import realised_nats
from .horizon import Horizon, Schedule

_FRESH_OBSERVATIONS = 1000


class Accounts:
    """A schedule is booked once the most delayed units have done it, or as far as they got."""

    def __init__(self) -> None:
        self._open: deque[tuple[Schedule, Array]] = deque()
        self._objective = self._bill = self._log_policy = 0.0
        self._visits: Array = np.zeros(1)

    def add(self, schedule: Schedule, price: Array) -> None:
        """The schedule was in force for one interval at each of these prices."""
        self._open.append((schedule, price))
        longest = schedule.horizon.model.stagger.longest
        while self._open and self._open_intervals - len(self._open[0][1]) >= longest:
            self._book_oldest()

    @property
    def _open_intervals(self) -> int:
        return sum(len(price) for _, price in self._open)

    def _book_oldest(self) -> None:
        intervals, (schedule, price) = self._open_intervals, self._open.popleft()
        reached = schedule.horizon.model.stagger.reached(intervals)[: len(price)]
        visits, log_policy = usage(schedule.solution.plan, reached)
        self._visits = self._visits + visits
        self._log_policy += log_policy
        self._bill += price @ schedule.p_mw[: len(price)] * schedule.horizon.interval_h
        self._objective += schedule.objective(price, reached)

    def close(self, last: Horizon) -> tuple[float, Array]:
        """The objective, and the cost under each of many observations that no plan saw."""
        while self._open:
            self._book_oldest()
        fresh = last.model.fresh_observations(_FRESH_OBSERVATIONS)
        visits = self._visits.reshape(-1, *fresh.shape[1:]).sum(axis=0)
        nats = realised_nats(visits, self._log_policy, fresh)
        return self._objective, self._bill + last.online_units * last.solver.gamma * nats
