"""The reports of a run, a sweep and a hosting search."""

from collections.abc import Callable
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, counted
from ..results.folder import REPORT, write_atomically
from ..results.loading import HostingResults, Results, StoredResults, SweepResults
from . import findings, tables
from .case_study import case_study_page
from .closing import closing_sections
from .over_feeder import FeederView
from .over_time import time_figures
from .page import Page, Section, render
from .plots import Figure, Style, axes, limit_line, listed, styles, text

_MOST_COMBINATIONS = 24
_TITLES = {
    "saving_pct": ("Saving on the bill", "%"),
    "peak_mw": ("Peak of the air conditioners", "MW"),
    "vm_min_pu": ("Lowest voltage", "pu"),
    "line_loading_max_pct": ("Highest line loading", "%"),
    "trafo_loading_max_pct": ("Highest transformer loading", "%"),
    "violation_hours": ("Time past a limit", "hours"),
    "discomfort_kh": ("Discomfort", "K·h too warm, per house"),
}


def write_report(results: StoredResults) -> Path:
    pages: dict[str, Callable[[Any], Page]] = {
        "run": _run_page,
        "sweep": _sweep_page,
        "hosting": _hosting_page,
        "case-study": case_study_page,
    }
    path = results.folder / REPORT
    try:
        write_atomically(path, render(pages[results.metadata["kind"]](results)))
    except (KeyError, AttributeError, IndexError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(
            f"the files in {results.folder} are not as they were written ({error!r:.100}). "
            "Restore them, or run again."
        ) from error
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}. Check its folder.") from None
    return path


def _page(
    results: StoredResults, kind: str, found: list[str], sections: list[Section], **rest: Any
) -> Page:
    title, scenario = f"{results.metadata['source']}: {kind}", results.metadata["scenario"]
    if count := len(results.warnings):
        found = [*found, f"Please read the {counted(count, 'warning')} at the end."]
    return Page(title, scenario["description"], found, sections + closing_sections(results), **rest)


def _run_page(results: Results) -> Page:
    style_of = styles(results.summary.policy)
    feeder = FeederView(results, style_of)
    drawn = (
        "" if feeder.own_coordinates else "The feeder has no coordinates, so this is a diagram. "
    )
    sections = [
        Section(
            "Comparison", tables=[tables.comparison(results), tables.comparison(results, False)]
        ),
        Section(
            "Over time", "Drag to zoom all of these together.", [], time_figures(results, style_of)
        ),
        Section(
            "Over the feeder",
            f"{drawn}Each bus and cell shows the voltage nearest a limit, or furthest past one.",
            figures=feeder.figures(),
        ),
        Section("Saving, comfort and grid stress", figures=_trade_offs(results, style_of)),
    ]
    if len(results.violations):
        sections.append(Section("Limits that were passed", tables=[tables.violations(results)]))
    found = findings.run_findings(results)
    stressed = results.summary.policy[results.summary.peak_mw.idxmax()]
    return _page(
        results,
        "policies compared",
        found,
        sections,
        styles=style_of,
        map_data=feeder.map_data(),
        chosen=stressed,
    )


def _limits(results: StoredResults, metric: str) -> dict[str, Any]:
    grid = results.metadata["scenario"]["grid"]
    swept = [key.casefold() for key in results.metadata.get("swept", ())]
    if metric == "vm_min_pu" and "grid.voltage_limits" not in swept:
        return {"shapes": [limit_line(grid["voltage_limits"][0], "limit")]}
    if "loading" in metric and "grid.loading_limit_pct" not in swept:
        return {"shapes": [limit_line(grid["loading_limit_pct"], "limit")]}
    return {}


def _trade_offs(results: Results, style_of: dict[str, Style]) -> list[Figure]:
    summary, figures = results.summary.set_index("policy"), []
    loading = max(
        ("line_loading_max_pct", "trafo_loading_max_pct"),
        key=summary.max(numeric_only=True).fillna(0).get,
    )
    for metric in ("discomfort_kh", "violation_hours", "vm_min_pu", loading):
        if summary[metric].notna().any():
            data = [
                style.markers(
                    listed([summary.saving_pct[name]]), listed([summary[metric][name]]), 13
                )
                for name, style in style_of.items()
            ]
            title, unit = _TITLES[metric]
            layout = axes("Saving on the bill, %", unit) | _limits(results, metric)
            figures.append(Figure(f"{title} against saving", data, layout))
    return figures


def _sweep_page(results: SweepResults) -> Page:
    style_of = styles(results.intervals.policy)
    shown = _MOST_COMBINATIONS
    figures = [f for metric in _TITLES for f in _interval_figure(results, style_of, metric)]
    sections = [
        Section("Means and their 95% intervals", figures=figures),
        Section("Differences from no control", tables=tables.sweep_tables(results, shown, True)),
        Section("Means", tables=tables.sweep_tables(results, shown, False)),
    ]
    return _page(results, "sweep", findings.sweep_findings(results), sections, styles=style_of)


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
    title, unit = _TITLES[metric]
    layout = axes(
        text(", ".join(keys)),
        unit,
        tickvals=list(range(len(ticks))),
        ticktext=ticks,
        showgrid=False,
        zeroline=False,
    )
    return (
        [Figure(title, data, layout | _limits(results, metric), wide=len(groups) > 4)]
        if data
        else []
    )


def _hosting_page(results: HostingResults) -> Page:
    summary, seeds = results.summary.set_index("policy"), results.seeds
    style_of, data = styles(summary.index), []
    for name, style in style_of.items():
        units, each = int(summary.units[name]), seeds.units[seeds.policy == name].tolist()
        bar = {"type": "bar", "orientation": "h", "marker": {"color": style.colour}, "width": 0.6}
        data.append(
            style.trace(
                x=[units], y=[style.index], text=[f"{units:,}"], insidetextanchor="start", **bar
            )
        )
        marker = {"symbol": "line-ns-open", "color": "#555555", "size": 14}
        data.append(style.markers(each, [style.index] * len(each), marker=marker))
    ticks = {"tickvals": list(range(len(style_of))), "ticktext": [*map(text, style_of)]}
    layout = axes("Units", "") | {"yaxis": ticks | {"autorange": "reversed", "zeroline": False}}
    layout |= {"showlegend": False, "barmode": "overlay", "height": 110 + 42 * len(style_of)}
    section = Section(
        "Capacity by policy",
        "A bar is the capacity at the stated confidence. Each tick is one seed's own capacity.",
        [tables.capacities(results)],
        [Figure("Hosting capacity", data, layout, wide=True)],
    )
    found = findings.hosting_findings(results)
    return _page(results, "hosting capacity", found, [section], styles=style_of)
