"""A run's figures over time. A long run also has duration curves, and its worst day in full."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...common.arrays import Array
from ...grid.limits import IMPORT
from ...results.loading import Results
from ..comfort import has_houses, only_tanks
from ..deciding import Criterion, feeder_criteria, judged_criteria, steps_of
from .plots import Figure, Style, Trace, axes, extremes, limit_line, packed

_POINTS = 20_000  # for all the lines of one figure
_POINTS_IN_FULL = 40_000  # the same, for the days of a long span that pass a limit
_DAY_MS, _MOST_DAYS_IN_FULL = 86_400_000, 31
_IN_FULL = "Zoom in for the steps of the days that pass a limit: the worst days, if they are many."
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

_LEAST_DAYS = 3
_DURATION_POINTS = 400
_FLEET = Criterion("", "Power of the fleet", "p_mw", "MW", 3, [])


def _daily(column: str) -> str:
    """What stands for a day of this column."""
    if column.startswith(("t_", "price_", "sun_")):
        return "mean"
    return "min" if column.endswith("vm_min_pu") else "max"


def time_axis(results: Results, within: slice = _WHOLE) -> tuple[Array, dict[str, Any]]:
    """Each step's milliseconds on the local clock, and the axis. An autumn hour can come twice."""
    table = results.timeseries
    times = table.time[table.policy == table.policy.iloc[0]].iloc[within]
    wall_ms = (times.dt.tz_localize(None) - pd.Timestamp(0)).dt.total_seconds().to_numpy() * 1000
    start, title = times.iloc[0], ""
    if start.tzinfo:
        steady = np.ptp(wall_ms - 1000 * (times - start).dt.total_seconds().to_numpy()) < 1000
        title = f"Time (UTC{start.isoformat()[-6:]})" if steady else f"Local time ({start.tzinfo})"
    return wall_ms, {"title": {"text": title}, "type": "date"}


