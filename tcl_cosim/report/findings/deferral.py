"""A deferral study in sentences: what to do by when, whether it pays, and what that rests on."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from ...errors import counted, listing
from ...results.loading import DeferralResults
from ...results.wording import describe_passing, describe_watched, joined
from ..comfort import only_tanks
from ..deciding import leaves_limits_out
from .phrases import Findings, controlled_tables, qualified

_MOST_YEARS_NAMED = 4


@dataclass(frozen=True)
class DeferralFindings(Findings):
    """What to do by when, the policies that can be `backfiring`, and what it all rests on."""

    answers: list[str]
    backfiring: list[str]
    basis: list[str]


def deferral_findings(results: DeferralResults) -> list[str]:
    """The first deadline and the money come first, and what they rest on last."""
    return list(findings_by_topic(results))


def findings_by_topic(results: DeferralResults) -> DeferralFindings:
    acting = results.policies[results.policies.policy.isin(controlled_tables(results).index)]
    sentences = [_deadline(results), _money(results), _need(results)]
    sentences += [_of_policy(results, row) for row in acting.to_dict("records")]
    basis = [_confidence(results), _assumed(results)]
    return DeferralFindings(list(filter(None, sentences)), _backfiring(results), basis)


def _keys(results: DeferralResults) -> dict[str, Any]:
    return results.metadata["scenario"]["deferral"]


def _due(results: DeferralResults) -> int | None:
    """The year in which the upgrade is needed with no programme."""
    first = results.policies.first_year_past_limit.iloc[0]
    return int(first) if pd.notna(first) else None


def _held(results: DeferralResults, policy: str) -> pd.DataFrame:
    """A policy's rows of the summary by year, up to the first in which no share holds."""
    years = results.summary[results.summary.policy == policy].set_index("year")
    return years[years.enrolled_share.notna().cummin()]


def _best(results: DeferralResults) -> str | None:
    """Of the policies that gain a year: the one that pays best, or else lasts longest."""
    due, money = _due(results), results.economics.set_index("policy")
    merits = {}
    for policy in controlled_tables(results).index:
        if due in (held := _held(results, policy)).index:
            net = money.benefit[policy] - money.cost[policy] if len(money) else 0
            merits[policy] = net, len(held), -held.enrolled_share.sum()
    return max(merits, key=merits.__getitem__, default=None)


def describe_homes(row: Any) -> str:
    """A row of the summary as "120 homes (10%)". Early releases stored only the share."""
    share = f"{row['enrolled_share']:.0%}"
    if pd.isna(row["enrolled_homes"]):
        return f"{share} of the homes"
    return f"{counted(int(row['enrolled_homes']), 'home')} ({share})"


def _deadline(results: DeferralResults) -> str:
    watched, due, best = results.metadata["watched"], _due(results), _best(results)
    limits = f"the limits of {describe_watched(watched) if watched else 'the feeder'}"
    when = f"by year {due}" if due else "now, in year 0"
    if due is None:
        verdict = f"No programme is needed: {limits} hold through year {_keys(results)['years']}"
    elif best:
        homes = describe_homes(_held(results, best).loc[due])
        verdict = f"To keep {limits}, upgrade or enrol {homes} in '{best}' {when}"
        if len(money := results.economics.set_index("policy")):
            verdict = f"Enrol {homes} in '{best}' {when}, to keep {limits} and put off the upgrade"
            if not money.years_deferred[best]:
                verdict = f"Upgrade {when}: {homes} in '{best}' would keep {limits}, but not pay"
    else:
        cause = "no enrolment keeps" if len(controlled_tables(results)) else "the load passes"
        verdict = f"Upgrade {when}, when {cause} {limits}"
    basis = f"year 0 is the load of the season {_season(results)}, tried in {_weather(results)}"
    return qualified(f"{verdict}; {basis}.", results)


