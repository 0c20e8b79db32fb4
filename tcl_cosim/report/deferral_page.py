"""The report of a deferral study, with a sentence for each policy that a manager can act on."""

from typing import Any

import pandas as pd

from ..errors import counted, listing
from ..results.loading import DeferralResults
from ..results.wording import describe_passing, describe_watched
from .appendix import study_page
from .figures.plots import Figure, Style, axes, limit_line, listed, styles, text
from .findings.phrases import controlled_tables, qualified
from .rendering import Page, Section
from .tables import Cell, TextTable, number

_ENROLMENTS = {"own": "last_year_as_enrolled", "full": "last_year_fully_enrolled"}


def deferral_page(results: DeferralResults) -> Page:
    names = controlled_tables(results).index
    style_of = styles(names if len(names) else results.summary.policy)
    figures = [_needed(results, style_of), *_worst_day(results, style_of)]
    alerts = _backfiring(results)
    found = [text for text in deferral_findings(results) if text not in alerts]
    sections = [
        Section("", figures=figures),
        Section("Year by year", tables=[shares_table(results), _how_long(results, style_of)]),
    ]
    return study_page(results, "deferral", found, sections, alerts, styles=style_of)


def shares_table(results: DeferralResults) -> TextTable:
    rows = [
        [Cell(policy), *(Cell(number(100 * share, ".0f%")) for share in years.enrolled_share)]
        for policy, years in results.summary.groupby("policy", sort=False)
    ]
    headers = ["Policy", *(f"Year\n{year}" for year in results.summary.year.unique())]
    note = "The least share of the homes that must enrol. – no share keeps the limits."
    return TextTable(headers, rows, note=note)


def _how_long(results: DeferralResults, style_of: dict[str, Style]) -> TextTable:
    checks, rows = results.checks.set_index(["policy", "enrolment", "year"]), []
    for row in results.policies[results.policies.policy.isin(style_of)].to_dict("records"):
        for enrolment, column in _ENROLMENTS.items():
            years, last = checks.loc[row["policy"]].loc[enrolment], row[column]
            share = _planned_share(results) if enrolment == "own" else 1
            price = years.reindex([last]).iloc[0]
            failed = years[~years.holds]
            binds = "nothing, up to the last year"
            if len(failed):
                binds = f"{_what_binds(failed.iloc[0])} (weather: {failed.weather.iloc[0]})"
            texts = [f"{share:.0%}", number(last, ".0f"), number(price.events, ".1f")]
            texts += [number(price.discomfort_kh, ".1f"), number(price.overrides_pct, ".0f"), binds]
            rows.append([Cell(row["policy"]), *map(Cell, texts)])
    headers = ["Policy", "Enrolled", "Holds\nthrough year", "Events\na year", "Discomfort\nK·h"]
    headers += ["Homes that\noverride %", "What binds in the next year"]
    note = (
        "Events, discomfort and overrides are those of the enrolled, in the last year that holds."
    )
    return TextTable(headers, rows, "How long each holds", note, text_columns=(0, 6))


