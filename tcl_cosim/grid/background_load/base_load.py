"""The feeder's own loads and generation over time, and as they are forecast."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from ...common.arrays import Array
from ...common.signals import Computed, Signal, averaging, edges
from ...errors import InputError
from ...fleet.ensembles.forecast import ForecastSeries
from ..engines.interface import generator_mw, nominal_power
from ..sources.nets import Net

SIMBENCH_STEP_S = 900
_CHUNK_VALUES = 250_000

Powers = tuple[Array | None, ...]
"""The `load`, `sgen`, `storage` and `gen_mw` of a `Demand`, and then any `units_in_load`."""


@dataclass(frozen=True)
class Profile:
    """A factor over time for each element of a table.

    Element e's factor is column `column[e]` of `signal` times `weight[e]`, plus `rest[e]`.
    """

    signal: Signal
    column: Array
    weight: Array | float = 1.0
    rest: Array | float = 0.0

    def factors(self, start_s: float, step_s: float, count: int) -> Array:
        values = self.signal.sample(start_s, step_s, count).reshape(count, -1)
        return values[:, self.column] * self.weight + self.rest


@dataclass(frozen=True)
class ProfiledPower:
    """One table's power: nominal, times profiles for the active and the reactive part."""

    nominal: Array
    active: Profile
    reactive: Profile | None = None

    def sample(self, start_s: float, step_s: float, count: int) -> Array:
        factors = self.active.factors(start_s, step_s, count)
        if self.reactive is self.active:
            return factors * self.nominal
        reactive = self.reactive.factors(start_s, step_s, count) if self.reactive else 1.0
        return factors * self.nominal.real + 1j * reactive * self.nominal.imag


@dataclass(frozen=True)
class Layered:
    """One table's power. Each layer takes the place of what is below it, in the rows it marks.

    `scale` leaves rows of negative nominal power alone: a negative load is a generator.
    """

    nominal: Array
    layers: tuple[tuple[Array, Signal], ...] = ()
    scale: float = 1.0

    def under(self, rows: Array, layer: Signal) -> "Layered":
        return replace(self, layers=(*(() if rows.all() else self.layers), (rows, layer)))

    def sample(self, start_s: float, step_s: float, count: int) -> Array:
        power = np.broadcast_to(self.nominal, (count, len(self.nominal)))
        for rows, layer in self.layers:
            power = np.where(rows, layer.sample(start_s, step_s, count), power)
        return np.where(self.nominal.real < 0, 1, self.scale) * power


