"""The page that shows how well a fitted house does on days left out."""

import numpy as np

from ..report.figures.plots import Figure, Style, axes, packed, styles
from ..report.figures.thinning import extremes
from ..report.rendering import Page, Section
from ..report.tables import Cell, Table
from ..timeline.clock import DAY_S
from .doubts import POOR_ENERGY_PCT, POOR_FORECAST_C, is_poor
from .house_fit import HouseFit
from .house_text import MARK, error_sentences, sources

_POINTS = 6000
_ACCEPTABLE = (
    f"We accept up to {POOR_FORECAST_C:g} °C and {POOR_ENERGY_PCT:g}%. That is our own rule of "
    "thumb, and it does not test what an event sheds."
)


def entries_table(fit: HouseFit) -> Table:
    rows = [
        [Cell(key), Cell(f"{value!s:.60}"), Cell(by)] for key, (value, by) in fit.entries.items()
    ]
    return Table(["Key", "Value", "Source"], rows, text_columns=(0, 2))


def fit_page(fit: HouseFit, name: str) -> Page:
    style_of = styles(["measured", "fitted house"])
    figures = [f for i in range(len(fit.traces)) for f in _figures(fit, i, *style_of.values())]
    sections = [
        Section("Days left out", "Each day is shown by a fit that did not see it.", [], figures),
        Section("The house", tables=[entries_table(fit)], points=sources(fit)),
    ]
    found = [_verdict(fit), *error_sentences(fit), _ACCEPTABLE]
    return Page(name, MARK, found, sections, style_of, warnings=fit.remarks)


def _verdict(fit: HouseFit) -> str:
    if is_poor(fit.validation.errors):
        return "This house misses its record by too much to be used as it is."
    if not len(fit.validation.days):
        return "This house follows its record's indoor air. No whole day tested its energy."
    return "This house follows its record well enough for a study."


def _figures(fit: HouseFit, index: int, measured: Style, fitted: Style) -> list[Figure]:
    trace, validation = fit.traces[index], fit.validation
    ends, days = (t[t.trace == index] for t in (validation.forecasts, validation.days))
    kept = extremes(trace.indoor_c, _POINTS)
    air = [
        measured.line(packed(1000 * trace.wall_s[kept], "f8"), packed(trace.indoor_c[kept])),
        fitted.markers(packed(1000 * ends.wall_s, "f8"), packed(ends.forecast_c), 4),
    ]
    noons_ms = packed(1000 * DAY_S * (np.asarray(days.day) + 0.5), "f8")
    energy = [
        measured.markers(noons_ms, packed(days.moved_kwh)),
        fitted.markers(noons_ms, packed(days.needed_kwh)),
    ]
    title = f"{trace.name}: the indoor air, and its forecast from three hours before"
    return [
        Figure(title, air, axes("", "°C", type="date"), wide=True),
        Figure(f"{trace.name}: heat moved", energy, axes("", "kWh a day", type="date"), wide=True),
    ]
