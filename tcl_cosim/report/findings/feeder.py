"""What a run did to the feeder."""

import pandas as pd

from ...errors import counted, listing
from ...grid.hot_spot import HOTTEST_MODELLED_C, NORMAL_AGEING_C
from ...grid.limits import stress_in
from ...results.loading import Results
from ...results.wording import LIMIT_COLUMNS, describe_passing, describe_violation
from .phrases import but_not, names_of, qualified, span_of
from .watched import elsewhere_findings, made_worse, watched_findings

_SUSTAINED_MINUTES = 15


def grid_findings(results: Results) -> list[str]:
    summary, violations, elsewhere = results.summary, results.violations, []
    if results.metadata["watched"]:
        sentences, watched = watched_findings(results), violations.watched.astype(bool)
        whole = results.metadata["scenario"]["grid"]
        if whole["watch"] is not None or whole["ignore_existing"]:
            elsewhere = elsewhere_findings(violations[~watched])
        violations = violations[watched]
    else:
        sentences, elsewhere = [_verdict(summary)], made_worse(violations)
    sentences[0] = qualified(sentences[0], results)
    if len(violations):
        worst = _worst(violations)
        sentences.append(
            f"The worst violation is under '{worst.policy}': {describe_violation(worst)}."
        )
        sentences += _causes(violations) + _durations(violations, len(summary))
    return sentences + unsolved(summary) + elsewhere


def unsolved(summary: pd.DataFrame) -> list[str]:
    if not len(failed := summary.policy[summary.failed_steps > 0]):
        return []
    return [
        f"Under {names_of(failed)} the power flow has no solution in some steps, so the true "
        "extremes are worse than those shown."
    ]


def _verdict(summary: pd.DataFrame) -> str:
    within, past = summary.policy[summary.within_limits], summary.policy[~summary.within_limits]
    if not len(within):
        return "In this run, no policy keeps the feeder within its limits."
    return f"In this run, the feeder stays within its limits under {but_not(within, past)}."


def _causes(violations: pd.DataFrame) -> list[str]:
    """Which limits the feeder breaks by itself."""
    limit = LIMIT_COLUMNS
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
