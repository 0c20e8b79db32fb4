"""A fitted house as a commented file, and as a page that shows how it does on days left out."""

import json
import textwrap
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...common.clock import DAY_S
from ...inputs.scenario.keys import HouseEnsemble
from ...report.figures.plots import Figure, Style, axes, extremes, packed, styles
from ...report.rendering import Page, Section
from ...report.tables import Cell, TextTable
from .entries import Entries
from .house_fit import POOR_ENERGY_PCT, POOR_FORECAST_C, HouseFit, is_poor

MARK = "Fitted by tcl-cosim"

_POINTS = 6000
_MOVED = {
    "cooling": "heat that the unit removed",
    "heating": "heat that the unit gave",
    "auto": "heat that the unit removed, less what it gave",
}
_ACCEPTABLE = (
    f"We accept up to {POOR_FORECAST_C:g} °C and {POOR_ENERGY_PCT:g}%. That is our own rule of "
    "thumb, and it does not test what an event sheds."
)


def error_sentences(fit: HouseFit) -> list[str]:
    errors = fit.validation.errors
    sentences = [
        f"On days left out, a three-hour forecast of the indoor air is {errors['forecast_c']:.2f} "
        f"°C off (RMS). Assuming no change would be {errors['unchanged_c']:.2f} °C off."
    ]
    if len(fit.validation.days):
        sentences.append(f"A day's energy is {errors['daily_energy_pct']:.1f}% off, on average.")
    return sentences


def sources(fit: HouseFit) -> list[str]:
    return [
        f"{trace.name}: {trace.known.sum() * trace.step_s / DAY_S:.1f} days, with "
        + ", ".join(f"{key} from '{column}'" for key, column in trace.read.items())
        + "."
        for trace in fit.traces
    ]


@dataclass(frozen=True)
class FitReport:
    """What any fit has to say. `notes` name its sources and its errors."""

    entries: Entries
    errors: dict[str, float]
    notes: list[str]
    warnings: list[str]
    page: Callable[[str], Page]


def house_report(fit: HouseFit) -> FitReport:
    notes, errors = [*sources(fit), *error_sentences(fit)], fit.validation.errors
    return FitReport(fit.entries, errors, notes, fit.warnings, partial(fit_page, fit))


def house_text(entries: Entries, notes: list[str], warnings: list[str]) -> str:
    opening = f'{MARK}. Use it in an ensemble, as house = "NAME OF THIS FILE".'
    lines = [*_comments([opening, *notes]), "", *_comments([f"Warning: {w}" for w in warnings])]
    for name, (value, source) in entries.items():
        meaning = _comments([HouseEnsemble.model_fields[name].description or ""])
        lines += ["", *meaning, f"{name} = {json.dumps(value)}  # {source}"]
    return "\n".join(lines) + "\n"


def _comments(texts: list[str]) -> list[str]:
    """No name from a file can end a comment."""
    safe = ("".join(c if c.isprintable() else " " for c in text) for text in texts)
    return [f"# {line}" for text in safe for line in textwrap.wrap(text, 98)]


def entries_table(entries: Entries) -> TextTable:
    rows = [[Cell(key), Cell(f"{value!s:.60}"), Cell(by)] for key, (value, by) in entries.items()]
    return TextTable(["Key", "Value", "Source"], rows, text_columns=(0, 2))


def fit_page(fit: HouseFit, name: str) -> Page:
    style_of = styles(["measured", "fitted house"])
    figures = [f for i in range(len(fit.traces)) for f in _figures(fit, i, *style_of.values())]
    sections = [
        Section("Days left out", "Each day is shown by a fit that did not see it.", [], figures),
        Section("The house", tables=[entries_table(fit.entries)], points=sources(fit)),
    ]
    found = [_verdict(fit), *error_sentences(fit), _ACCEPTABLE]
    return Page(name, MARK, found, sections, style_of, warnings=fit.warnings)


def _verdict(fit: HouseFit) -> str:
    if is_poor(fit.validation.errors):
        return "This house misses its record by too much to be used as it is."
    if not len(fit.validation.days):
        return "This house follows its record's indoor air. No whole day tested its energy."
    return "This house follows its record well enough for a study."


def _figures(fit: HouseFit, index: int, measured: Style, fitted: Style) -> list[Figure]:
    trace, validation = fit.traces[index], fit.validation
    ends, days = (t[t.trace == index] for t in (validation.forecasts, validation.days))
    mode, _ = fit.entries["mode"]
    kept = extremes(trace.indoor_c, _POINTS)
    air = [
        measured.line(packed(1000 * trace.wall_s[kept], "f8"), packed(trace.indoor_c[kept])),
        fitted.markers(packed(1000 * ends.wall_s, "f8"), packed(ends.forecast_c), 4),
    ]
    noons_ms = packed(1000 * DAY_S * (np.asarray(days.day) + 0.5), "f8")
    # A house that needs no unit can have heat to spare, but only a unit with two modes moves it.
    least_kwh = -np.inf if mode == "auto" else 0
    energy = [
        measured.markers(noons_ms, packed(days.moved_kwh)),
        fitted.markers(noons_ms, packed(np.maximum(days.needed_kwh, least_kwh))),
    ]
    title = f"{trace.name}: the indoor air, and its forecast from three hours before"
    moved = _MOVED[mode]
    return [
        Figure(title, air, axes("", "°C", type="date"), wide=True),
        Figure(f"{trace.name}: {moved}", energy, axes("", "kWh a day", type="date"), wide=True),
    ]
