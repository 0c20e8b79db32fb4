"""Which criterion decides a run's verdict, and which policy the verdict is about."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..grid.limits import IMPORT, NO_SUPPLY, PER_STRESS, stress_in
from ..results.loading import Results, StoredResults
from ..results.wording import describe_watched
from .findings.phrases import controlled_tables

_MOST_LIMITS = 3
PICKUP_HOURS = 4


@dataclass(frozen=True)
class Criterion:
    """What a limit is set on: a `column` of `steps_of`. Past its `limits` is a `violation`."""

    violation: str
    title: str
    column: str
    unit: str
    digits: int
    limits: list[float]

    @property
    def sign(self) -> int:
        """+1 if more is worse."""
        return -1 if self.violation == "undervoltage" else 1

    def extremes(self, steps: pd.DataFrame) -> pd.Series:
        """Each policy's worst value."""
        return self.sign * (self.sign * steps[self.column]).groupby(steps.policy, sort=False).max()

    def stress(self, values: pd.Series) -> pd.Series:
        return (values - self.limits[0]) / PER_STRESS.get(self.violation, self.limits[0])


def steps_of(results: Results) -> pd.DataFrame:
    """The time series, with the highest `loading_pct` of any branch."""
    table = results.timeseries.copy(deep=False)
    table["loading_pct"] = np.fmax(table.line_loading_max_pct, table.trafo_loading_max_pct)
    return table


def pickup_steps(results: Results) -> pd.DataFrame:
    """Those of `steps_of` in the `PICKUP_HOURS` after any homes get their supply back."""
    steps = steps_of(results)
    returned = steps.groupby("policy").homes_without_supply.diff() < 0
    since = steps.time - steps.time.where(returned).groupby(steps.policy).ffill()
    return steps[since < pd.Timedelta(hours=PICKUP_HOURS)]


def feeder_criteria(results: Results) -> dict[str, Criterion]:
    """The criteria of the whole feeder, by kind of violation."""
    limits, grid = results.metadata["limits"], results.metadata["scenario"]["grid"]
    (low_pu, high_pu), limit_pct = limits["voltage_limits"], limits["loading_limit_pct"]
    unbalance_pct, import_mw = grid["unbalance_limit_pct"], grid["import_limit_mw"]
    rows = [
        ("overload", "Highest loading of any line or transformer", "loading_pct", "%", 1),
        ("undervoltage", "Lowest voltage", "vm_min_pu", "pu", 4),
        ("overvoltage", "Highest voltage", "vm_max_pu", "pu", 4),
        ("unbalance", "Highest voltage unbalance", "unbalance_max_pct", "%", 2),
        (IMPORT, "Import of the feeder", "import_mw", "MW", 3),
    ]
    levels = limit_pct, low_pu, high_pu, unbalance_pct, import_mw
    pairs = zip(rows, levels, strict=True)
    return {row[0]: Criterion(*row, [level] if level else []) for row, level in pairs}


def judged_criteria(results: Results) -> dict[str, Criterion]:
    """The criteria of the verdict: those of any watched elements, or else the feeder's."""
    found = feeder_criteria(results)
    if watched := results.metadata["watched"]:
        subject, levels = describe_watched(watched), watched["loading_limits_pct"][:_MOST_LIMITS]
        low_pu = found["undervoltage"].limits
        rows = [
            ("overload", f"Loading of {subject}", "watched_loading_pct", "%", 1, levels),
            ("undervoltage", f"Lowest voltage of {subject}", "watched_vm_min_pu", "pu", 4, low_pu),
        ]
        found |= {row[0]: Criterion(*row) for row in rows}
    return found


def leaves_limits_out(results: StoredResults) -> bool:
    """Whether the verdict goes by only some of the feeder's limits."""
    grid = results.metadata["scenario"]["grid"]
    chosen = grid["watch"] is not None or grid["ignore_existing"]
    return bool(results.metadata["watched"] and chosen)


def keeps_limits(rows: Any) -> Any:
    """For a row or rows of a summary: whether voltage and loading hold, whatever the supply did."""
    return rows["overload_hours"] + rows["voltage_violation_hours"] == 0


def loses_supply(rows: pd.DataFrame) -> bool:
    """Whether lost supply counts against any of these rows of a summary."""
    return bool(((rows.unserved_home_hours > 0) | (keeps_limits(rows) & ~rows.within_limits)).any())


def split_violations(results: Results) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The limits passed that the verdict counts, and those that it leaves out.

    Lost supply is in neither. It is told apart, or it would hide what the pickup after it does.
    """
    passed = results.violations[results.violations.violation != NO_SUPPLY]
    counts = passed.watched.astype(bool) | (not results.metadata["watched"])
    return passed[counts], passed[~counts]


def deciding(results: Results) -> Criterion:
    """The criterion of the worst violation that counts. With none, the one nearest its limit."""
    criteria, steps = judged_criteria(results), steps_of(results)
    passed, _ = split_violations(results)
    known = {
        kind: criterion
        for kind, criterion in criteria.items()
        if criterion.limits and steps[criterion.column].notna().any()
    }
    if len(passed := passed[passed.violation.isin(known)]):
        return known[passed.violation.iloc[stress_in(passed).argmax()]]
    usual = [known[kind] for kind in (IMPORT, "overload", "undervoltage") if kind in known]
    return max(
        usual,
        key=lambda criterion: round(criterion.stress(steps[criterion.column]).max(), 9),
        default=criteria[IMPORT],
    )


def policy_in_question(results: Results, criterion: Criterion) -> str:
    """The best policy, if one clears a limit that no control passes. Otherwise the worst."""
    within = keeps_limits(results.summary.set_index("policy"))
    badness = (criterion.sign * criterion.extremes(steps_of(results))).fillna(np.inf)
    controlled = within.index.isin(controlled_tables(results).index)
    usual = results.metadata.get("uncontrolled")
    cures = not ((not usual or keeps_limits(usual)) and within[~controlled].all())
    if cures and (clear := controlled & within).any():
        return str(badness[within.index[clear]].idxmin())
    for candidates in (controlled & ~within, controlled):
        if candidates.any():
            return str(badness[within.index[candidates]].idxmax())
    return str(within.index[0])
