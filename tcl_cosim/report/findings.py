"""The plain sentences that open a report, worked out from its data."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from ..errors import counted, listing
from ..grid.limits import PER_STRESS
from ..policies.catalogue import PROGRAMMES
from ..results.loading import HostingResults, Results, SweepResults
from ..results.wording import describe_passing, describe_violation
from .tables import combinations

_SUSTAINED_MINUTES = 15
_UNLIKE_RATIO, _UNLIKE_KH = 1.5, 0.05


def _names(names: Iterable[str]) -> str:
    *first, last = (f"'{name}'" for name in names)
    return f"{listing(first)} and {last}" if first else last


def grid_findings(results: Results) -> list[str]:
    summary, violations = results.summary, results.violations
    within, past = summary.policy[summary.within_limits], summary.policy[~summary.within_limits]
    if not len(past):
        sentences = ["The feeder stays within its limits under every policy."]
    elif not len(within):
        sentences = ["No policy keeps the feeder within its limits."]
    else:
        sentences = [
            f"The feeder stays within its limits under {_names(within)}, but not under "
            f"{_names(past)}."
        ]
    if len(violations):
        worst = _worst(violations)
        sentences.append(
            f"The worst violation is under '{worst.policy}': {describe_violation(worst)}."
        )
        sentences += _causes(violations) if "hours_without_units" in violations else []
        sentences += _durations(violations, len(summary)) if "longest_minutes" in violations else []
    if len(failed := summary.policy[summary.failed_steps > 0]):
        sentences.append(
            f"Under {_names(failed)} the power flow has no solution in some steps, so the true "
            "extremes are worse than those shown."
        )
    return sentences


def _causes(violations: pd.DataFrame) -> list[str]:
    """Which limits the feeder breaks by itself."""
    limit = ["violation", "element", "index", "name", "phase"]
    own = violations[violations.hours_without_units > 0].drop_duplicates(limit)
    caused = violations[violations.hours_without_units == 0]
    if not len(own):
        return ["With no units, the feeder would stay within these limits."] * bool(len(caused))
    worst = _worst(own.assign(worst=own.worst_without_units))
    sentence = (
        f"The feeder breaks {counted(len(own), 'limit')} even with no units, and there "
        f"{describe_passing(worst)}. "
    )
    if not len(caused):
        return [sentence + "The units make it break no other."]
    worst = _worst(caused)
    return [
        f"{sentence}The units make it break {len(caused.drop_duplicates(limit)):,} more. The worst "
        f"of those is under '{worst.policy}': {describe_violation(worst)}."
    ]


def _worst(violations: pd.DataFrame) -> pd.Series:
    scale = violations.violation.map(PER_STRESS).abs()
    return violations.iloc[((violations.worst - violations.limit).abs() / scale).argmax()]


def _durations(violations: pd.DataFrame, policies: int) -> list[str]:
    longest = violations.groupby("policy", sort=False).longest_minutes.max()
    sustained = longest >= _SUSTAINED_MINUTES
    kinds = {"sustained": longest[sustained], "brief": longest[~sustained]}
    return [
        f"Violations are {kind} under "
        f"{'every policy' if len(minutes) == policies > 1 else _names(minutes.index)}: up to "
        f"{minutes.max():,g} minutes at a time."
        for kind, minutes in kinds.items()
        if len(minutes)
    ]


def fairness(results: Results) -> list[str]:
    """Whether the policies' grid effects can be set side by side."""
    summary, sentences = results.summary.set_index("policy"), []
    tables = pd.DataFrame(results.metadata["scenario"]["policy"]).set_index("name")
    for name, table in tables[tables.kind.isin(PROGRAMMES) & tables.gamma.isna()].iterrows():
        key = PROGRAMMES[table.kind].strength_key
        sentences.append(f"For its target, '{name}' has {key} = {summary.strength[name]:g}.")
    tables = tables[~tables.kind.isin(["none", *PROGRAMMES])]
    for gamma, same in tables.groupby("gamma") if len(tables) else ():
        discomfort = summary.discomfort_kh[same.index]
        least, most = discomfort.min(), discomfort.max()
        if same.kind.nunique() > 1 and most > max(_UNLIKE_RATIO * least, least + _UNLIKE_KH):
            sentences.append(
                f"This is not like with like: at the same γ of {gamma:g}, discomfort runs from "
                f"{least:.2f} K·h under '{discomfort.idxmin()}' to {most:.2f} under "
                f"'{discomfort.idxmax()}'. A policy that does less looks gentler on the grid. Set "
                "target_discomfort_kh to compare them fairly."
            )
    if found := [name for name in tables.index if pd.isna(tables.gamma[name])]:
        gammas = (f"{name} {summary.gamma[name]:g}" for name in found)
        sentences.append(f"The γ found for each policy's target is: {listing(gammas)}.")
    return sentences


def _hot_spot(summary: pd.DataFrame) -> list[str]:
    if "trafo_hot_spot_c" not in summary or summary.trafo_hot_spot_c.isna().all():
        return []
    hot_spot_c = summary.set_index("policy").trafo_hot_spot_c
    if np.ptp(hot_spot_c) < 0.5:
        return [f"The hottest transformer winding reaches {hot_spot_c.max():.0f} °C."]
    return [
        f"The hottest transformer winding reaches {hot_spot_c.max():.1f} °C under "
        f"'{hot_spot_c.idxmax()}', and {hot_spot_c.min():.1f} °C under '{hot_spot_c.idxmin()}'. "
        "It ages at the normal rate at 98 °C."
    ]