class TimePlots:
    """Figures of the steps `within`. A long span has a point a day, and some days in full."""

    def __init__(self, results: Results, styles: dict[str, Style], within: slice = _WHOLE) -> None:
        table = steps_of(results)
        table["taps_so_far"] = table.groupby("policy").tap_operations.cumsum()
        self.styles, self.table, self.limits = styles, table, results.metadata["limits"]
        self._feels_weather = has_houses(results)
        self._span = None if within == _WHOLE else str(within)
        self.runs = {name: run.iloc[within] for name, run in table.groupby("policy", sort=False)}
        self._ms, self._axis = time_axis(results, within)
        self._most = min(max(_POINTS // len(styles), 100), 3000)
        self.day = (self._ms // _DAY_MS).astype(int)
        self.daily = self.day[-1] - self.day[0] > _MOST_DAYS_IN_FULL

    def traces(
        self, style: Style, column: str, limit: Criterion | None = None, **keys: Any
    ) -> list[Trace]:
        """One policy's `column`: a line, or over a long span a point for each day.

        Days' extremes are not joined, since such a line would stay past a limit all night. The
        days that pass one have their real steps instead, once the plot is `zoomed`.
        """
        values, statistic = self.runs[style.name][column].to_numpy(dtype=float), _daily(column)
        if not self.daily:
            kept = extremes(values, self._most)
            return [style.line(**self._points(kept, values), **keys)]
        if statistic == "mean":
            means = pd.Series(values).groupby(self.day).mean()
            noons_ms = packed((means.index + 0.5) * _DAY_MS, "f8")
            return [style.line(noons_ms, packed(means), xhoverformat="%a %e %b %Y", **keys)]
        peaks = self._badness(style.name, column).groupby(self.day).idxmax().to_numpy()
        line = style.line([], [], xhoverformat="%a %e %b %Y, %H:%M", **keys)
        dots = line | {"mode": "markers", "marker": {"color": line["line"]["color"], "size": 5}}
        in_full = np.isin(self.day, self._days_in_full(column, limit))
        if not in_full.any():
            return [dots | self._points(peaks, values)]
        kept = np.flatnonzero(in_full | np.append(False, in_full[:-1]))  # and a gap after them
        steps = line | self._points(kept, np.where(in_full, values, np.nan))
        other_days = dots | self._points(peaks[~in_full[peaks]], values) | {"showlegend": False}
        return [
            dots | self._points(peaks, values) | {"zoomed": False},
            *(trace | {"zoomed": True} for trace in (steps, other_days)[: 2 - in_full.all()]),
        ]

    def _points(self, steps: Array, values: Array) -> dict[str, Any]:
        return {"x": packed(self._ms[steps], "f8"), "y": packed(values[steps])}

    def _badness(self, policy: str, column: str) -> pd.Series:
        """For each step, a number that is highest at the day's extreme."""
        values = pd.Series(self.runs[policy][column].to_numpy(dtype=float))
        return (-values if _daily(column) == "min" else values).fillna(-np.inf)

    def _days_in_full(self, column: str, limit: Criterion | None) -> pd.Index:
        """The days on which any policy fails, or passes `limit`: the worst, if they are many."""
        failing = np.any([~run.within_limits for run in self.runs.values()], axis=0)
        badness = pd.Series(np.max([self._badness(name, column) for name in self.runs], axis=0))
        if limit and limit.limits:
            failing |= badness > min(limit.sign * level for level in limit.limits)
        worst = badness.groupby(self.day).max()[np.unique(self.day[failing])]
        most = _POINTS_IN_FULL // len(self.runs) // np.bincount(self.day - self.day[0]).max()
        return worst.nlargest(max(most, 1)).index

    def titled(self, title: str, column: str) -> str:
        word = {"min": "lowest", "max": "highest", "mean": "mean"}[_daily(column)]
        return f"{title}: each day's {word}" if self.daily else title

    def limits_on(self, criterion: Criterion) -> dict[str, Any]:
        whole = criterion.column in ("loading_pct", "vm_max_pu") or criterion.sign < 0
        word = "commonest limit" if self.limits["vary"] and whole else "limit"
        return {"shapes": [limit_line(level, f"{word} {level:g}") for level in criterion.limits]}

    def layout(self, unit: str, digits: int, **extra: Any) -> dict[str, Any]:
        y_axis = axes("", unit)["yaxis"] | {"hoverformat": f".{digits}f"}
        shared = {"xaxis": self._axis, "hovermode": "x unified", "meta": {"span": self._span}}
        return {**shared, "yaxis": y_axis, **extra}

    def each(
        self,
        title: str,
        column: str,
        unit: str,
        digits: int,
        limit: Criterion | None = None,
        **extra: Any,
    ) -> list[Figure]:
        """A figure with a line for each policy, unless the column is empty."""
        if self.table[column].isna().all():
            return []
        data = [t for style in self.styles.values() for t in self.traces(style, column, limit)]
        layout, note = self.layout(unit, digits, **extra), _IN_FULL * (len(data) > len(self.styles))
        return [Figure(self.titled(title, column), data, layout, "lines", wide=True, note=note)]

    def of(self, criterion: Criterion, **extra: Any) -> list[Figure]:
        """The figure of a criterion under each policy, with its limits."""
        extra |= self.limits_on(criterion)
        return self.each(
            criterion.title, criterion.column, criterion.unit, criterion.digits, criterion, **extra
        )

    def shared(self, title: str, column: str, unit: str, shape: str) -> Figure:
        """The figure of an input, which is the same under every policy."""
        line = {"color": "#555555", "width": 1.5, "shape": shape}
        any_policy, foreseen = next(iter(self.styles.values())), _FORECASTS[column] in self.table
        name = "what happened" if foreseen else unit
        data = self.traces(any_policy, column, line=line, name=name, meta=None)
        if foreseen:
            line, name = line | {"color": "#D55E00", "dash": "dash"}, "forecast at the start"
            data += self.traces(any_policy, _FORECASTS[column], line=line, name=name, meta=None)
        layout = self.layout(unit, 3 if unit == "MW" else 1, height=200, showlegend=foreseen)
        return Figure(self.titled(title, column), data, layout)

    def price_and_weather(self) -> list[Figure]:
        price = self.shared("Price", "price_per_mwh", "per MWh", "hv")
        weather = self.shared("Outdoor temperature", "t_amb_c", "°C", "linear")
        return [price, weather] if self._feels_weather else [price]

    def planned(self) -> Figure:
        data = []
        for style in self.styles.values():
            plan = {"color": "#888888", "width": 2.5}
            data += self.traces(style, "p_planned_mw", name="planned", line=plan)
            data += self.traces(style, "p_mw", name="delivered")
            for column, (label, dash) in {
                "p_expected_mw": ("expected at the start", "dash"),
                "p_target_mw": ("target", "dashdot"),
                "p_overridden_mw": ("drawn by homes that overrode", "dot"),
            }.items():
                if column in self.table and self.table[column].any():
                    line = {"color": "#CC79A7", "width": 1.5, "dash": dash}
                    data += self.traces(style, column, name=label, line=line)
        title = self.titled("Planned and delivered power", "p_mw")
        return Figure(title, data, self.layout("MW", 3), "chosen", wide=True)


def time_figures(results: Results, lines: TimePlots, shown: list[Criterion]) -> list[Figure]:
    """The figures over time, but for comfort and the criteria that are `shown` elsewhere."""
    whole = feeder_criteria(results)
    criteria = [*judged_criteria(results).values(), *whole.values()]
    if not lines.table.vm_max_pu.max() > whole["overvoltage"].limits[0] - 0.01:
        shown = [*shown, whole["overvoltage"]]
    wanted = {
        criterion.column: criterion
        for criterion in criteria
        if criterion not in shown and criterion.limits
    }
    figures = [
        *lines.price_and_weather(),
        *(
            lines.shared(title, column, unit, "linear")
            for title, column, unit in _SHOWN_IF_FORECAST
            if _FORECASTS[column] in lines.table
        ),
        *lines.each("Power of the fleet", "p_mw", "MW", 3),
        lines.planned(),
        *(figure for criterion in wanted.values() for figure in lines.of(criterion)),
        *lines.each("Hottest transformer winding", "trafo_hot_spot_c", "°C", 1),
        *lines.each("Tap operations so far", "taps_so_far", "operations", 0),
    ]
    if lines.table.surcharge_per_mwh.any():
        figures += lines.each("Congestion price", "surcharge_per_mwh", "per MWh", 1)
    return figures


def comfort_figures(results: Results, lines: TimePlots) -> list[Figure]:
    title = f"Mean {'tank' if only_tanks(results) else 'indoor'} temperature"
    figures = lines.each(title, "t_indoor_mean_c", "°C", 2, height=230)
    if lines.table.overridden_pct.any():
        title = "Homes that have left the programme"
        figures += lines.each(title, "overridden_pct", "%", 1, height=230)
    return figures


def is_long(results: Results) -> bool:
    return bool(results.metadata["scenario"]["time"]["hours"] >= 24 * _LEAST_DAYS)


def duration_figures(results: Results, lines: TimePlots, deciding: Criterion) -> list[Figure]:
    """Duration curves, on a logarithmic axis: a feeder is planned for its worst few hours."""
    step_h = results.metadata["scenario"]["time"]["step_minutes"] / 60
    ranks = np.unique(np.geomspace(1, len(lines.day), _DURATION_POINTS).round().astype(int))
    whole = feeder_criteria(results)
    curves = [deciding, _FLEET, *(whole[kind] for kind in (IMPORT, "undervoltage", "overload"))]
    figures = []
    for criterion in {curve.column: curve for curve in curves}.values():
        sign, data = -criterion.sign, []
        for name, style in lines.styles.items():
            values = sign * lines.runs[name][criterion.column].to_numpy(dtype=float)
            worst_first = sign * np.sort(np.nan_to_num(values, nan=-np.inf))[ranks - 1]
            known = np.isfinite(worst_first)  # a step with no solution is among the worst
            data.append(style.line(packed(step_h * ranks[known]), packed(worst_first[known])))
        side = "below" if sign > 0 else "above"
        layout = axes(f"Hours at or {side} it", criterion.unit, type="log", dtick=1)
        if lines.table[criterion.column].notna().any():
            figures.append(
                Figure(criterion.title, data, layout | lines.limits_on(criterion), "lines")
            )
    return figures


def worst_day(results: Results, whole: TimePlots, deciding: Criterion) -> tuple[str, list[Figure]]:
    """The date on which `deciding` is at its worst under any policy, and that day's figures."""
    table = whole.table
    badness = np.nan_to_num(deciding.sign * table[deciding.column].to_numpy(float), nan=np.inf)
    dates = table.time.iloc[: len(whole.day)].dt.date.to_numpy()  # by the local clock
    worst = dates[badness.argmax() % len(dates)]
    steps = np.flatnonzero(dates == worst)
    day = TimePlots(results, whole.styles, slice(steps[0], steps[-1] + 1))
    return str(worst), [
        *(
            replace(figure, wide=False)
            for criterion in (deciding, _FLEET)
            for figure in day.of(criterion)
        ),
        *day.price_and_weather(),
    ]
