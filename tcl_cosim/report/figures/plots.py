"""Plotly figures as plain dictionaries, each policy's colour, and series thinned for a page."""

import base64
from collections.abc import Iterable
from dataclasses import dataclass, field
from html import escape
from itertools import cycle
from typing import Any

import numpy as np

from ...common.arrays import Array

Trace = dict[str, Any]

# Okabe and Ito's colour-blind-safe palette without its yellow, then four of Paul Tol's.
_COLOURS = {
    "none": "#222222",
    "standard": "#D55E00",
    "stochastic": "#E69F00",
    "robust": "#0072B2",
    "hybrid": "#56B4E9",
    "moment": "#009E73",
    "wasserstein": "#CC79A7",
    "setback": "#332288",
    "cycling": "#999933",
    "priority": "#882255",
    "optimal": "#117733",
}
_SPARE = (
    *("#0072B2", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#D55E00", "#332288", "#999933"),
    *("#882255", "#8C510A", "#9955FF", "#00BBBB", "#888888", "#FF3399", "#66CC33"),
)
_SYMBOLS = ("circle", "square", "diamond", "triangle-up", "triangle-down", "star", "cross", "x")
_DASHES = ("solid", "dash", "dashdot")
_LIMIT_COLOUR = "#B2182B"


@dataclass(frozen=True)
class Figure:
    """One plot. Its `mode` says which policies it shows.

    That is `all` that are ticked, `lines` for the same with one in bold, the `chosen` one, or the
    name of a map. A `note` on zooming stands below it, where the reader can zoom.
    """

    title: str
    data: list[Trace]
    layout: dict[str, Any] = field(default_factory=dict)
    mode: str = "all"
    wide: bool = False
    note: str = ""


@dataclass(frozen=True)
class Style:
    """How one policy is drawn in every figure."""

    name: str
    index: int
    colour: str
    symbol: str
    dash: str

    def line(self, x: Any, y: Any, **extra: Any) -> Trace:
        line = {"color": self.colour, "width": 1.5, "dash": self.dash}
        on_top = {"zorder": 1} if self.name == "none" else {}  # the others would bury the baseline
        return self.trace(x=x, y=y, mode="lines", line=line) | on_top | extra

    def markers(self, x: Any, y: Any, size: int = 10, **extra: Any) -> Trace:
        marker = {"color": self.colour, "symbol": self.symbol, "size": size}
        return self.trace(x=x, y=y, mode="markers", marker=marker) | extra

    def trace(self, **keys: Any) -> Trace:
        return {"name": text(self.name), "meta": self.index, **keys}


def styles(names: Iterable[str]) -> dict[str, Style]:
    names = list(dict.fromkeys(names))
    taken = [_COLOURS[name] for name in names if name in _COLOURS]
    spare = cycle(sorted(_SPARE, key=lambda colour: colour in taken))
    made: dict[str, Style] = {}
    for index, name in enumerate(names):
        colour = _COLOURS.get(name) or next(spare)
        dash = _DASHES[sum(style.colour == colour for style in made.values()) % len(_DASHES)]
        made[name] = Style(name, index, colour, _SYMBOLS[index % len(_SYMBOLS)], dash)
    return made


def text(value: object) -> str:
    """A value escaped for Plotly, which would read tags and fields such as %{y} in it."""
    return escape(str(value), quote=False).replace("%{", "&#37;{")


def packed(values: Any, dtype: str = "f4") -> dict[str, str]:
    """An array in Plotly's binary form, which is far smaller than digits."""
    array = np.ascontiguousarray(values, dtype=f"<{dtype}")
    shape = {"shape": ",".join(map(str, array.shape))} if array.ndim > 1 else {}
    return {"dtype": dtype, "bdata": base64.b64encode(array.tobytes()).decode(), **shape}


def listed(values: Iterable[float] | Array) -> list[float | None]:
    return [float(value) if np.isfinite(value) else None for value in values]


def axes(x_title: str, y_title: str, **x_keys: Any) -> dict[str, Any]:
    return {"xaxis": {"title": {"text": x_title}, **x_keys}, "yaxis": {"title": {"text": y_title}}}


def limit_line(level: float, label: str) -> dict[str, Any]:
    line = {"color": _LIMIT_COLOUR, "width": 1.5, "dash": "dash"}
    span = {"xref": "paper", "x0": 0, "x1": 1, "y0": level, "y1": level}
    return {"type": "line", **span, "line": line, "name": label}


def extremes(values: Array, most: int) -> Array:
    """About `most` positions: each stretch's lowest, its highest, and any first unknown."""
    if len(values) <= most:
        return np.arange(len(values))
    width = -(-2 * len(values) // most)
    stretches = np.pad(values, (0, -len(values) % width), "edge").reshape(-1, width)
    unknown, starts = np.isnan(stretches), width * np.arange(len(stretches))
    picks = [
        starts + np.where(unknown, np.inf, stretches).argmin(axis=1),
        starts + np.where(unknown, -np.inf, stretches).argmax(axis=1),
        (starts + unknown.argmax(axis=1))[unknown.any(axis=1)],
        np.array([0, len(values) - 1]),
    ]
    return np.unique(np.minimum(np.concatenate(picks), len(values) - 1))


class MinMaxGrid:
    """The lowest and highest value in each cell of a coarse grid over steps and elements."""

    def __init__(self, steps: int, elements: int, most_steps: int, most_elements: int) -> None:
        self.step_width, self.element_width = -(-steps // most_steps), -(-elements // most_elements)
        self._starts = np.arange(0, elements, self.element_width)
        shape = -(-steps // self.step_width), len(self._starts)
        self.low, self.high = np.full(shape, np.nan), np.full(shape, np.nan)
        self._seen = 0

    def add(self, block: Array) -> None:
        rows = (self._seen + np.arange(len(block))) // self.step_width
        for row in np.unique(rows):
            steps = block[slice(*rows.searchsorted([row, row + 1]))]
            for grid, extreme in ((self.low, np.fmin), (self.high, np.fmax)):
                cells = extreme.reduceat(extreme.reduce(steps), self._starts)
                grid[row] = extreme(grid[row], cells)
        self._seen += len(block)


def worse(low: Array, high: Array, limits: list[float]) -> Array:
    """Of each lowest and highest voltage, the one nearer its limit or further past it."""
    return np.where(limits[0] - low >= high - limits[1], low, high)
