"""A run's maps, its voltage by bus and time, and the phases at its worst bus."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...common.arrays import Array
from ...results.folder import PHASES_FILE, files_in
from ...results.loading import Results, files_of
from ...results.wording import describe_element
from .bus_positions import bus_positions
from .over_time import time_axis
from .plots import Figure, MinMaxGrid, Style, axes, extremes, limit_line, packed, text, worse

_CELLS = 420_000  # for all the policies' heat maps
_MOST_ROWS = 150
_MOST_MARKED = 3
_RISE_PU = 0.001

_PHASE_COLOURS = {"a": "#D55E00", "b": "#0072B2", "c": "#009E73"}
_PHASE_POINTS = 1000


class Extremes(NamedTuple):
    """Each bus's lowest and highest voltage, and each branch's highest loading."""

    low_pu: Array
    high_pu: Array
    loading_pct: Array


def element_extremes(results: Results) -> dict[str, Extremes]:
    """Each policy's extremes, in network.json's order: from extremes.csv, or else the steps."""
    network, table = files_of(results).network, results.extremes
    solved = results.timeseries.policy[results.timeseries.converged]
    if not set(solved) <= set(table.policy):
        return _from_steps(results)
    buses = _keys(network["buses"] | {"element": "bus"})
    branches, keys, found = _keys(network["branches"]), _keys(table), {}
    for policy in results.summary.policy:
        parts = []
        for violation, statistic, elements in (
            ("undervoltage", "min", buses),
            ("overvoltage", "max", buses),
            ("overload", "max", branches),
        ):
            rows = (table.policy == policy) & (table.violation == violation)
            worst = table.worst[rows].astype(float).groupby(keys[rows]).agg(statistic)
            parts.append(worst.reindex(elements).to_numpy())
        found[policy] = Extremes(*parts)
    return found


def _keys(columns: Any) -> pd.Series:
    """An element goes by its table and its index, or its name where that is no number."""
    table = pd.DataFrame({name: columns[name] for name in ("element", "index", "name")})
    pairs = zip(table["index"], table["name"], strict=True)
    labels = [name if isinstance(k, str) or pd.isna(k) else int(k) for k, name in pairs]
    return pd.Series([f"{e}:{k}" for e, k in zip(table.element, labels, strict=True)], dtype=str)


def _from_steps(results: Results) -> dict[str, Extremes]:
    files = files_of(results)
    buses, kinds = len(files.network["buses"]["index"]), files.network["branches"]["element"]
    is_line = np.array(kinds, dtype=str) == "line"
    found = {
        policy: Extremes(*(np.full(size, np.nan) for size in (buses, buses, len(kinds))))
        for policy in results.summary.policy
    }
    for policy, block in files.blocks("buses.parquet", "vm_pu", buses):
        low_pu, high_pu, _ = found[policy]
        low_pu[:] = np.fmin(low_pu, np.fmin.reduce(block))
        high_pu[:] = np.fmax(high_pu, np.fmax.reduce(block))
    for file, mine in (("lines", is_line), ("transformers", ~is_line)):
        for policy, block in files.blocks(f"{file}.parquet", "loading_pct", mine.sum()):
            loading_pct = found[policy].loading_pct
            loading_pct[mine] = np.fmax(loading_pct[mine], np.fmax.reduce(block))
    return found


def _voltage_scale(limits: list[float], lowest: float, highest: float) -> dict[str, Any]:
    """Blue and grey within the limits, red below them and purple above."""
    low, high = limits
    bottom, top = min(lowest, low - 0.01), max(highest, high + 0.01)
    middle = min(max(1.0, low + 0.2 * (high - low)), high - 0.2 * (high - low))
    stops = [(bottom, "#67001F"), (low, "#F4A582"), (low, "#2166AC"), (middle, "#F4F6F8")]
    stops += [(high, "#999999"), (high, "#C2A5CF"), (top, "#40004B")]
    colours = [[(level - bottom) / (top - bottom), colour] for level, colour in stops]
    bar = {"title": {"text": "pu"}, "thickness": 12, "tickformat": ".2f"}
    return {"colorscale": colours, "cmin": bottom, "cmax": top, "colorbar": bar}


class FeederPlots:
    """A run's figures over the feeder. The maps need only extremes, and the rest every step."""

    def __init__(self, results: Results, styles: dict[str, Style]) -> None:
        self._results, self._styles, self._network = results, styles, files_of(results).network
        self._limits = results.metadata["limits"]
        self._ms, self._axis = time_axis(results)
        self._extremes = element_extremes(results)
        table = results.summary
        span_pu = table.vm_min_pu.fillna(1).min(), table.vm_max_pu.fillna(1).max()
        self._scale = _voltage_scale(self._limits["voltage_limits"], *span_pu)
        self._xy, self.to_scale = bus_positions(self._network)
        buses = self._network["buses"]
        self._sources = [buses["index"].index(bus) for bus in self._network["sources"]]
        held_pu = [worst.high_pu[self._sources] for worst in self._extremes.values()]
        self._supply_pu = float(np.nan_to_num(held_pu).max(initial=0))
        self._bus_labels = _labels(buses | {"element": ["bus"] * len(buses["index"])})

    def _worst_pu(self, low_pu: Array, high_pu: Array) -> Array:
        """The voltage nearer a limit. A high one that is only the supply's does not count."""
        limits = self._limits["voltage_limits"]
        return np.where(self._raised(high_pu), worse(low_pu, high_pu, limits), low_pu)

    def _raised(self, high_pu: Array) -> Array:
        return high_pu > min(self._supply_pu + _RISE_PU, self._limits["voltage_limits"][1] + 1e-6)

    def _voltage_grids(self) -> dict[str, MinMaxGrid]:
        """Each policy's voltages on a coarse grid, read a block of steps at a time."""
        buses, steps = len(self._network["buses"]["index"]), len(self._ms)
        columns = min(max(_CELLS // len(self._styles) // min(buses, _MOST_ROWS), 2), 1000)
        grids = {name: MinMaxGrid(steps, buses, columns, _MOST_ROWS) for name in self._styles}
        for policy, block in files_of(self._results).blocks("buses.parquet", "vm_pu", buses):
            grids[policy].add(block)
        return grids

    def map_data(self) -> dict[str, Any]:
        """What the page's script draws the maps from. The geometry is shared by all policies."""
        buses, branches = self._network["buses"], self._network["branches"]
        position = {bus: i for i, bus in enumerate(buses["index"])}
        names, named = _labels(branches), self._results.metadata["watched"] or {}
        few = named["elements"] if 0 < named.get("count", 0) <= _MOST_MARKED else []
        watched = [text(describe_element(element)) for element in few]
        return {
            "x": packed(self._xy[:, 0]),
            "y": packed(self._xy[:, 1]),
            "toScale": self.to_scale,
            "busNames": self._bus_labels,
            "branchNames": names,
            "worstBus": [at for at, _ in self._worst_buses().values()],
            "watched": [names.index(name) for name in watched if name in names],
            "ends": [[position[a], position[b]] for a, b in branches["ends"]],
            "links": [[position[a], position[b]] for a, b in self._network["links"]],
            "open": [i for i, is_open in enumerate(branches["open"]) if is_open],
            "lines": branches["element"].count("line"),
            "sources": self._sources,
            "voltage": [packed(self._worst_pu(*worst[:2])) for worst in self._extremes.values()],
            "loading": [packed(worst.loading_pct) for worst in self._extremes.values()],
            "voltageScale": self._scale,
            "loadingLimit": self._limits["loading_limit_pct"],
        }

    def figures(self) -> list[Figure]:
        no_axis = {"visible": False}
        hidden: dict[str, Any] = {"xaxis": no_axis, "yaxis": no_axis, "height": 460}
        if self.to_scale:
            hidden["yaxis"] = {"visible": False, "scaleanchor": "x"}
        maps = [
            Figure("Worst voltage at each bus", [], hidden, "voltage-map", wide=True),
            Figure("Highest loading of each branch", [], hidden, "loading-map", wide=True),
        ]
        if self._results.metadata["scenario"]["results"]["elements"] == "watched":
            return maps
        return [
            *maps,
            self._heat_map(),
            *_phase_figures(self._results, self._styles, self._worst_buses()),
        ]

    def _worst_buses(self) -> dict[str, tuple[int, str]]:
        """The position and label of each policy's worst bus, leaving out the supply's."""
        (low_pu, high_pu), worst = self._limits["voltage_limits"], {}
        for name, ranges in self._extremes.items():
            above = np.where(self._raised(ranges.high_pu), ranges.high_pu - high_pu, np.nan)
            nearness = np.fmax(low_pu - ranges.low_pu, above)
            nearness[self._sources] = np.nan
            position = int(np.nan_to_num(nearness, nan=-np.inf).argmax())
            worst[name] = position, self._bus_labels[position]
        return worst

    def _heat_map(self) -> Figure:
        heat = self._voltage_grids()
        indices, first = self._network["buses"]["index"], next(iter(heat.values()))
        width = first.element_width
        groups = [indices[at : at + width] for at in range(0, len(indices), width)]
        rows = [f"{group[0]}–{group[-1]}" if len(group) > 1 else str(group[0]) for group in groups]
        starts_ms, when = self._ms[:: first.step_width], "at" if first.step_width == 1 else "from"

        def cells(grid: MinMaxGrid) -> Array:
            """Where the clocks go back, two columns have one time, and the worse shows."""
            low_pu = pd.DataFrame(grid.low).groupby(starts_ms).min().to_numpy()
            high_pu = pd.DataFrame(grid.high).groupby(starts_ms).max().to_numpy()
            return self._worst_pu(low_pu, high_pu)

        data = [
            style.trace(
                type="heatmap",
                x=packed(np.unique(starts_ms), "f8"),
                y=rows,
                z=packed(cells(heat[name]).T),
                coloraxis="coloraxis",
                hovertemplate=f"bus %{{y}}, {when} %{{x}}<br>%{{z:.4f}} pu<extra></extra>",
            )
            for name, style in self._styles.items()
        ]
        y_axis: dict[str, Any] = {"title": {"text": "Bus"}, "type": "category"}
        y_axis |= {"autorange": "reversed", "nticks": 16}
        x_axis = self._axis | {"hoverformat": "%e %b %H:%M"}
        layout = {"xaxis": x_axis, "yaxis": y_axis, "coloraxis": self._scale, "height": 400}
        return Figure("Voltage by bus and time", data, layout, "chosen", wide=True)


def _labels(columns: dict[str, list[Any]]) -> list[str]:
    rows = zip(columns["element"], columns["index"], columns["name"], strict=True)
    return [text(describe_element({"element": e, "index": i, "name": n})) for e, i, n in rows]


def _phase_figures(
    results: Results, styles: dict[str, Style], worst: dict[str, tuple[int, str]]
) -> list[Figure]:
    """The phases at each policy's `worst` bus, which is a position and a label."""
    if PHASES_FILE not in files_in(results.metadata):
        return []
    files, (ms, axis) = files_of(results), time_axis(results)
    parts: dict[str, list[np.ndarray]] = {name: [] for name in styles}
    buses = len(files.network["buses"]["index"])
    for policy, block in files.blocks(PHASES_FILE, "vm_pu", 3 * buses):
        parts[policy].append(block.reshape(len(block), buses, 3)[:, worst[policy][0]].copy())
    data = []
    for name, style in styles.items():
        for (phase, colour), vm_pu in zip(
            _PHASE_COLOURS.items(), np.vstack(parts[name]).T, strict=True
        ):
            kept, label = extremes(vm_pu, _PHASE_POINTS), f"phase {phase} of {worst[name][1]}"
            points = packed(ms[kept], "f8"), packed(vm_pu[kept])
            if np.isfinite(vm_pu).any():  # a lateral has only some of the phases
                data.append(style.line(*points, name=label, line={"color": colour, "width": 1.5}))
    shown_pu = pd.Series(
        np.concatenate([np.ravel(part) for blocks in parts.values() for part in blocks])
    )
    lowest, highest = shown_pu.min(), shown_pu.max()
    low_pu, high_pu = results.metadata["limits"]["voltage_limits"]
    level = low_pu if not lowest - low_pu > high_pu - highest else high_pu
    layout = {
        "xaxis": axis,
        "yaxis": axes("", "pu")["yaxis"] | {"hoverformat": ".4f"},
        "hovermode": "x unified",
        "shapes": [limit_line(level, f"limit {level:g}")],
    }
    return [Figure("The worst bus, phase by phase", data, layout, "chosen", wide=True)]
