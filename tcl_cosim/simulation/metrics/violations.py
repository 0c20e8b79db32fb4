"""How far, how long and when each limit is passed, and which the feeder passes by itself."""

import numpy as np
import pandas as pd

from ...common.arrays import Array
from ...errors import InputError, counted, listing
from ...grid.limits import GridLimits
from ...results.wording import describe_element, describe_violation
from ..network import Network
from ..running_feeder import RunningFeeder

VIOLATION_COLUMNS = [
    *("violation", "element", "index", "name", "limit", "worst"),
    *("hours", "first_time", "worst_time", "longest_minutes", "phase"),
]


class Violations:
    """Follows all of a feeder's limits through a run, watched or not.

    `stress` has each limit's highest stress so far, which is positive past the limit.
    """

    def __init__(self, network: Network, count: int | None = None) -> None:
        self._network, self.watched = network, network.limits.watched
        limits = len(self.watched) if count is None else count
        self.stress = np.full(limits, -np.inf)
        self._worst_step, self._steps_past = np.zeros((2, limits), dtype=int)
        self._unbroken, self._longest = np.zeros((2, limits), dtype=int)
        self._first_step = np.full(limits, network.steps)

    def add(self, first: int, stress: Array, converged: Array) -> None:
        """Take `(steps, limits)` from step `first`."""
        past, worst = stress > 0, stress.max(axis=0)
        worse = worst > self.stress
        self.stress[worse] = worst[worse]
        self._worst_step[worse] = first + stress[:, worse].argmax(axis=0)
        self._steps_past += past.sum(axis=0)
        new = past.any(axis=0) & (self._first_step > first)
        self._first_step[new] = first + past[:, new].argmax(axis=0)
        if converged.any():  # a step with no solution is no sign that a violation has ended
            self._count_unbroken(past[converged])

    def _count_unbroken(self, past: Array) -> None:
        some = np.flatnonzero(past.any(axis=0) | (self._unbroken > 0))
        total = self._unbroken[some] + past[:, some].cumsum(axis=0)
        unbroken = total - np.maximum.accumulate(total * ~past[:, some], axis=0)
        self._unbroken[some] = unbroken[-1]
        self._longest[some] = np.maximum(self._longest[some], unbroken.max(axis=0))

    @property
    def passed(self) -> Array:
        """The limits that were passed, the worst first."""
        rows = np.flatnonzero(self._steps_past)
        return rows[np.argsort(-self.stress[rows], kind="stable")]

    def table(
        self, without_units: "Violations | None" = None, uncontrolled: "Violations | None" = None
    ) -> pd.DataFrame:
        """The limits that were passed, beside the same limits in those two other runs."""
        table = self.of_limits(rows := self.passed)
        for name, other in (("without_units", without_units), ("uncontrolled", uncontrolled)):
            same = other.of_limits(rows) if other else None
            for column in ("worst", "hours"):
                table[f"{column}_{name}"] = np.nan if same is None else same[column]
        return table.assign(watched=self.watched[rows])

    @property
    def watched_stress(self) -> Array:
        return np.where(self.watched, self.stress, -np.inf)

    def _described(self, rows: Array) -> pd.DataFrame:
        return self._network.limits.describe(rows, self.stress[rows])

    def of_limits(self, rows: Array) -> pd.DataFrame:
        network, table = self._network, self._described(rows)
        table["hours"] = self._steps_past[rows] * network.step_s / 3600
        table["first_time"] = network.clock.times(self._first_step[rows] * network.step_s)
        table["worst_time"] = network.clock.times(self._worst_step[rows] * network.step_s)
        table["longest_minutes"] = self._longest[rows] * network.step_s / 60
        return table[VIOLATION_COLUMNS].copy()

    def extremes(self) -> pd.DataFrame:
        """The worst value under every limit that has one, passed or not."""
        return self._described(np.flatnonzero(np.isfinite(self.stress)))


_BLOCK_STEPS = 64


def violations_without_units(network: Network) -> Violations:
    violations, feeder = Violations(network), RunningFeeder(network)
    for first in range(0, network.steps, _BLOCK_STEPS):
        flows = [
            feeder.solve(k, []) for k in range(first, min(first + _BLOCK_STEPS, network.steps))
        ]
        stress = np.array([network.limits.of_all(flow) for flow in flows])
        violations.add(first, stress, np.array([flow.converged for flow in flows]))
    return violations


def ignoring_existing(network: Network, existing: Violations) -> tuple[GridLimits, list[str]]:
    """The limits under `ignore_existing`, and a warning if that drops one that the user named."""
    rows = existing.passed[network.limits.watched[existing.passed]]
    limits, table = network.limits.ignoring(rows), existing.of_limits(rows)
    if not limits.watched.any():
        raise InputError(
            "every watched limit is passed with no units at all, so none is left to judge: "
            f"{describe_violation(table.iloc[0])}. Remove ignore_existing."
        )
    named = table if network.grid.watch else table[table.element == "ext_grid"]
    elements = dict.fromkeys(map(describe_element, named.assign(phase="").to_dict("records")))
    return limits, [
        f"ignore_existing takes {listing(elements, 3)} out of the verdicts, although watched: "
        f"with no units at all, {describe_violation(row)}. Remove ignore_existing to judge it."
        for row in named.to_dict("records")[:1]
    ]


def offer_to_watch(network: Network, existing: Violations) -> list[str]:
    """A warning, if the feeder's own violations rule the verdicts and the user has not said so."""
    keys, rows = network.grid, existing.passed
    if keys.watch is not None or keys.ignore_existing or not len(rows):
        return []
    return [
        f"With no units at all, the feeder passes {counted(len(rows), 'limit')}: at worst, "
        f"{describe_violation(existing.of_limits(rows[:1]).iloc[0])}. That rules the verdicts, "
        "grid-aware control and hosting. Under [grid], name the elements that matter in watch, "
        "set ignore_existing = true, or give loading_limit_pct by element."
    ]
