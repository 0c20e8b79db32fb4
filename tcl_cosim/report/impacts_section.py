"""The section on load impacts: each policy's mean event."""

import pandas as pd

from ..results.loading import Results, SweepResults
from .figures.plots import Figure, Style, axes, listed
from .rendering import Section
from .tables import Cell, TextTable, number

_TEXT = (
    "The fall in power against no control, for each enrolled home, in the mean event. Events are "
    "lined up by their first hour, and drawn at their median start. A policy with no start acts "
    "all day. A negative cut is load brought forward, or rebound. impacts.csv has every hour."
)
_HEADERS = (
    *("Policy", "Hours", "Mean cut\nduring, kW", "Deepest cut\nkW"),
    *("Largest rise\nbefore it, kW", "Largest rise\nafter it, kW"),
)


def impacts_section(results: Results | SweepResults, styles: dict[str, Style]) -> list[Section]:
    table, text = results.mean_event.dropna(subset="kw_per_home"), _TEXT
    if not len(table):
        return []
    if swept := results.metadata.get("swept"):
        table = table[(table[swept] == table[swept].iloc[0]).all(axis=1)]
        text += " This is the first combination."
    data, rows = [], []
    for name, event in table.groupby("policy", sort=False):
        line = styles[name].line(listed(event.hour + 0.5), listed(event.kw_per_home))
        if "high" in event:
            line["error_y"] = {"array": listed(event.high - event.kw_per_home), "thickness": 1}
        hours = [f"{hour % 24:02}:00 to {hour % 24 + 1:02}:00" for hour in event.hour]
        line |= {"hovertext": hours, "hovertemplate": "%{hovertext}: %{y:.2f} kW"}
        data.append(line | {"mode": "lines+markers", "marker": {"size": 5}})
        rows.append([Cell(name), *map(Cell, _figures(event))])
    apart = 3 if table.hour.max() - table.hour.min() < 24 else 6
    ticks = range(table.hour.min() // apart * apart, table.hour.max() + 2, apart)
    layout = axes("Hour of the day", "kW per home", tickvals=[*ticks], zeroline=False)
    layout["xaxis"]["ticktext"] = [f"{hour % 24:02}:00" for hour in ticks]
    figure = Figure("The mean event", data, layout, wide=True)
    return [Section("Load impacts", text, [TextTable([*_HEADERS], rows)], [figure])]


def _figures(event: pd.DataFrame) -> list[str]:
    cut_kw, during = event.kw_per_home.to_numpy(), event[event.period == "during"]
    deepest = cut_kw.argmax()
    rises_kw = (-part.min(initial=0) for part in (cut_kw[:deepest], cut_kw[deepest:]))
    hours = "–"
    if len(during):
        hours = f"{during.hour.min() % 24:02}:00 to {during.hour.max() % 24 + 1:02}:00"
    values = during.kw_per_home.mean(), cut_kw[deepest], *rises_kw
    return [hours, *(number(value, ".2f") for value in values)]
