"""What each policy's saving costs in comfort and in grid stress, over a sweep of γ."""

from itertools import islice

import pandas as pd

from ...basics.keys import fold
from ...controllers.keys import AIMS
from ...results.loading import SweepResults
from .plots import Figure, Style, axes, listed, text
from .trade_offs import TITLES, limit_lines

_AGAINST = ("deviation_rms_c", "discomfort_kh", "peak_mw", "vm_min_pu")
_MOST_SETTINGS = 6


def frontiers(results: SweepResults, style_of: dict[str, Style]) -> list[Figure]:
    """A figure for each metric and each setting of the other swept keys."""
    swept, table = results.metadata["swept"], results.intervals
    aims = [key for key in swept if fold(key.rpartition(".")[2]) in map(fold, AIMS)]
    others = [key for key in swept if key not in aims]
    if not aims or not len(table):
        return []
    figures = []
    for values, rows in islice(table.groupby(others) if others else [((), table)], _MOST_SETTINGS):
        setting = "".join(f", {key} = {v!s:.40}" for key, v in zip(others, values, strict=True))
        means = rows.pivot(index=["policy", *aims], columns="metric", values="mean")
        for metric in (name for name in _AGAINST if name in means and means[name].notna().any()):
            data = [_frontier(style, means.loc[name], metric) for name, style in style_of.items()]
            title, unit = TITLES[metric]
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
