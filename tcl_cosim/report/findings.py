"""The plain sentences that open a report, worked out from its data."""

from collections.abc import Iterable

import numpy as np

from ..errors import counted, listing
from ..grid.limits import PU_PER_STRESS
from ..results.loading import HostingResults, Results, SweepResults
from ..results.wording import describe_violation
from .tables import combinations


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
        scale = np.where(violations.violation == "overload", 100, PU_PER_STRESS)
        worst = violations.iloc[((violations.worst - violations.limit).abs() / scale).argmax()]
        sentences.append(
            f"The worst violation is under '{worst.policy}': {describe_violation(worst)}."
        )
    if len(failed := summary.policy[summary.failed_steps > 0]):
        sentences.append(
            f"Under {_names(failed)} the power flow has no solution in some steps, so the true "
            "extremes are worse than those shown."
        )
    return sentences


def _controlled(results: Results | SweepResults) -> set[str]:
    """The names of the policies other than `none`."""
    tables = results.metadata["scenario"]["policy"]
    return {table["name"] for table in tables if table["kind"] != "none"}


def run_findings(results: Results) -> list[str]:
    summary = results.summary
    controlled = summary[summary.policy.isin(_controlled(results)) & summary.saving_pct.notna()]
    if not len(controlled):
        return grid_findings(results)
    ranked = controlled.sort_values("saving_pct", ascending=False)
    savings = (f"{row.policy} {row.saving_pct:.1f}%" for row in ranked.itertuples())
    low, high = (f"{value:+.0f}%" for value in controlled.peak_change_pct.agg(["min", "max"]))
    return [
        *grid_findings(results),
        f"Against no control, the saving on the bill is: {listing(savings)}.",
        f"The air conditioners' peak changes by {low if low == high else f'{low} to {high}'}.",
    ]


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
