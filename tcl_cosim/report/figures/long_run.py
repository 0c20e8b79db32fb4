"""What a run of many days needs besides: duration curves, and its worst day in full."""

from dataclasses import replace

import numpy as np

from ...grid.limits import PER_STRESS
from ...results.loading import Results
from .over_time import Lines
from .plots import Figure, Style, axes, packed

_LEAST_DAYS = 3
_POINTS = 400
_LOADING = "Highest loading of any line or transformer"


def is_long(results: Results) -> bool:
    return bool(results.metadata["scenario"]["time"]["hours"] >= 24 * _LEAST_DAYS)


def duration_figures(results: Results, styles: dict[str, Style]) -> list[Figure]:
    """On a logarithmic axis, since a feeder is planned for its worst few hours."""
    lines = Lines(results, styles)
    step_h = results.metadata["scenario"]["time"]["step_minutes"] / 60
    ranks = np.unique(np.geomspace(1, len(lines.day), _POINTS).round().astype(int))
    curves = [
        ("Power of the fleet", "p_mw", "MW", None),
        ("Power into the feeder", "import_mw", "MW", None),
        ("Lowest voltage", "vm_min_pu", "pu", lines.limits["voltage_limits"][0]),
        (_LOADING, "loading_pct", "%", lines.limits["loading_limit_pct"]),
    ]
    figures = []
    for title, column, unit, level in curves:
        sign, data = 1 if unit == "pu" else -1, []
        for name, style in styles.items():
            values = sign * lines.runs[name][column].to_numpy(dtype=float)
            worst_first = sign * np.sort(np.nan_to_num(values, nan=-np.inf))[ranks - 1]
            known = np.isfinite(worst_first)  # a step with no solution is among the worst
            data.append(style.line(packed(step_h * ranks[known]), packed(worst_first[known])))
        layout = axes(
            f"Hours at or {'below' if sign > 0 else 'above'} it", unit, type="log", dtick=1
        )
        if lines.table[column].notna().any():
            figures.append(
                Figure(title, data, layout | (lines.limit(level) if level else {}), "lines")
            )
    return figures


def worst_day(results: Results, styles: dict[str, Style]) -> tuple[str, list[Figure]]:
    """The date on which load brings any policy nearest a limit, or furthest past one."""
    whole = Lines(results, styles)
    table, low_pu = whole.table, whole.limits["voltage_limits"][0]
    limit_pct = whole.limits["loading_limit_pct"]
    vm_pu, loading_pct = table.vm_min_pu, table.loading_pct
    if watched := results.metadata.get("watched"):
        vm_pu, loading_pct = table.watched_vm_min_pu, table.watched_loading_pct
        limit_pct = next(iter(watched["loading_limits_pct"]), limit_pct)
    of_voltage = (vm_pu - low_pu) / PER_STRESS["undervoltage"]
    of_loading = (loading_pct - limit_pct) / PER_STRESS["overload"]
    stress = np.nan_to_num(np.fmax(of_voltage, of_loading).to_numpy(), nan=np.inf)
    dates = table.time.iloc[: len(whole.day)].dt.date.to_numpy()  # by the local clock
    worst = dates[stress.argmax() % len(dates)]
    steps = np.flatnonzero(dates == worst)
    day = Lines(results, styles, slice(steps[0], steps[-1] + 1))
    figures = [
        *day.watched(),
        day.shared("Price", "price_per_mwh", "per MWh", "hv"),
        day.shared("Outdoor temperature", "t_amb_c", "°C", "linear"),
        *day.each("Power of the fleet", "p_mw", "MW", 3),
        *day.each("Lowest voltage", "vm_min_pu", "pu", 4, **day.limit(low_pu)),
        *day.each(_LOADING, "loading_pct", "%", 1, **day.limit(whole.limits["loading_limit_pct"])),
    ]
    alone = [replace(own, layout=own.layout | {"meta": {"alone": True}}) for own in figures]
    return str(worst), alone
