"""The findings of a deferral study: a sentence for each policy that a manager can act on."""

from typing import Any

import pandas as pd

from ...errors import counted, listing
from ...results.loading import DeferralResults
from ...results.wording import describe_passing, describe_watched
from .phrases import controlled_tables, qualified


def deferral_findings(results: DeferralResults) -> list[str]:
    keys, watched = results.metadata["scenario"]["deferral"], results.metadata["watched"]
    subject, years = describe_watched(watched) if watched else "the feeder", results.policies
    first = years.first_year_past_limit.iloc[0]
    sentences = [f"With no programme, the limits of {subject} hold through year {keys['years']}."]
    if pd.notna(first):
        when = f"from year {first:.0f}" if first else "already, in year 0"
        sentences = [f"With no programme, the limits of {subject} are at risk {when}."]
    sentences[0] = qualified(sentences[0], results)
    acting = years[years.policy.isin(controlled_tables(results).index)]
    sentences += [_of_policy(results, row) for row in acting.to_dict("records")]
    return [*sentences, *more_is_worse(results), _conditions(results)]


def more_is_worse(results: DeferralResults) -> list[str]:
    each = (_more_is_worse(results, policy) for policy in controlled_tables(results).index)
    return list(filter(None, each))


def own_share(results: DeferralResults) -> float:
    """Among the ensembles that the scenario enrols at all."""
    metadata = results.metadata
    names = [table["name"] for table in metadata["scenario"]["ensemble"] if table["enrolled_share"]]
    return float(
        sum(metadata["enrolled"][n] for n in names) / sum(metadata["units"][n] for n in names)
    )


def _of_policy(results: DeferralResults, row: dict[str, Any]) -> str:
    policy, last = row["policy"], results.metadata["scenario"]["deferral"]["years"]
    needed = results.summary[results.summary.policy == policy].set_index("year")
    held = needed[needed.enrolled_share.notna().cummin()]
    own, share = row["last_year_as_enrolled"], f"the planned {own_share(results):.0%}"
    as_planned = (
        f"{share} holds {_through(own, last)}" if pd.notna(own) else f"{share} is not enough"
    )
    if pd.isna(own) and (needed.enrolled_share.iloc[0] <= own_share(results)):
        as_planned = f"{share} passes a limit even in year 0"
    if not len(held):
        return f"'{policy}' cannot keep the limits at any enrolment, even in year 0."
    if not held.enrolled_share.any():
        gain = "is not needed" if len(held) == len(needed) else "gains no year at any enrolment"
        return f"'{policy}' {gain}; {as_planned}."
    final = held.iloc[-1]
    price = f"{round(final.events, 1):g} event{'s' * bool(final.events != 1)} a year"
    price += f" and {final.discomfort_kh:.1f} K·h of discomfort a home" * pd.notna(
        final.discomfort_kh
    )
    price += f", with {final.overrides_pct:.0f}% overriding" * bool(final.overrides_pct > 0)
    return (
        f"'{policy}' keeps the limits {_through(held.index[-1], last)} if "
        f"{final.enrolled_share:.0%} of the homes enrol by then, at {price}; {as_planned}."
    )


def _through(year: float, last: int) -> str:
    return f"through year {year:.0f}" + " at least" * bool(year == last)


def _more_is_worse(results: DeferralResults, policy: str) -> str:
    """If full enrolment fails in a year in which less holds."""
    needed, checks = results.summary.query("policy == @policy"), results.checks
    full = checks[(checks.policy == policy) & (checks.enrolment == "full") & ~checks.holds]
    if not len(worse := full[full.year.isin(needed.year[needed.enrolled_share.notna()])]):
        return ""
    first = worse.iloc[0]
    return (
        f"Under '{policy}', more enrolment can make things worse. With every home enrolled it "
        f"fails in year{'s' * (len(worse) > 1)} {listing(worse.year)}, where fewer hold: "
        f"{what_binds(first)}."
    )


def what_binds(row: Any) -> str:
    when = f"at {row['worst_time']:%H:%M} on {row['worst_time'].day} {row['worst_time']:%B}"
    if row["violation"] == "no convergence":
        return f"the power flow does not converge {when}"
    return f"{describe_passing(row)}, {when}"


def _conditions(results: DeferralResults) -> str:
    keys, weathers = (
        results.metadata["scenario"]["deferral"],
        len(results.metadata["weather_years"]),
    )
    growth = f"The load grows by {keys['growth_pct']:g}% a year"
    growth += f", and the fleet by {keys['units_growth_pct']:g}%" * bool(keys["units_growth_pct"])
    weather = f"over {weathers} weather years, and covers no weather beyond those"
    if weathers == 1:
        weather = "with one weather series, so it leaves the weather out"
    return (
        f"{growth}. The confidence is {100 * keys['confidence']:g}% for each year on its own, from "
        f"{counted(keys['seeds'], 'trial')} {weather}."
    )