def _season(results: DeferralResults) -> str:
    time = results.metadata["scenario"]["time"]
    first = pd.Timestamp(time["start"])
    # Summer time may end on the way, and add an hour.
    last = first + pd.Timedelta(hours=max(time["hours"] - 1.01, 0))
    end = f"{last.day} {last:%B %Y}"
    if first.date() == last.date():
        return f"of one day, {end}"
    same = (first.year == last.year) + (f"{first:%Y%m}" == f"{last:%Y%m}")
    start = " ".join([str(first.day), f"{first:%B}", str(first.year)][: 3 - same])
    return f"{start} to {end}"


def _weather(results: DeferralResults) -> str:
    labels = results.metadata["weather_years"]
    if not _keys(results)["weather"]:
        file = (results.metadata["scenario"]["weather"] or {}).get("file")
        return f"the weather of {file}" if file else "its own weather alone"
    if len(labels) == 1:
        return f"the weather of {labels[0]}"
    file = labels[0].partition(", ")[0] + ", "
    in_one_file = all(label.startswith(file) for label in labels)
    names = [label.removeprefix(file) for label in labels] if in_one_file else labels
    named = joined(names) if len(names) <= _MOST_YEARS_NAMED else f"{names[0]} to {names[-1]}"
    return f"{len(names)} weather years ({named})"


def _money(results: DeferralResults) -> str:
    if not (len(results.economics) and (best := _best(results))):
        return ""
    row, keys = results.economics.set_index("policy").loc[best], _keys(results)
    incentive = f"{keys['incentive'] or 0:,g}"
    if not row.years_deferred:
        most = results.economics.break_even_incentive.max()
        if not most > 0:
            return (
                "Even with no incentive, enrolling costs more than putting off the upgrade saves."
            )
        return (
            f"Putting off the upgrade saves less than the programme costs. It would break even at "
            f"an incentive of {most:,.2f} a home and year, against your {incentive}."
        )
    years, due = int(row.years_deferred), _due(results) or 0
    at_least = " at least" * (due + years > keys["years"])
    return (
        f"It pays: putting off the upgrade by {counted(years, 'year')}{at_least}, to year "
        f"{due + years}, is worth {row.benefit:,.0f} and costs {row.cost:,.0f} in present value, "
        f"with up to {counted(int(row.enrolled_homes), 'home')}. It breaks even at an incentive of "
        f"{row.break_even_incentive:,.0f} a home and year, against your {incentive}."
    )


def _need(results: DeferralResults) -> str:
    due, need = _due(results), results.need
    rows = need[need.year == due].dropna(subset="excess_mw")
    if not (rows.hours > 0).any():
        return ""
    usual = "usual weather" if len(rows) > 1 else "this weather"
    words = {"1-in-2": usual, "1-in-10": extreme_weather(results)}
    parts = [
        f"{row.excess_mw:.2g} MW, for {row.hours:.3g} h, in {words[str(row.weather)]}"
        if row.hours
        else f"nothing in {words[str(row.weather)]}"
        for row in rows.itertuples()
    ]
    return f"With no programme, the need in year {due} is {', and '.join(parts)}."


def extreme_weather(results: DeferralResults) -> str:
    """What 1-in-10 stands for."""
    years = len(results.metadata["weather_years"])
    return "1-in-10 weather" if years >= 10 else f"the harshest of the {years} years"


def planned_share(results: DeferralResults) -> float:
    """The share of homes that the scenario enrols, among the ensembles that enrol any."""
    metadata = results.metadata
    names = [table["name"] for table in _enrolling(results)]
    return float(
        sum(metadata["enrolled"][n] for n in names) / sum(metadata["units"][n] for n in names)
    )


def _enrolling(results: DeferralResults) -> list[dict[str, Any]]:
    return [table for table in results.metadata["scenario"]["ensemble"] if table["enrolled_share"]]