def _unbalance(summary: pd.DataFrame) -> list[str]:
    if "unbalance_max_pct" not in summary or summary.unbalance_max_pct.isna().all():
        return []
    return [
        "Voltages and loading are those of the worst phase. The voltage unbalance reaches "
        f"{_span(summary.unbalance_max_pct, '{:.2f}%')}; EN 50160 allows 2% for 95% of a week."
    ]


def _taps(summary: pd.DataFrame) -> list[str]:
    if "tap_operations" not in summary or not summary.tap_operations.any():
        return []
    counts = (f"{row.policy} {row.tap_operations:,.0f}" for row in summary.itertuples())
    return [f"The tap changers wear by each step that they move: {listing(counts)}."]


def _span(values: pd.Series, form: str) -> str:
    low, high = (form.format(value) for value in (values.min(), values.max()))
    return low if low == high else f"{low} to {high}"


def _controlled(results: Results | SweepResults) -> set[str]:
    """The names of the policies other than `none`."""
    tables = results.metadata["scenario"]["policy"]
    return {table["name"] for table in tables if table["kind"] != "none"}


def run_findings(results: Results) -> list[str]:
    summary = results.summary
    controlled = summary[summary.policy.isin(_controlled(results)) & summary.saving_pct.notna()]
    sentences = grid_findings(results) + _unbalance(summary) + _hot_spot(summary) + _taps(summary)
    if not len(controlled):
        return sentences
    ranked = controlled.sort_values("saving_pct", ascending=False)
    savings = (f"{row.policy} {row.saving_pct:.1f}%" for row in ranked.itertuples())
    saving = f"Against no control, the saving on the bill is: {listing(savings)}."
    peak = f"The fleet's peak changes by {_span(ranked.peak_change_pct, '{:+z.0f}%')}."
    if "saving_shift_pct" in summary:
        less = ranked.saving_pct - ranked.saving_shift_pct
        saving += (
            f" Of that, {_span(ranked.saving_shift_pct, '{:.1f}')} points come from shifting to "
            f"cheaper hours, and {_span(less, '{:.1f}')} from using less."
        )
    return [*sentences, saving, peak, *_surprises(ranked), *fairness(results)]


def _surprises(controlled: pd.DataFrame) -> list[str]:
    if "saving_planned_pct" not in controlled or controlled.saving_planned_pct.isna().all():
        return []
    sentences = [
        "Had all gone as expected at the start, the saving would have been "
        f"{_span(controlled.saving_planned_pct, '{:.1f}%')}."
    ]
    if controlled.overrides_pct.any():
        most = controlled.loc[controlled.overrides_pct.idxmax()]
        sentences.append(
            f"At the assumed override_rate, {_span(controlled.overrides_pct, '{:.0f}%')} of the "
            f"houses override. Most do under '{most.policy}', whose power exceeds that of no "
            f"control by up to {most.rebound_mw:.3g} MW."
        )
    return sentences


def sweep_findings(results: SweepResults) -> list[str]:
    table, count = results.intervals, sum(1 for _ in combinations(results))
    sentences = [
        f"{counted(count, 'combination')} of settings ran with "
        f"{counted(results.metadata['seeds'], 'seed')}."
    ]
    if failed := results.metadata["failed_cases"]:
        sentences.append(f"{failed:,} cases failed, and are left out.")
    if not len(table):
        return sentences
    safe = table[table.metric == "within_limits"].groupby("policy", sort=False)["mean"].mean()
    shares = (f"{policy} {share:.0%}" for policy, share in safe.items())
    sentences.append(f"The share of runs that stay within the limits is: {listing(shares)}.")
    bills = table[(table.metric == "energy_cost") & table.policy.isin(_controlled(results))]
    real = (bills.significant & (bills.difference < 0)).groupby(bills.policy, sort=False).all()
    if real.any():
        sentences.append(
            f"In every combination, the saving is more than noise for {_names(real.index[real])}."
        )
    if not real.all():
        sentences.append(f"No sure saving shows throughout for {_names(real.index[~real])}.")
    return sentences


def hosting_findings(results: HostingResults) -> list[str]:
    summary, keys = results.summary, results.metadata["scenario"]["hosting"]
    if results.metadata["fails_without_units"]:
        return [
            "The feeder is past its limits with no units at all, so it can host none: "
            f"{describe_violation(summary.iloc[0])}."
        ]
    most, least = summary.iloc[summary.units.argmax()], summary.iloc[summary.units.argmin()]
    first = (
        f"With {100 * keys['confidence']:g}% confidence, the feeder can take "
        f"{'' if most.limit_found else 'at least '}{most.units:,} units under '{most.policy}'"
    )
    first += (
        f", but only {least.units:,} under '{least.policy}'." if least.units < most.units else "."
    )
    if not least.limit_found:
        return [first]
    beyond = f"At {least.units + keys['resolution']:,} units under '{least.policy}'"
    return [first, f"{beyond}, {describe_violation(least)}."]
