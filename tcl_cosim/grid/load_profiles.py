"""Applies a scenario's profiles to the feeder's own loads and static generators."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from ..arrays import Array
from ..clock import DAY_S, Clock, wall_to_utc
from ..errors import InputError, Problems, suggest
from ..keys import fold
from ..scenario.keys import GridKeys
from ..series.notation.units import POWER_UNITS, PROFILE
from ..series.step1_bytes import InputFiles
from ..series.step7_signal import Series, load_series
from .base_load import SIMBENCH_STEP_S, BaseLoad, Elements, Profile, simbench_tables
from .engines.interface import nominal_power
from .feeder import Feeder

_SIMBENCH_ZONE = ZoneInfo("Europe/Berlin")
_SIMBENCH_START_S = pd.Timestamp(2016, 1, 1, tz=_SIMBENCH_ZONE).timestamp()
_SIMBENCH_ROWS = 366 * 96
_ROWS_IN_52_WEEKS = 364 * 96
_UNIT_SUFFIX = re.compile(r"\s*(\([^()]*\)|\[[^\[\]]*\]|[ _][mk]w)$")


@dataclass(frozen=True)
class OwnDemand:
    """For `load` and `sgen`: which rows are `served`, and their MW at a factor of 1."""

    base: BaseLoad
    served: dict[str, Array]
    nominal_mw: dict[str, float]
    understood: dict[str, dict[str, str]]
    remarks: list[str]


def own_demand(
    keys: GridKeys,
    feeder: Feeder,
    files: InputFiles,
    clock: Clock,
    end_s: float,
    problems: Problems,
) -> OwnDemand:
    net = feeder.net
    own = OwnDemand(BaseLoad(), {}, {}, {}, [])
    tables = own.base.tables
    with problems.at("grid.source"):
        tables |= _simbench(feeder, clock, own)
    for kind in ("load", "sgen"):
        key, table = f"{kind}_profile", net[kind]
        live = feeder.live[net.bus.index.get_indexer(table.bus)]
        served = own.served[kind] = table.in_service.to_numpy(dtype=bool) & live
        elements = tables.get(kind) or Elements(nominal_power(net, kind))
        if series_keys := getattr(keys, key):
            with problems.at(f"grid.{key}"):
                series = load_series(series_keys, PROFILE, files, clock, end_s, several=True)
                own.understood[key] = series.understood
                own.remarks.extend(series.remarks)
                shared = _is_shared(series, table) or series_keys.column is not None
                elements = _profiled(series, shared, feeder, kind, served, own.remarks)
        own.nominal_mw[kind] = float(elements.nominal.real @ served)
        tables[kind] = replace(elements, nominal=elements.nominal * getattr(keys, f"{kind}_scale"))
    return own


def _is_shared(series: Series, table: pd.DataFrame) -> bool:
    """Whether one profile serves all rows: a lone column does, unless it names one of them."""
    return len(series.columns) <= 1 and not any(map(len, _rows_for(series.columns, table)))


def _rows_for(headers: list[str], table: pd.DataFrame) -> Iterator[Array]:
    """The rows that have each header as their name, or else their index. A unit may follow it."""
    names = np.array([fold(name) for name in table["name"].fillna("")], dtype=str)
    indices = table.index.to_numpy().astype(str)
    for header in map(fold, headers):
        labels = header, _UNIT_SUFFIX.sub("", header)
        matches = (np.flatnonzero(known == label) for label in labels for known in (names, indices))
        yield next(filter(len, matches), np.zeros(0, dtype=int))


def _profiled(
    series: Series, shared: bool, feeder: Feeder, kind: str, served: Array, remarks: list[str]
) -> Elements:
    table, nominal = feeder.net[kind], nominal_power(feeder.net, kind)
    if not served.any():
        raise InputError(f"the feeder has no {kind} in service. Remove this key.")
    if not table.scaling[served].any():
        nominal = table.p_mw.to_numpy(dtype=float) + 1j * table.q_mvar.to_numpy(dtype=float)
        remarks.append(f"Every {kind} has a scaling of 0, so {kind}_profile takes its place.")
    in_mw = np.array([unit in POWER_UNITS for unit in series.units])
    if shared:
        total_mw = nominal.real @ served
        if in_mw[0] and total_mw <= 0:
            raise InputError(
                f"the feeder's {kind}s add up to no power, so a total cannot be split."
            )
        profile = Profile(series.signal, np.zeros(len(table), int), 1 / total_mw if in_mw[0] else 1)
        return Elements(nominal, profile, profile)

    column = _column_of_each(series.columns, table, kind)
    given = column >= 0
    if missing := int((served & ~given).sum()):
        remarks.append(f"{missing} {kind}s have no column in {kind}_profile, and stay constant.")
    absolute = given & in_mw[column]
    nominal = np.where(absolute & (nominal.real == 0), 1e-9, nominal)
    weight = given / np.where(absolute, nominal.real, 1)
    profile = Profile(series.signal, np.maximum(column, 0), weight, 1.0 * ~given)
    return Elements(nominal, profile, profile)


def _column_of_each(headers: list[str], table: pd.DataFrame, kind: str) -> Array:
    """For each row of `table`, the position of its header, or −1."""
    column = np.full(len(table), -1)
    for position, rows in enumerate(_rows_for(headers, table)):
        header = headers[position]
        if not len(rows):
            raise InputError(
                f"the column '{header}' is neither the name nor the index of a {kind}. Rename it, "
                f"or set column to use one profile for all. "
                f"{suggest(header, [*table['name'].dropna(), *table.index])}"
            )
        if len(rows) > 1 or column[rows[0]] >= 0:
            raise InputError(
                f"the column '{header}' does not match exactly one {kind}. Head the columns with "
                "indices, one for each."
            )
        column[rows[0]] = position
    return column


def _simbench(feeder: Feeder, clock: Clock, own: OwnDemand) -> dict[str, Elements]:
    """The net's profiles of 2016, moved by whole weeks so that weekdays stay weekdays."""
    lengths = {len(frame) for frame in (feeder.net.get("profiles") or {}).values() if len(frame)}
    if lengths != {_SIMBENCH_ROWS}:
        if lengths:
            own.remarks.append("The net's own profiles are not SimBench's year, and are not used.")
        return {}
    start = clock.times(np.zeros(1))[0].tz_localize(None)
    shift_s = round((start - start.replace(year=2016)).days / 7) * 7 * DAY_S

    def row_at(times_s: Array) -> Array:
        wall_s = clock.wall_s(times_s)
        summer = clock.wall_s(times_s - 3600) != wall_s
        utc_s = wall_to_utc(wall_s - shift_s, _SIMBENCH_ZONE, summer)
        utc_s = np.where(np.isnan(utc_s), wall_s - shift_s - 3600, utc_s)  # the skipped hour
        rows = ((utc_s - _SIMBENCH_START_S) // SIMBENCH_STEP_S).astype(int)
        return np.where((rows >= 0) & (rows < _SIMBENCH_ROWS), rows, rows % _ROWS_IN_52_WEEKS)

    first = start - pd.Timedelta(seconds=shift_s)
    own.understood["SimBench profiles"] = {
        "source": "the net's own, where the scenario gives none",
        "span": f"from {first:%Y-%m-%d %H:%M}, the nearest same weekday",
    }
    return simbench_tables(feeder.net, row_at, clock.origin_s % SIMBENCH_STEP_S)
