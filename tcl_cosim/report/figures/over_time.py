"""A run's figures over time."""

from typing import Any

import numpy as np
import pandas as pd

from ...basics.arrays import Array
from ...results.loading import Results, limits_of
from ...results.wording import describe_watched
from .plots import Figure, Style, axes, limit_line, packed
from .thinning import extremes

_POINTS = 20_000  # for all the lines of one figure
_DAY_MS, _MOST_DAYS_IN_FULL = 86_400_000, 31
_MOST_LIMIT_LINES = 3
_WHOLE = slice(None)
_FORECASTS = {
    "price_per_mwh": "price_forecast_per_mwh",
    "t_amb_c": "t_amb_forecast_c",
    "sun_w_m2": "sun_forecast_w_m2",
    "base_load_mw": "base_load_forecast_mw",
    "sgen_mw": "sgen_forecast_mw",
}
_SHOWN_IF_FORECAST = [
    ("Sun", "sun_w_m2", "W/m²"),
    ("The feeder's own load", "base_load_mw", "MW"),
    ("Static generators", "sgen_mw", "MW"),
]


def _daily(column: str) -> str:
    """What stands for a day of this column."""
    if column.startswith(("t_", "price_", "sun_")):
        return "mean"
    return "min" if column.endswith("vm_min_pu") else "max"


def time_axis(results: Results, within: slice = _WHOLE) -> tuple[Array, dict[str, Any]]:
    """Milliseconds for each step, and the axis. It keeps the first's offset, so never jumps."""
    table = results.timeseries
    times = table.time[table.policy == table.policy.iloc[0]].iloc[within]
    start = times.iloc[0]
    wall_ms = (start.tz_localize(None) - pd.Timestamp(0)).total_seconds() * 1000
    elapsed_ms = (times - start).dt.total_seconds().to_numpy() * 1000
    title = f"Time (UTC{start.isoformat()[-6:]})" if start.tzinfo else ""
    return wall_ms + elapsed_ms, {"title": {"text": title}, "type": "date"}


