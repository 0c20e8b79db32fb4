"""What a run did to the feeder, or to its watched elements and to the rest."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from ...errors import counted, listing
from ...grid.hot_spot import HOTTEST_MODELLED_C, NORMAL_AGEING_C
from ...grid.limits import NO_SUPPLY, stress_in
from ...results.loading import Results
from ...results.wording import (
    LIMIT_COLUMNS,
    describe_passing,
    describe_value,
    describe_violation,
    describe_watched,
)
from ..deciding import keeps_limits, leaves_limits_out, split_violations
from .phrases import Findings, but_not, controlled_tables, names_of, qualified, span_of

_SUSTAINED_MINUTES = 15

_WORSE_PCT, _WORSE_PU = 0.1, 1e-4  # less does not show in the digits that are given
_WORSE_STRESS = 0.005


@dataclass(frozen=True)
class GridFindings(Findings):
    """The verdict, and the sentences behind it.

    `worst` is the worst violation that the verdict counts, and `elsewhere` has those that it leaves
    out. `made_worse` names the limits that a policy passes further than no control does. Lost
    `supply` stands apart from them all.
    """

    verdict: list[str]
    supply: list[str]
    each_policy: list[str]
    worst: list[str]
    causes: list[str]
    unsolved: list[str]
    elsewhere: list[str]
    made_worse: list[str]


def grid_findings(results: Results) -> GridFindings:
    summary, watched = results.summary, results.metadata["watched"]
    counted_in, left_out = split_violations(results)
    worst, causes = [], []
    if len(counted_in):
        row = _worst(counted_in)
        worst = [f"The worst violation is under '{row.policy}': {describe_violation(row)}."]
        causes = _causes(counted_in) + _durations(counted_in, len(summary))
    if watched:
        verdict, each_policy = _watched_findings(results)
        worse = _made_worse(left_out, "the limits that are not watched")
    else:
        verdict, each_policy, worse = _verdict(summary), [], _made_worse(counted_in, "the limits")
    supply = _lost_supply(results)
    opening = "In this run, supply is lost. Apart from that," if supply else "In this run,"
    return GridFindings(
        verdict=[qualified(f"{opening} {verdict}.", results)],
        supply=supply,
        each_policy=each_policy,
        worst=worst,
        causes=causes,
        unsolved=_unsolved(summary),
        elsewhere=_elsewhere(left_out, len(summary)) if leaves_limits_out(results) else [],
        made_worse=worse,
    )


def _lost_supply(results: Results) -> list[str]:
    if not len(lost := results.violations[results.violations.violation == NO_SUPPLY]):
        return []
    buses = len(lost.drop_duplicates(LIMIT_COLUMNS))
    sentence = (
        f"From {lost.first_time.min():%Y-%m-%d %H:%M}, {buses:,} bus{'es' * (buses > 1)} with "
        f"customers {'are' if buses > 1 else 'is'} without supply for up to "
        f"{_hours(lost.hours.max())}."
    )
    if (homes := results.timeseries.homes_without_supply.max()) > 0:
        sentence = (
            f"Up to {homes:,.0f} of the ensembles' homes are without supply, "
            f"for {span_of(results.summary.unserved_home_hours, '{:,.1f}')} home-hours in all. "
            f"{sentence}"
        )
    return [sentence + " That is a violation by itself." * bool(lost.watched.any())]


def _unsolved(summary: pd.DataFrame) -> list[str]:
    if not len(failed := summary.policy[summary.failed_steps > 0]):
        return []
    return [
        f"Under {names_of(failed)} the power flow has no solution in some steps, so the true "
        "extremes are worse than those shown."
    ]


def _verdict(summary: pd.DataFrame) -> str:
    within, past = summary.policy[keeps_limits(summary)], summary.policy[~keeps_limits(summary)]
    if not len(within):
        return "no policy keeps the feeder within its limits"
    return f"the feeder stays within its limits under {but_not(within, past)}"


def _causes(violations: pd.DataFrame) -> list[str]:
    """Which limits the feeder breaks by itself."""
    existing = violations[violations.hours_without_units > 0].drop_duplicates(LIMIT_COLUMNS)
    caused = violations[violations.hours_without_units == 0]
    if not len(existing):
        return ["With no units, the feeder would stay within these limits."] * bool(len(caused))
    worst = _worst(existing.assign(worst=existing.worst_without_units))
    sentence = (
        f"The feeder breaks {counted(len(existing), 'limit')} even with no units, and there "
        f"{describe_passing(worst)}. "
    )
    if not len(caused):
        return [sentence + "The units make it break no other."]
    worst, more = _worst(caused), len(caused.drop_duplicates(LIMIT_COLUMNS))
    return [
        f"{sentence}The units make it break {more:,} more. The worst "
        f"of those is under '{worst.policy}': {describe_violation(worst)}."
    ]


def _worst(violations: pd.DataFrame) -> pd.Series:
    return violations.iloc[stress_in(violations).argmax()]


def _durations(violations: pd.DataFrame, policies: int) -> list[str]:
    longest = violations.groupby("policy", sort=False).longest_minutes.max().dropna()
    sustained = longest >= _SUSTAINED_MINUTES
    kinds = {"sustained": longest[sustained], "brief": longest[~sustained]}
    return [
        f"Violations are {kind} under "
        f"{'every policy' if len(minutes) == policies > 1 else names_of(minutes.index)}: up to "
        f"{minutes.max():,g} minutes at a time."
        for kind, minutes in kinds.items()
        if len(minutes)
    ]


def equipment_findings(results: Results) -> list[str]:
    summary, paper = results.summary, results.metadata["scenario"]["grid"]["paper"]
    return _unbalance(summary) + _hot_spot(summary, paper) + _taps(summary)


def _hot_spot(summary: pd.DataFrame, paper: str) -> list[str]:
    if summary.trafo_hot_spot_c.isna().all():
        return []
    past, sentences = summary.trafo_hot_spot_c > HOTTEST_MODELLED_C, []
    if past.any():
        sentences.append(
            f"Under {names_of(summary.policy[past])}, a transformer's winding passes "
            f"{HOTTEST_MODELLED_C:g} °C, where the thermal model ends. It would trip or fail."
        )
    if len(modelled_c := summary.trafo_hot_spot_c[~past].dropna()):
        sentences.append(
            f"{'Otherwise the' if past.any() else 'The'} hottest transformer winding reaches "
            f"{span_of(modelled_c, '{:.0f}')} °C. It ages normally at "
            f"{NORMAL_AGEING_C[paper]:g} °C."
        )
    return sentences


def _unbalance(summary: pd.DataFrame) -> list[str]:
    if summary.unbalance_max_pct.isna().all():
        return []
    return [
        "Voltages and loading are those of the worst phase. The voltage unbalance reaches "
        f"{span_of(summary.unbalance_max_pct, '{:.2f}%')}; EN 50160 allows 2% for 95% of a week."
    ]


def _taps(summary: pd.DataFrame) -> list[str]:
    if not summary.tap_operations.any():
        return []
    counts = (f"{row.policy} {row.tap_operations:,.0f}" for row in summary.itertuples())
    return [f"The tap changers wear by each step that they move: {listing(counts)}."]


def _watched_findings(results: Results) -> tuple[str, list[str]]:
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
    within, past = summary.policy[keeps_limits(summary)], summary.policy[~keeps_limits(summary)]
    verdict = f"no policy keeps {subject} within {limits}"
    if len(within):
        verdict = f"{subject} stay{'s' * one} within {limits} under {but_not(within, past)}"
    lowest_pu = results.timeseries.groupby("policy").watched_vm_min_pu.min()
    rows = summary.assign(lowest_pu=summary.policy.map(lowest_pu)).to_dict("records")
    controlled = controlled_tables(results).index
    usual = next((row for row in rows if row["policy"] not in controlled), None)
    usual = usual or results.metadata.get("uncontrolled")
    each = [_of_policy(row, usual if row["policy"] in controlled else None) for row in rows]
    return verdict, each


def _of_policy(row: Mapping[str, Any], usual: Mapping[str, Any] | None) -> str:
    """A sentence on one policy's row. `usual` is the row of no control, to compare it with."""
    extremes = []
    if pd.notna(loading_pct := row["watched_loading_max_pct"]):
        extremes.append(f"the loading peaks at {loading_pct:.1f}%")
    if pd.notna(row["lowest_pu"]):
        extremes.append(f"the voltage falls to {row['lowest_pu']:.4f} pu")
    sentence = f"Under '{row['policy']}', {' and '.join(extremes) or 'no flow was solved'}"
    past = "past a limit" + " or without supply" * bool(row["unserved_home_hours"] > 0)
    sentence += f", with {_time_past(row)} {past}." if row["violation_hours"] else "."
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
    return f"{_hours(row['violation_hours'])} on {counted(int(row['days_past_limit']), 'day')}"


