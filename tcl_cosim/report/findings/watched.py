"""What a run did to the watched elements, and to the rest of the feeder."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from ...errors import counted
from ...grid.limits import stress_in
from ...results.loading import Results
from ...results.wording import (
    LIMIT_COLUMNS,
    describe_passing,
    describe_value,
    describe_violation,
    describe_watched,
)
from .phrases import but_not, controlled_tables

_WORSE_PCT, _WORSE_PU = 0.1, 1e-4  # less does not show in the digits that are given
_WORSE_STRESS = 0.005


def watched_findings(results: Results) -> list[str]:
    """The verdict, and a sentence for each policy."""
    summary, watched = results.summary, results.metadata["watched"]
    subject, one = describe_watched(watched), watched["count"] == 1 or not watched["named"]
    limits = "its limits" if one else "their limits"
    if watched["count"] == 1 and len(levels := watched["loading_limits_pct"]) == 1:
        import_mw = results.metadata["scenario"]["grid"]["import_limit_mw"]
        limits = "its rating" if levels == [100] else f"its limit of {levels[0]:g}%"
        limits = f"its limit of {import_mw:g} MW" if import_mw else limits
    if results.metadata["scenario"]["grid"]["ignore_existing"] and limits.endswith("limits"):
        limits = "the limits that are kept with no units"
    within, past = summary.policy[summary.within_limits], summary.policy[~summary.within_limits]
    verdict = f"no policy keeps {subject} within {limits}"
    if len(within):
        verdict = f"{subject} stay{'s' * one} within {limits} under {but_not(within, past)}"
    lowest_pu = results.timeseries.groupby("policy").watched_vm_min_pu.min()
    rows = summary.assign(lowest_pu=summary.policy.map(lowest_pu)).to_dict("records")
    controlled = controlled_tables(results).index
    usual = next((row for row in rows if row["policy"] not in controlled), None)
    usual = usual or results.metadata.get("uncontrolled")
    each = [_of_policy(row, usual if row["policy"] in controlled else None) for row in rows]
    return [f"In this run, {verdict}.", *each]


def _of_policy(row: Mapping[str, Any], usual: Mapping[str, Any] | None) -> str:
    """`usual` is no control's row, if this is another's and that one is known."""
    extremes = []
    if pd.notna(loading_pct := row["watched_loading_max_pct"]):
        extremes.append(f"the loading peaks at {loading_pct:.1f}%")
    if pd.notna(row["lowest_pu"]):
        extremes.append(f"the voltage falls to {row['lowest_pu']:.4f} pu")
    sentence = f"Under '{row['policy']}', {' and '.join(extremes) or 'no flow was solved'}"
    sentence += f", with {_time_past(row)} past a limit." if row["violation_hours"] else "."
    if usual is None:
        return sentence
    if not row["events"]:
        sentence += " It has no event."
    elif pd.notna(cut_kw := row["peak_cut_kw_per_home"]):
        events = f"With {counted(int(row['events']), 'event')}"
        change = f"{'falls' if cut_kw >= 0 else 'rises'} by {abs(cut_kw):.2f} kW"
        sentence += f" {events}, the feeder's peak {change} for each enrolled home."
    worse = []
    if loading_pct > (usual["watched_loading_max_pct"] or float("nan")) + _WORSE_PCT:
        worse.append(f"peaks at {usual['watched_loading_max_pct']:.1f}%")
    if row["lowest_pu"] < usual.get("lowest_pu", 0) - _WORSE_PU:
        worse.append(f"falls to {usual['lowest_pu']:.4f} pu")
    if any(row[name] > usual[name] for name in ("violation_hours", "days_past_limit")):
        worse.append(f"has {_time_past(usual) if usual['violation_hours'] else 'no time'} past one")
    return sentence + f" That is worse than no control, which {' and '.join(worse)}." * bool(worse)


def _time_past(row: Mapping[str, Any]) -> str:
    hours = row["violation_hours"]
    days = counted(int(row["days_past_limit"]), "day")
    return f"{round(hours, 2):,g} hour{'s' * (hours != 1)} on {days}"


def elsewhere_findings(violations: pd.DataFrame) -> list[str]:
    """For the `violations` that are not watched."""
    if not len(violations):
        return ["No other limit of the feeder is passed."]
    limits = violations.drop_duplicates(LIMIT_COLUMNS)
    worst = violations.iloc[stress_in(violations).argmax()]
    own = int((limits.hours_without_units > 0).sum())
    existing = f", {own:,} of them even with no units" * bool(own)
    sentence = (
        f"Elsewhere, the feeder passes {counted(len(limits), 'limit')} that the verdict leaves "
        f"out{existing}. At worst, under '{worst.policy}', {describe_passing(worst)}."
    )
    return [sentence, *made_worse(violations)]


def made_worse(violations: pd.DataFrame, which: str = "these limits") -> list[str]:
    """Which of these limits a policy passes further than no control does."""
    further = stress_in(violations) - stress_in(violations, "worst_uncontrolled").clip(0).fillna(0)
    new = violations.hours_uncontrolled == 0
    worse = violations[new | (violations.hours_uncontrolled.gt(0) & (further > _WORSE_STRESS))]
    if not len(worse):
        return []
    counts = (
        f"'{policy}' {len(rows):,}"
        + f" ({new[rows.index].sum():,} new)" * int(new[rows.index].any())
        for policy, rows in worse.groupby("policy", sort=False)
    )
    most = worse.loc[further[worse.index].idxmax()]
    before = describe_value(most.violation, most.worst_uncontrolled)
    usual = f" With no control it is {before}." * pd.notna(most.worst_uncontrolled)
    return [
        f"Policies pass some of {which} further than no control does: {', '.join(counts)}. "
        f"Most of all, under '{most.policy}', {describe_violation(most)}.{usual}"
    ]