class Lines:
    """Figures of the steps `within`. A long span has one point a day."""

    def __init__(self, results: Results, styles: dict[str, Style], within: slice = _WHOLE) -> None:
        table = results.timeseries
        loading = np.fmax(table.line_loading_max_pct, table.trafo_loading_max_pct)
        table = table.assign(loading_pct=loading)
        if "tap_operations" in table:
            table["taps_so_far"] = table.groupby("policy").tap_operations.cumsum()
        self.styles, self.table, self.limits = styles, table, limits_of(results)
        self._watched = results.metadata.get("watched")
        self.runs = {name: run.iloc[within] for name, run in table.groupby("policy", sort=False)}
        self._ms, self._axis = time_axis(results, within)
        self._most = min(max(_POINTS // len(styles), 100), 3000)
        self.day = (self._ms // _DAY_MS).astype(int)
        self.daily = self.day[-1] - self.day[0] > _MOST_DAYS_IN_FULL

    def points(self, policy: str, column: str) -> dict[str, Any]:
        values = self.runs[policy][column].to_numpy(dtype=float)
        if self.daily:
            by_day = pd.Series(values).groupby(self.day).agg(_daily(column))
            return {"x": packed((by_day.index + 0.5) * _DAY_MS, "f8"), "y": packed(by_day)}
        kept = extremes(values, self._most)
        return {"x": packed(self._ms[kept], "f8"), "y": packed(values[kept])}

    def titled(self, title: str, column: str) -> str:
        word = {"min": "lowest", "max": "highest", "mean": "mean"}[_daily(column)]
        return f"{title}: each day's {word}" if self.daily else title

    def limit(self, level: float) -> dict[str, Any]:
        label = f"{'commonest ' * self.limits['vary']}limit {level:g}"
        return {"shapes": [limit_line(level, label)]}

    def layout(self, unit: str, digits: int, **extra: Any) -> dict[str, Any]:
        y_axis = axes("", unit)["yaxis"] | {"hoverformat": f".{digits}f"}
        return {"xaxis": self._axis, "yaxis": y_axis, "hovermode": "x unified", **extra}

    def each(self, title: str, column: str, unit: str, digits: int, **extra: Any) -> list[Figure]:
        """A figure with a line for each policy, unless the column is empty or absent."""
        if column not in self.table or self.table[column].isna().all():
            return []
        data = [style.line(**self.points(name, column)) for name, style in self.styles.items()]
        return [
            Figure(
                self.titled(title, column), data, self.layout(unit, digits, **extra), "lines", True
            )
        ]

    def watched(self) -> list[Figure]:
        """The loading and the voltage of the watched elements, if any were chosen."""
        if not self._watched:
            return []
        subject, levels = describe_watched(self._watched), self._watched["loading_limits_pct"]
        shapes = [limit_line(level, f"limit {level:g}") for level in levels[:_MOST_LIMIT_LINES]]
        lowest = self.limit(self.limits["voltage_limits"][0])
        return [
            *self.each(f"Loading of {subject}", "watched_loading_pct", "%", 1, shapes=shapes),
            *self.each(f"Lowest voltage of {subject}", "watched_vm_min_pu", "pu", 4, **lowest),
        ]

    def shared(self, title: str, column: str, unit: str, shape: str) -> Figure:
        line = {"color": "#555555", "width": 1.5, "shape": shape}
        trace = {**self.points(next(iter(self.styles)), column), "line": line, "name": unit}
        data = [trace | {"mode": "lines"}]
        if _FORECASTS[column] in self.table:
            dashed = line | {"color": "#D55E00", "dash": "dash"}
            forecast = self.points(next(iter(self.styles)), _FORECASTS[column])
            data = [data[0] | {"name": "what happened"}]
            data.append(data[0] | forecast | {"line": dashed, "name": "forecast at the start"})
        layout = self.layout(unit, 3 if unit == "MW" else 1, height=220, showlegend=len(data) > 1)
        return Figure(self.titled(title, column), data, layout)

    def planned(self) -> Figure:
        data = []
        for name, style in self.styles.items():
            plan = {"color": "#888888", "width": 2.5}
            data.append(style.line(**self.points(name, "p_planned_mw"), name="planned", line=plan))
            data.append(style.line(**self.points(name, "p_mw"), name="delivered"))
            for column, (label, dash) in {
                "p_expected_mw": ("expected at the start", "dash"),
                "p_target_mw": ("target", "dashdot"),
                "p_overridden_mw": ("drawn by houses that overrode", "dot"),
            }.items():
                if column in self.table and self.table[column].any():
                    line = {"color": "#CC79A7", "width": 1.5, "dash": dash}
                    data.append(style.line(**self.points(name, column), name=label, line=line))
        return Figure(
            self.titled("Planned and delivered power", "p_mw"),
            data,
            self.layout("MW", 3),
            "chosen",
            True,
        )


def time_figures(results: Results, styles: dict[str, Style]) -> list[Figure]:
    lines = Lines(results, styles)
    grid, limit = lines.limits, lines.limit
    (low_pu, high_pu), limit_pct = grid["voltage_limits"], grid["loading_limit_pct"]

    figures = [
        lines.shared("Price", "price_per_mwh", "per MWh", "hv"),
        lines.shared("Outdoor temperature", "t_amb_c", "°C", "linear"),
        *(
            lines.shared(title, column, unit, "linear")
            for title, column, unit in _SHOWN_IF_FORECAST
            if _FORECASTS[column] in lines.table
        ),
        *lines.each("Power of the fleet", "p_mw", "MW", 3),
        lines.planned(),
        *lines.each("Import of the feeder", "import_mw", "MW", 3),
        *lines.each("Lowest voltage", "vm_min_pu", "pu", 4, **limit(low_pu)),
    ]
    if lines.table.vm_max_pu.max() > high_pu - 0.01:
        figures += lines.each("Highest voltage", "vm_max_pu", "pu", 4, **limit(high_pu))
    if unbalance_pct := results.metadata["scenario"]["grid"].get("unbalance_limit_pct"):
        shapes = [limit_line(unbalance_pct, f"limit {unbalance_pct:g}")]
        figures += lines.each(
            "Highest voltage unbalance", "unbalance_max_pct", "%", 2, shapes=shapes
        )
    title = "Highest loading of any line or transformer"
    figures += lines.each(title, "loading_pct", "%", 1, **limit(limit_pct))
    figures += lines.each("Hottest transformer winding", "trafo_hot_spot_c", "°C", 1)
    figures += lines.each("Tap operations so far", "taps_so_far", "operations", 0)
    figures += lines.each("Mean indoor temperature", "t_indoor_mean_c", "°C", 2)
    if "overridden_pct" in lines.table and lines.table.overridden_pct.any():
        figures += lines.each("Houses that have left the programme", "overridden_pct", "%", 1)
    if lines.table.surcharge_per_mwh.any():
        figures += lines.each("Congestion price", "surcharge_per_mwh", "per MWh", 1)
    return figures