def _needed(results: DeferralResults, style_of: dict[str, Style]) -> Figure:
    data, last = [], int(results.summary.year.max())
    for name, style in style_of.items():
        years = results.summary[results.summary.policy == name]
        marker = {"symbol": style.symbol, "size": 9}
        line = style.line(years.year.tolist(), listed(100 * years.enrolled_share), marker=marker)
        data.append(line | {"mode": "lines+markers"})
    layout = axes("Year", "Homes enrolled, %", dtick=1 + last // 15, range=[-0.2, last + 0.2])
    layout["yaxis"]["range"] = [-4, 104]
    planned = 100 * _planned_share(results)
    layout["shapes"] = [limit_line(planned, f"planned {planned:.0f}%")]
    return Figure("The least enrolment. A line ends where none is enough", data, layout)


def _worst_day(results: DeferralResults, style_of: dict[str, Style]) -> list[Figure]:
    """The worst day of the last year in which the most policies are both needed and enough."""
    summary, days = results.summary, results.worst_days.dropna(subset="uncontrolled_pct")
    counts = (summary.enrolled_share > 0).groupby(summary.year).sum()
    lost = summary.year[summary.enrolled_share.isna()]
    year = counts[::-1].idxmax() if counts.any() or not len(lost) else lost.min()
    if not len(days := days[days.year == year]):
        return []
    first = days[days.policy == days.policy.iloc[0]]
    wall = first.time.dt.tz_localize(None)
    hours = listed((wall - wall.dt.normalize()) / pd.Timedelta(hours=1))
    line = {"color": "#222222", "width": 2}
    data = [{"x": hours, "y": listed(first.uncontrolled_pct), "name": "no programme", "line": line}]
    data[0]["mode"] = "lines"
    for name, style in style_of.items():
        if len(steps := days[days.policy == name]):
            label = f"{text(name)}, {steps.enrolled_share.iloc[0]:.0%}"
            data.append(style.line(hours, listed(steps.loading_pct), name=label))
    watched = results.metadata["watched"] or {}
    levels = watched.get("loading_limits_pct") or [results.metadata["limits"]["loading_limit_pct"]]
    layout = axes("Hour of the day", "Watched loading, %", dtick=3)
    layout["shapes"] = [limit_line(levels[0], f"limit {levels[0]:g}")]
    day = f"{wall.iloc[0].day} {wall.iloc[0]:%B}"
    return [Figure(f"The worst day of year {year}: {day}", data, layout)]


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
    return [*sentences, *_backfiring(results), _conditions(results)]


def _backfiring(results: DeferralResults) -> list[str]:
    each = (_more_is_worse(results, policy) for policy in controlled_tables(results).index)
    return list(filter(None, each))


def _planned_share(results: DeferralResults) -> float:
    """The share of homes that the scenario enrols, among the ensembles that enrol any."""
    metadata = results.metadata
    names = [table["name"] for table in metadata["scenario"]["ensemble"] if table["enrolled_share"]]
    return float(
        sum(metadata["enrolled"][n] for n in names) / sum(metadata["units"][n] for n in names)
    )


def _of_policy(results: DeferralResults, row: dict[str, Any]) -> str:
    policy, last = row["policy"], results.metadata["scenario"]["deferral"]["years"]
    needed = results.summary[results.summary.policy == policy].set_index("year")
    held = needed[needed.enrolled_share.notna().cummin()]
    last_held, share = row["last_year_as_enrolled"], f"the planned {_planned_share(results):.0%}"
    as_planned = (
        f"{share} holds {_through(last_held, last)}"
        if pd.notna(last_held)
        else f"{share} is not enough"
    )
    if pd.isna(last_held) and (needed.enrolled_share.iloc[0] <= _planned_share(results)):
        as_planned = f"{share} passes a limit even in year 0"
    if not len(held):
        return f"'{policy}' cannot keep the limits at any enrolment, even in year 0."
    if not held.enrolled_share.any():
        gain = "is not needed" if len(held) == len(needed) else "gains no year at any enrolment"
        return f"'{policy}' {gain}; {as_planned}."
    final = held.iloc[-1]
    price = f"{round(final.events, 1):g} event{'s' * bool(final.events != 1)} a year"
    if pd.notna(final.discomfort_kh):
        price += f" and {final.discomfort_kh:.1f} K·h of discomfort a home"
    price += f", with {final.overrides_pct:.0f}% overriding" * bool(final.overrides_pct > 0)
    return (
        f"'{policy}' keeps the limits {_through(held.index[-1], last)} if "
        f"{final.enrolled_share:.0%} of the homes enrol by then, at {price}; {as_planned}."
    )


def _through(year: float, last: int) -> str:
    return f"through year {year:.0f}" + " at least" * bool(year == last)


def _more_is_worse(results: DeferralResults, policy: str) -> str:
    """A warning if full enrolment fails in a year in which less holds."""
    needed, checks = results.summary.query("policy == @policy"), results.checks
    full = checks[(checks.policy == policy) & (checks.enrolment == "full") & ~checks.holds]
    if not len(worse := full[full.year.isin(needed.year[needed.enrolled_share.notna()])]):
        return ""
    first = worse.iloc[0]
    return (
        f"Under '{policy}', more enrolment can make things worse. With every home enrolled it "
        f"fails in year{'s' * (len(worse) > 1)} {listing(worse.year)}, where fewer hold: "
        f"{_what_binds(first)}."
    )


def _what_binds(row: Any) -> str:
    when = f"at {row['worst_time']:%H:%M} on {row['worst_time'].day} {row['worst_time']:%B}"
    if row["violation"] == "no convergence":
        return f"the power flow does not converge {when}"
    return f"{describe_passing(row)}, {when}"


def _conditions(results: DeferralResults) -> str:
    keys = results.metadata["scenario"]["deferral"]
    weathers = len(results.metadata["weather_years"])
    growth = f"The load grows by {keys['growth_pct']:g}% a year"
    growth += f", and the fleet by {keys['units_growth_pct']:g}%" * bool(keys["units_growth_pct"])
    weather = f"over {weathers} weather years, and covers no weather beyond those"
    if weathers == 1:
        weather = "with one weather series, so it leaves the weather out"
    return (
        f"{growth}. The confidence is {100 * keys['confidence']:g}% for each year on its own, from "
        f"{counted(keys['seeds'], 'trial')} {weather}."
    )
