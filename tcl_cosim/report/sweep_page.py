"""The report of a sweep."""

from itertools import islice

import numpy as np

from ..results.loading import SweepResults
from . import tables
from .appendix import study_page
from .figures.frontiers import frontiers
from .figures.plots import Figure, Style, axes, listed, styles, text
from .figures.trade_offs import TITLES, limit_lines
from .findings.batch import sweep_findings
from .impacts_section import impacts_section
from .rendering import Page, Section

_MOST_COMBINATIONS = 24
_WATCHED = {"watched_loading_max_pct": ("Highest watched loading", "%")}
_OVERRIDES = {"overrides_pct": ("Houses that overrode", "%")}


def sweep_page(results: SweepResults) -> Page:
    style_of = styles(results.intervals.policy)
    shown = _MOST_COMBINATIONS
    metrics = [*TITLES, *["overrides_pct"] * tables.is_uncertain(results)]
    metrics = [*_WATCHED] * bool(results.metadata.get("watched")) + metrics
    figures = [f for metric in metrics for f in _interval_figure(results, style_of, metric)]
    sections = [
        Section("Means and their 95% intervals", figures=figures),
        Section("Differences from no control", tables=tables.sweep_tables(results, shown, True)),
        *impacts_section(results, style_of),
        Section("Means", tables=tables.sweep_tables(results, shown, False)),
    ]
    if chances := tables.chances(results, shown):
        note = "That a run passes a limit at any step. The intervals are exact binomial ones."
        sections.insert(1, Section("Chance of a violation", note, tables=chances))
    if drawn := frontiers(results, style_of):
        note = "Each line is one policy as γ varies. Compare policies at the same saving."
        sections.insert(0, Section("Frontiers", note, figures=drawn))
    return study_page(results, "sweep", sweep_findings(results), sections, styles=style_of)


def _interval_figure(
    results: SweepResults, style_of: dict[str, Style], metric: str
) -> list[Figure]:
    groups = [rows for _, rows in islice(tables.combinations(results), _MOST_COMBINATIONS)]
    keys, data = results.metadata["swept"], []
    for name, style in style_of.items():
        picked = [rows[(rows.policy == name) & (rows.metric == metric)] for rows in groups]
        mean, high = (np.array([p[c].max() for p in picked], dtype=float) for c in ("mean", "high"))
        if np.isfinite(mean).any():
            x = np.arange(len(groups)) + 0.7 * ((style.index + 0.5) / len(style_of) - 0.5)
            bars = {
                "array": listed(high - mean),
                "color": style.colour,
                "thickness": 1.5,
                "width": 4,
            }
            data.append(style.markers(listed(x), listed(mean), 8, error_y=bars, hoverinfo="y+name"))
    ticks = ["<br>".join(text(f"{rows[key].iloc[0]!s:.24}") for key in keys) for rows in groups]
    title, unit = (TITLES | _OVERRIDES | _WATCHED)[metric]
    layout = axes(
        text(", ".join(keys)),
        unit,
        tickvals=list(range(len(ticks))),
        ticktext=ticks,
        showgrid=False,
        zeroline=False,
    )
    return (
        [Figure(title, data, layout | limit_lines(results, metric), wide=len(groups) > 4)]
        if data
        else []
    )
