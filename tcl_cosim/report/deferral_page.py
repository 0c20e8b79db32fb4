"""The report of a deferral study, which opens with what a manager must decide."""

import pandas as pd

from ..results.loading import DeferralResults
from .appendix import study_page
from .comfort import comfort_metrics
from .figures.plots import Figure, Style, axes, limit_line, listed, styles, text
from .findings.deferral import (
    extreme_weather,
    findings_by_topic,
    planned_share,
    what_binds,
)
from .findings.phrases import controlled_tables
from .rendering import Page, Section
from .tables import Cell, TextTable, metric_text, number

_ENROLMENTS = {"own": "last_year_as_enrolled", "full": "last_year_fully_enrolled"}
_NEED = {"excess_mw": ("MW", ".3g"), "excess_mwh": ("MWh", ".3g"), "hours": ("hours", ".3g")}
_COMFORT = {"discomfort_kh": "Discomfort\nK·h", "cold_draw_pct": "Cold draws\n%"}
_MONEY = {
    "years_deferred": ("Years\ndeferred", ".0f"),
    "enrolled_homes": ("Homes", ",.0f"),
    "benefit": ("Benefit", ",.0f"),
    "cost": ("Cost", ",.0f"),
    "benefit_cost_ratio": ("Benefit\nover cost", ".2f"),
    "break_even_incentive": ("Break-even\nincentive", ",.2f"),
}


def deferral_page(results: DeferralResults) -> Page:
    names = controlled_tables(results).index
    style_of = styles(names if len(names) else results.summary.policy)
    figures = [_needed(results, style_of), *_worst_day(results, style_of)]
    found = findings_by_topic(results)
    by_year = [*_need(results), shares_table(results), _how_long(results, style_of)]
    sections = [
        Section("", figures=figures, tables=_money(results)),
        Section("Year by year", tables=by_year),
    ]
    top = found.answers + found.basis
    return study_page(results, "deferral", top, sections, found.backfiring, styles=style_of)


def shares_table(results: DeferralResults) -> TextTable:
    def cell(homes: float, share: float) -> Cell:
        pct = number(100 * share, ".0f%")
        return Cell(pct if pd.isna(homes) else f"{homes:,.0f} ({pct})" if homes else "0")

    rows = [
        [Cell(policy), *map(cell, years.enrolled_homes, years.enrolled_share)]
        for policy, years in results.summary.groupby("policy", sort=False)
    ]
    note = "The fewest that keep the limits, and their share. – no enrolment does."
    return TextTable(["Policy", *_years(results)], rows, "Homes to enrol", note)


def _years(results: DeferralResults) -> list[str]:
    return [f"Year\n{year}" for year in results.summary.year.unique()]


def _need(results: DeferralResults) -> list[TextTable]:
    need = results.need
    if not len(need):
        return []
    several = len(results.metadata["weather_years"]) > 1
    rows = [
        [Cell(f"{weather}, {unit}" if several else unit)]
        + [Cell(number(round(value, 3), "g" if value >= 1000 else form)) for value in years[column]]
        for weather, years in need.groupby("weather", sort=False)
        for column, (unit, form) in _NEED.items()
        if several or weather == "1-in-2"
    ]
    note = "One weather year cannot tell usual weather from extreme."
    if several:
        note = f"1-in-2 is the median weather year, and 1-in-10 is {extreme_weather(results)}."
    title = "The need: how far the limits are passed with no programme"
    return [TextTable(["Weather" * several, *_years(results)], rows, title, note)]


def _money(results: DeferralResults) -> list[TextTable]:
    table, keys = results.economics, results.metadata["scenario"]["deferral"]
    rows = [
        [Cell(row["policy"]), *(Cell(number(row[key], form)) for key, (_, form) in _MONEY.items())]
        for row in table[table.policy.isin(controlled_tables(results).index)].to_dict("records")
    ]
    if not rows:
        return []
    note = (
        f"Present values in year 0, at {keys['discount_pct']:g}%. The upgrade costs "
        f"{keys['upgrade_cost']:,.0f}. A home costs {keys['enrolment_cost'] or 0:,g} to enrol, and "
        f"{keys['incentive'] or 0:,g} a year. No other cost or benefit is counted."
    )
    headers = ["Policy", *(header for header, _ in _MONEY.values())]
    return [TextTable(headers, rows, "The deferral that pays best", note)]


def _how_long(results: DeferralResults, style_of: dict[str, Style]) -> TextTable:
    checks, rows = results.checks.set_index(["policy", "enrolment", "year"]), []
    comfort = [name for name in comfort_metrics(results) if name in _COMFORT]
    for row in results.policies[results.policies.policy.isin(style_of)].to_dict("records"):
        for enrolment, column in _ENROLMENTS.items():
            years, last = checks.loc[row["policy"]].loc[enrolment], row[column]
            share = planned_share(results) if enrolment == "own" else 1
            price = years.reindex([last]).iloc[0]
            failed = years[~years.holds]
            binds = "nothing, up to the last year"
            if len(failed):
                binds = f"{what_binds(failed.iloc[0])} (weather: {failed.weather.iloc[0]})"
            texts = [f"{share:.0%}", number(last, ".0f"), number(price.events, ".1f")]
            texts += [
                *(number(price[name], ".1f") for name in comfort),
                metric_text(results, "overrides_pct", price),
                binds,
            ]
            rows.append([Cell(row["policy"]), *map(Cell, texts)])
    headers = ["Policy", "Enrolled", "Holds\nthrough year", "Events\na year"]
    headers += [
        *(_COMFORT[name] for name in comfort),
        "Homes that\noverride %",
        "What binds in the next year",
    ]
    note = "Events, comfort and overrides are those of the enrolled, in the last year that holds."
    return TextTable(headers, rows, "How long each holds", note, text_columns=(0, len(headers) - 1))


def _needed(results: DeferralResults, style_of: dict[str, Style]) -> Figure:
    data, last = [], int(results.summary.year.max())
    for name, style in style_of.items():
        years = results.summary[results.summary.policy == name]
        marker = {"symbol": style.symbol, "size": 9}
        line = style.line(years.year.tolist(), listed(100 * years.enrolled_share), marker=marker)
        data.append(line | {"mode": "lines+markers"})
    layout = axes("Year", "Homes enrolled, %", dtick=1 + last // 15, range=[-0.2, last + 0.2])
    layout["yaxis"]["range"] = [-4, 104]
    planned = 100 * planned_share(results)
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
