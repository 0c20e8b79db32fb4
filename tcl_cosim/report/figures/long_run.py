"""What a run of many days needs besides: duration curves, and its worst day in full."""

from dataclasses import replace

import numpy as np

from ...grid.limits import IMPORT
from ...results.loading import Results
from ..deciding import Quantity, feeder_quantities
from .over_time import Lines
from .plots import Figure, axes, packed

_LEAST_DAYS = 3
_POINTS = 400
_FLEET = Quantity("", "Power of the fleet", "p_mw", "MW", 3, [])


def is_long(results: Results) -> bool:
    return bool(results.metadata["scenario"]["time"]["hours"] >= 24 * _LEAST_DAYS)


def duration_figures(results: Results, lines: Lines, deciding: Quantity) -> list[Figure]:
    """On a logarithmic axis, since a feeder is planned for its worst few hours."""
    step_h = results.metadata["scenario"]["time"]["step_minutes"] / 60
    ranks = np.unique(np.geomspace(1, len(lines.day), _POINTS).round().astype(int))
    whole = feeder_quantities(results)
    curves = [deciding, _FLEET, *(whole[kind] for kind in (IMPORT, "undervoltage", "overload"))]
    figures = []
    for quantity in {own.column: own for own in curves}.values():
        sign, data = -quantity.sign, []
        for name, style in lines.styles.items():
            values = sign * lines.runs[name][quantity.column].to_numpy(dtype=float)
            worst_first = sign * np.sort(np.nan_to_num(values, nan=-np.inf))[ranks - 1]
            known = np.isfinite(worst_first)  # a step with no solution is among the worst
            data.append(style.line(packed(step_h * ranks[known]), packed(worst_first[known])))
        side = "below" if sign > 0 else "above"
        layout = axes(f"Hours at or {side} it", quantity.unit, type="log", dtick=1)
        if lines.table[quantity.column].notna().any():
            figures.append(
                Figure(quantity.title, data, layout | lines.limits_on(quantity), "lines")
            )
    return figures


def worst_day(results: Results, whole: Lines, deciding: Quantity) -> tuple[str, list[Figure]]:
    """The date on which the `deciding` quantity is at its worst under any policy."""
    table = whole.table
    badness = np.nan_to_num(deciding.sign * table[deciding.column].to_numpy(float), nan=np.inf)
    dates = table.time.iloc[: len(whole.day)].dt.date.to_numpy()  # by the local clock
    worst = dates[badness.argmax() % len(dates)]
    steps = np.flatnonzero(dates == worst)
    day = Lines(results, whole.styles, slice(steps[0], steps[-1] + 1))
    return str(worst), [
        *(replace(figure, wide=False) for own in (deciding, _FLEET) for figure in day.of(own)),
        day.shared("Price", "price_per_mwh", "per MWh", "hv"),
        day.shared("Outdoor temperature", "t_amb_c", "°C", "linear"),
    ]
