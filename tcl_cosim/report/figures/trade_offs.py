"""Figures that set one metric of the summary against another."""

from typing import Any

from ...results.loading import Results, StoredResults
from .plots import Figure, Style, axes, limit_line, listed

TITLES = {
    "saving_pct": ("Saving on the bill", "%"),
    "import_peak_mw": ("Peak of the feeder", "MW"),
    "peak_mw": ("Peak of the fleet", "MW"),
    "vm_min_pu": ("Lowest voltage", "pu"),
    "line_loading_max_pct": ("Highest line loading", "%"),
    "trafo_loading_max_pct": ("Highest transformer loading", "%"),
    "violation_hours": ("Time past a limit", "hours"),
    "deviation_rms_c": ("RMS deviation from the setpoint", "°C"),
    "discomfort_kh": ("Discomfort", "K·h per house"),
}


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
    comfort = "deviation_rms_c", "discomfort_kh"
    for metric in (*comfort, "import_peak_mw", "violation_hours", "vm_min_pu", loading):
        if summary[metric].notna().any():
            data = [
                style.markers(
                    listed([summary.saving_pct[name]]), listed([summary[metric][name]]), 13
                )
                for name, style in style_of.items()
            ]
            title, unit = TITLES[metric]
            layout = axes("Saving on the bill, %", unit) | limit_lines(results, metric)
            figures.append(Figure(f"{title} against saving", data, layout))
    return figures