def _hours(hours: float) -> str:
    return f"{round(hours, 2):,g} hour{'s' * bool(hours != 1)}"


def _elsewhere(violations: pd.DataFrame, policies: int) -> list[str]:
    """A sentence on the `violations` that are not watched, with the worst of each kind."""
    if not len(violations):
        return ["No other limit of the feeder is passed."]
    limits, failing = violations.drop_duplicates(LIMIT_COLUMNS), violations.policy.unique()
    unloaded = int((limits.hours_without_units > 0).sum())
    existing = f", {unloaded:,} of them even with no units" * bool(unloaded)
    under = "every policy" if len(failing) == policies > 1 else names_of(failing)
    worst_first = violations.iloc[(-stress_in(violations)).argsort(kind="stable")]
    kinds = (
        f"under '{row.policy}', {describe_passing(row)}, and is past it for {_hours(row.hours)}"
        for _, row in worst_first.drop_duplicates("violation").iterrows()
    )
    return [
        f"Elsewhere, the feeder fails under {under}. It passes {counted(len(limits), 'limit')} "
        f"that the verdict leaves out{existing}. At worst, {'; '.join(kinds)}."
    ]


def _made_worse(violations: pd.DataFrame, which: str) -> list[str]:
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
        f"The largest change is under '{most.policy}': {describe_violation(most)}.{usual}"
    ]