def _of_policy(results: DeferralResults, row: dict[str, Any]) -> str:
    policy, last, held = row["policy"], _keys(results)["years"], _held(results, row["policy"])
    last_held, share = row["last_year_as_enrolled"], f"the planned {planned_share(results):.0%}"
    if not len(held):
        return f"'{policy}' cannot keep the limits at any enrolment, even in year 0."
    as_planned = f"{share} passes a limit even in year 0"
    if pd.notna(last_held):
        as_planned = f"{share} holds {_through(last_held, last)}"
    if not len(needed := held[held.enrolled_share > 0]):
        gain = "is not needed" if held.index[-1] == last else "gains no year at any enrolment"
        return f"'{policy}' {gain}; {as_planned}."
    ends = needed.iloc[[0, -1][: len(needed)]]
    steps = " and ".join(f"{describe_homes(at)} in year {year}" for year, at in ends.iterrows())
    final = ends.iloc[-1]
    price = f"{round(final.events, 1):g} event{'s' * bool(final.events != 1)} a year"
    if pd.notna(final.discomfort_kh) and not only_tanks(results):
        price += f" and {final.discomfort_kh:.1f} K·h of discomfort a home"
    if pd.notna(final.cold_draw_pct):
        price += f" and {final.cold_draw_pct:.1f}% of the hot water too cold around them"
    after = "; no share holds after that" * bool(held.index[-1] < last)
    return f"'{policy}' needs {steps}, with {price} by then{after}. T{as_planned[1:]}."


def _through(year: float, last: int) -> str:
    return f"through year {year:.0f}" + " at least" * bool(year == last)


def _backfiring(results: DeferralResults) -> list[str]:
    """A warning for each policy that fails with every home, in a year in which fewer hold."""
    found, checks = [], results.checks.query("enrolment == 'full' and not holds")
    for policy in controlled_tables(results).index:
        held = results.summary.query("policy == @policy").dropna(subset="enrolled_share")
        if len(worse := checks[(checks.policy == policy) & checks.year.isin(held.year)]):
            found.append(
                f"Under '{policy}', more enrolment can make things worse. With every home enrolled "
                f"it fails in year{'s' * (len(worse) > 1)} {listing(worse.year)}, where fewer "
                f"hold: {what_binds(worse.iloc[0])}."
            )
    return found


def what_binds(row: Any) -> str:
    when = f"at {row['worst_time']:%H:%M} on {row['worst_time'].day} {row['worst_time']:%B}"
    if row["violation"] == "no convergence":
        return f"the power flow does not converge {when}"
    return f"{describe_passing(row)}, {when}"


def _confidence(results: DeferralResults) -> str:
    keys, years = _keys(results), len(results.metadata["weather_years"])
    weather = "No other weather was tried: list more years in deferral.weather."
    if years > 1:
        weather = f"One year in {years + 1} is harsher than all {years}, and is not covered."
    trials = counted(keys["seeds"], "trial")
    if not len(rows := results.summary.dropna(subset="confidence")):
        return f"This rests on {trials} for each year. {weather}"
    row = rows.iloc[0]
    return (
        f"On {trials}, the chance that a season in this weather keeps the limits as stated is "
        f"{int(100 * row.confidence + 1e-9)}%, with a 95% interval of "
        f"{int(100 * row.confidence_low)} to {row.confidence_high:.0%}. {weather}"
    )


def _assumed(results: DeferralResults) -> str:
    keys, tables = _keys(results), _enrolling(results)
    rates = keys["growth_pct"]
    rates = rates[: keys["years"]] or [0] if isinstance(rates, list) else [rates]
    parts = [f"the load grows by {_span(rates)}% a year"]
    if keys["units_growth_pct"]:
        parts.append(f"the fleet grows by {keys['units_growth_pct']:g}%")
    if len(controlled_tables(results)):
        offline = [100 * table["offline_share"] for table in tables]
        overrides = [table["override_rate"] for table in tables]
        parts.append(f"{_span(offline)}% of the enrolled units are offline")
        parts.append(
            f"a home overrides {_span(overrides)} times for each K·h of discomfort"
            if any(overrides)
            else "overrides are not modelled"
        )
    unjudged = " The feeder's other limits are not judged, and may be passed sooner."
    return f"Assumed: {joined(parts)}." + unjudged * leaves_limits_out(results)


def _span(values: list[float]) -> str:
    return " to ".join(dict.fromkeys(f"{value:.3g}" for value in (min(values), max(values))))
