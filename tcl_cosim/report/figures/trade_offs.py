"""What each policy's saving costs in comfort and in grid stress, in a run or over a sweep of γ."""

from itertools import islice
from typing import Any

import pandas as pd

from ...common.keys import fold
from ...control.keys import AIMS
from ...results.loading import Results, StoredResults, SweepResults
from ..comfort import comfort_metrics
from .plots import Figure, Style, axes, limit_line, listed, text

TITLES = {
    "saving_pct": ("Saving on the bill", "%"),
    "import_peak_mw": ("Peak of the feeder", "MW"),
    "peak_mw": ("Peak of the fleet", "MW"),
    "vm_min_pu": ("Lowest voltage", "pu"),
    "line_loading_max_pct": ("Highest line loading", "%"),
    "trafo_loading_max_pct": ("Highest transformer loading", "%"),
    "violation_hours": ("Time past a limit", "hours"),
}
COMFORT_TITLES = {
    "deviation_rms_c": ("RMS deviation from the setpoint", "°C"),
    "discomfort_kh": ("Discomfort", "K·h per house"),
    "cold_draw_pct": ("Hot water drawn too cold", "%"),
}

_MOST_SETTINGS = 6


def limit_lines(results: StoredResults, metric: str) -> dict[str, Any]:
    grid = results.metadata["limits"]
    swept = [key.casefold() for key in results.metadata.get("swept", ())]
    if metric == "watched_loading_max_pct" and "grid.loading_limit_pct" not in swept:
        levels = results.metadata["watched"]["loading_limits_pct"]
        return {"shapes": [limit_line(level, "limit") for level in levels[:1]]}
    if grid["vary"]:
        return {}
    if metric == "vm_min_pu" and "grid.voltage_limits" not in swept:
        return {"shapes": [limit_line(grid["voltage_limits"][0], "limit")]}
    if "loading" in metric and "grid.loading_limit_pct" not in swept:
        return {"shapes": [limit_line(grid["loading_limit_pct"], "limit")]}
    return {}


def trade_offs(results: Results, style_of: dict[str, Style]) -> list[Figure]:
    summary, figures = results.summary.set_index("policy"), []
    loading = max(
        ("line_loading_max_pct", "trafo_loading_max_pct"),
        key=summary.max(numeric_only=True).fillna(0).get,
    )
    comfort = comfort_metrics(results)
    for metric in (*comfort, "import_peak_mw", "violation_hours", "vm_min_pu", loading):
        if summary[metric].notna().any():
            data = [
                style.markers(
                    listed([summary.saving_pct[name]]), listed([summary[metric][name]]), 13
                )
                for name, style in style_of.items()
            ]
            title, unit = (TITLES | COMFORT_TITLES)[metric]
            layout = axes("Saving on the bill, %", unit) | limit_lines(results, metric)
            figures.append(Figure(f"{title} against saving", data, layout))
    return figures


def frontiers(results: SweepResults, style_of: dict[str, Style]) -> list[Figure]:
    """A figure for each metric and each setting of the other swept keys."""
    swept, table = results.metadata["swept"], results.intervals
    aims = [key for key in swept if fold(key.rpartition(".")[2]) in map(fold, AIMS)]
    others = [key for key in swept if key not in aims]
    if not aims or not len(table):
        return []
    figures, against = [], [*comfort_metrics(results), "peak_mw", "vm_min_pu"]
    for values, rows in islice(table.groupby(others) if others else [((), table)], _MOST_SETTINGS):
        setting = "".join(f", {key} = {v!s:.40}" for key, v in zip(others, values, strict=True))
        means = rows.pivot(index=["policy", *aims], columns="metric", values="mean")
        for metric in (name for name in against if name in means and means[name].notna().any()):
            data = [_frontier(style, means.loc[name], metric) for name, style in style_of.items()]
            title, unit = (TITLES | COMFORT_TITLES)[metric]
            layout = axes("Saving on the bill, %", unit) | limit_lines(results, metric)
            figures.append(Figure(f"{title} against saving{setting}", data, layout))
    return figures


def _frontier(style: Style, means: pd.DataFrame, metric: str) -> dict[str, object]:
    means = means.sort_values("saving_pct")
    labels = [
        text(", ".join(f"{key} = {value}" for key, value in point.items()))
        for point in means.index.to_frame().to_dict("records")
    ]
    x, y = listed(means.saving_pct), listed(means[metric])
    return style.line(x, y) | style.markers(x, y, 8, mode="lines+markers", hovertext=labels)
