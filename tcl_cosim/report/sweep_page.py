"""The report of a sweep."""

from itertools import islice

import numpy as np

from ..grid.limits import PER_STRESS
from ..results.loading import SweepResults
from . import tables
from .appendix import study_page
from .figures.frontiers import frontiers
from .figures.plots import Figure, Style, axes, listed, styles, text
from .figures.trade_offs import TITLES, limit_lines
from .findings.batch import sweep_findings
from .impacts_section import impacts_section
from .rendering import Page, Section

_MOST_COMBINATIONS, _FEW = 24, 3
_FRONTIERS = "Each line is one policy as γ varies. Compare policies at the same saving."
_CHANCE = "That a run passes a limit at any step. The intervals are exact binomial ones."
_WATCHED = {"watched_loading_max_pct": ("Highest watched loading", "%")}
_OVERRIDES = {"overrides_pct": ("Houses that overrode", "%")}


def sweep_page(results: SweepResults) -> Page:
    style_of, shown = styles(results.intervals.policy), _MOST_COMBINATIONS
    first = _deciding(results), "import_peak_mw"
    others = [*TITLES, *["overrides_pct"] * tables.is_uncertain(results)]
    figures = [
        [figure for metric in metrics for figure in _interval_figure(results, style_of, metric)]
        for metrics in (first, [name for name in others if name not in first])
    ]
    many = sum(1 for _ in islice(tables.combinations(results), _FEW + 1)) > _FEW
    differences, means = (tables.sweep_tables(results, shown, flag) for flag in (True, False))
    verdict, rest = sweep_findings(results)
    sections = [
        Section("", figures=figures[0]),
        Section("Frontiers", _FRONTIERS, figures=frontiers(results, style_of)),
        Section("Chance of a violation", _CHANCE, tables.chances(results, shown), folded=many),
        Section("Differences from no control", tables=differences, folded=many),
        *impacts_section(results, style_of),
        Section("Savings", points=rest),
        Section("Other means", tables=means, figures=figures[1], folded=True),
    ]
    sections.sort(key=lambda own: own.folded)
    failed = results.metadata["failed_cases"]
    alerts = [f"{failed:,} cases failed, and are left out."] * bool(failed)
    return study_page(results, "sweep", verdict, sections, alerts, styles=style_of)


def _deciding(results: SweepResults) -> str:
    """The metric that comes nearest its limit in any run, or furthest past it."""
    runs, limits = results.runs, results.metadata["limits"]
    if results.metadata["watched"] and runs[[*_WATCHED]].notna().any(axis=None):
        return next(iter(_WATCHED))
    worst = runs.reindex(columns=["vm_min_pu", "line_loading_max_pct", "trafo_loading_max_pct"])
    stress = (worst.max() - limits["loading_limit_pct"]) / PER_STRESS["overload"]
    below_pu = worst.vm_min_pu.min() - limits["voltage_limits"][0]
    stress["vm_min_pu"] = below_pu / PER_STRESS["undervoltage"]
    return str(stress.fillna(-np.inf).idxmax())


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
        [
            Figure(
                f"{title}: mean and 95% interval",
                data,
                layout | limit_lines(results, metric),
                wide=len(groups) > 4,
            )
        ]
        if data
        else []
    )
