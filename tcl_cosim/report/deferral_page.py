"""The report of a deferral study."""

import pandas as pd

from ..results.loading import DeferralResults
from .appendix import study_page
from .figures.plots import Figure, Style, axes, limit_line, listed, styles, text
from .findings.deferral import deferral_findings, more_is_worse, own_share, what_binds
from .findings.phrases import controlled_tables
from .rendering import Page, Section
from .tables import Cell, Table, number

_ENROLMENTS = {"own": "last_year_as_enrolled", "full": "last_year_fully_enrolled"}


def deferral_page(results: DeferralResults) -> Page:
    names = controlled_tables(results).index
    style_of = styles(names if len(names) else results.summary.policy)
    figures = [_needed(results, style_of), *_worst_day(results, style_of)]
    alerts = more_is_worse(results)
    found = [text for text in deferral_findings(results) if text not in alerts]
    sections = [
        Section("", figures=figures),
        Section("Year by year", tables=[shares_table(results), _how_long(results, style_of)]),
    ]
    return study_page(results, "deferral", found, sections, alerts, styles=style_of)


def shares_table(results: DeferralResults) -> Table:
    rows = [
        [Cell(policy), *(Cell(number(100 * share, ".0f%")) for share in own.enrolled_share)]
        for policy, own in results.summary.groupby("policy", sort=False)
    ]
    headers = ["Policy", *(f"Year\n{year}" for year in results.summary.year.unique())]
    note = "The least share of the homes that must enrol. – no share keeps the limits."
    return Table(headers, rows, note=note)


def _how_long(results: DeferralResults, style_of: dict[str, Style]) -> Table:
    checks, rows = results.checks.set_index(["policy", "enrolment", "year"]), []
    for row in results.policies[results.policies.policy.isin(style_of)].to_dict("records"):
        for enrolment, column in _ENROLMENTS.items():
            own, last = checks.loc[row["policy"]].loc[enrolment], row[column]
            share = own_share(results) if enrolment == "own" else 1
            price = own.reindex([last]).iloc[0]
            failed = own[~own.holds]
            binds = "nothing, up to the last year"
            if len(failed):
                binds = f"{what_binds(failed.iloc[0])} (weather: {failed.weather.iloc[0]})"
            texts = [f"{share:.0%}", number(last, ".0f"), number(price.events, ".1f")]
            texts += [number(price.discomfort_kh, ".1f"), number(price.overrides_pct, ".0f"), binds]
            rows.append([Cell(row["policy"]), *map(Cell, texts)])
    headers = ["Policy", "Enrolled", "Holds\nthrough year", "Events\na year", "Discomfort\nK·h"]
    headers += ["Homes that\noverride %", "What binds in the next year"]
    note = (
        "Events, discomfort and overrides are those of the enrolled, in the last year that holds."
    )
    return Table(headers, rows, "How long each holds", note, text_columns=(0, 6))


def _needed(results: DeferralResults, style_of: dict[str, Style]) -> Figure:
    data, last = [], int(results.summary.year.max())
    for name, style in style_of.items():
        own = results.summary[results.summary.policy == name]
        marker = {"symbol": style.symbol, "size": 9}
        line = style.line(own.year.tolist(), listed(100 * own.enrolled_share), marker=marker)
        data.append(line | {"mode": "lines+markers"})
    layout = axes("Year", "Homes enrolled, %", dtick=1 + last // 15, range=[-0.2, last + 0.2])
    layout["yaxis"]["range"] = [-4, 104]
    planned = 100 * own_share(results)
    layout["shapes"] = [limit_line(planned, f"planned {planned:.0f}%")]
    return Figure("The least enrolment. A line ends where none is enough", data, layout)


def _worst_day(results: DeferralResults, style_of: dict[str, Style]) -> list[Figure]:
    """In the last year in which the most policies are both needed and enough."""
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
        if len(own := days[days.policy == name]):
            label = f"{text(name)}, {own.enrolled_share.iloc[0]:.0%}"
            data.append(style.line(hours, listed(own.loading_pct), name=label))
    watched = results.metadata["watched"] or {}
    levels = watched.get("loading_limits_pct") or [results.metadata["limits"]["loading_limit_pct"]]
    layout = axes("Hour of the day", "Watched loading, %", dtick=3)
    layout["shapes"] = [limit_line(levels[0], f"limit {levels[0]:g}")]
    day = f"{wall.iloc[0].day} {wall.iloc[0]:%B}"
    return [Figure(f"The worst day of year {year}: {day}", data, layout)]