@dataclass(frozen=True)
class BaseLoad:
    """The feeder's own power over time.

    `tables` has any of `load`, `sgen`, `storage` and `gen`. One left out keeps the net's values.

    `units_in_load` has the MW of air conditioners that are part of the loads.
    """

    tables: dict[str, Layered] = field(default_factory=dict)
    units_in_load: Signal | None = None

    def steps(self, start_s: float, step_s: float, count: int) -> Iterator[Powers]:
        widest = max((len(table.nominal) for table in self.tables.values()), default=0)
        size = min(_CHUNK_VALUES // max(widest, 1) + 1, 512)
        for first in range(0, count, size):
            grid = start_s + first * step_s, step_s, min(size, count - first)
            chunk = {kind: table.sample(*grid) for kind, table in self.tables.items()}
            if "gen" in chunk:
                chunk["gen"] = chunk["gen"].real
            blank = [None] * grid[2]
            columns = [chunk.get(kind, blank) for kind in ("load", "sgen", "storage", "gen")]
            columns += [self.units_in_load.sample(*grid)] if self.units_in_load else []
            yield from zip(*columns, strict=True)


@dataclass(frozen=True)
class _Quarters:
    """SimBench's relative profiles. `row_at` gives the row for times of the run."""

    values: Array
    row_at: Callable[[Array], Array]
    offset_s: float

    def sample(self, start_s: float, step_s: float, count: int) -> Array:
        first_s = start_s - (start_s + self.offset_s) % SIMBENCH_STEP_S
        quarters = int(np.ceil((start_s + step_s * count - first_s) / SIMBENCH_STEP_S))
        bounds_s = edges(first_s, SIMBENCH_STEP_S, quarters)
        return (
            averaging(edges(start_s, step_s, count), bounds_s)
            @ self.values[self.row_at(bounds_s[:-1])]
        )


def simbench_tables(
    net: Net, row_at: Callable[[Array], Array], offset_s: float = 0.0
) -> dict[str, Layered]:
    """The net's own profiles, if it has any. They stay relative: absolute ones take gigabytes."""
    profiles = net.get("profiles") or {}
    supply = [profiles[name] for name in ("powerplants", "renewables") if name in profiles]
    generation = pd.concat(supply, axis=1) if supply else None
    frames = {"load": profiles.get("load"), "storage": profiles.get("storage")}
    tables = {}
    for kind, frame in {**frames, "sgen": generation, "gen": generation}.items():
        if frame is None or not len(net[kind]) or "profile" not in net[kind]:
            continue
        numbers = frame.drop(columns="time", errors="ignore")
        signal = _Quarters(numbers.to_numpy(dtype=float), row_at, offset_s)
        suffixes = ("_pload", "_qload") if kind == "load" else ("",)
        parts = [_by_name(signal, numbers.columns, net[kind].profile, s) for s in suffixes]
        table = unchanging(net, kind)
        tables[kind] = table.under(
            np.ones(len(net[kind]), bool), ProfiledPower(table.nominal, *parts)
        )
    return tables


def unchanging(net: Net, kind: str) -> Layered:
    return Layered(generator_mw(net) if kind == "gen" else nominal_power(net, kind))


def _by_name(signal: Signal, columns: pd.Index, names: pd.Series, suffix: str) -> Profile:
    named = names.notna().to_numpy()
    column = columns.get_indexer(names.fillna("").astype(str) + suffix)
    if (missing := named & (column < 0)).any():
        raise InputError(f"the net has no profile '{names[missing].iloc[0]}'. Add it, or clear it.")
    return Profile(signal, np.maximum(column, 0), 1.0 * named, 1.0 * ~named)


@dataclass(frozen=True)
class Total:
    """The MW of a table's `served` rows."""

    table: Layered
    served: Array

    def sample(self, start_s: float, step_s: float, count: int) -> Array:
        powers = BaseLoad({"load": self.table}).steps(start_s, step_s, count)
        return np.array([np.asarray(power).real @ self.served for power, *_ in powers])


@dataclass(frozen=True)
class ExpectedTable:
    """A table's power as a controller foresees it.

    `series` forecasts the total. Rows share its error in the proportions of `foreseen`, except
    those of negative nominal power.
    """

    foreseen: Total
    series: ForecastSeries

    def scaled_to(self, total: Signal) -> Layered:
        table, served = self.foreseen.table, self.foreseen.served
        negative = table.nominal.real < 0

        def scaled(*grid: Any) -> Array:
            power = table.sample(*grid)
            positive_mw = power.real @ (served & ~negative)
            wanted_mw = total.sample(*grid) - power.real @ (served & negative)
            factor = np.divide(
                wanted_mw, positive_mw, out=np.ones(len(power)), where=positive_mw != 0
            )
            return power * np.where(negative, 1, factor[:, None])

        return Layered(table.nominal, ((np.ones(len(served), dtype=bool), Computed(scaled)),))


def expected_base(
    base: BaseLoad, tables: dict[str, ExpectedTable], seen: tuple[float, float] | None = None
) -> BaseLoad:
    """`base` as forecast at the start, or as corrected by the step `seen`: its start and length."""
    expected = {
        kind: table.scaled_to(table.series.seen_at(*seen) if seen else table.series.forecast)
        for kind, table in tables.items()
    }
    return replace(base, tables=base.tables | expected)
