"""Turns a series' keys into a signal that covers a study, and says what was understood."""

import hashlib
from collections import OrderedDict
from dataclasses import dataclass, field

import numpy as np

from ..arrays import Array
from ..clock import DAY_S, Clock
from ..errors import InputError, counted, located
from ..signals import Daily, Held, Interpolated, Signal
from .keys import SeriesKeys
from .notation.units import PRICE, PROFILE, TEMPERATURE, Quantity, Unit
from .step1_bytes import InputFiles
from .step5_values import Record, read_record
from .step6_alignment import Aligned, align

MAX_GAP_S = 3 * 3600
_DAYS_BEFORE, _DAYS_AFTER = 8, 16  # beyond the longest warm-up, and the longest plan
_OPEN_ENDED_YEARS = 10
_KEPT_RECORDS = 8

# Made up: a hot day from 25 to 37 °C, and a price that peaks in the early evening.
_HOURS = np.arange(24)
STAND_INS = {
    "weather": SeriesKeys.model_validate(
        {"daily": np.round(31 + 6 * np.cos((_HOURS - 15) * np.pi / 12), 1)}
    ),
    "price": SeriesKeys.model_validate(
        {"daily": np.round(40 + 160 * np.exp(-(((_HOURS - 17) / 1.7) ** 2)))}
    ),
}
FORECASTS = {"weather": TEMPERATURE, "price": PRICE}


@dataclass(frozen=True)
class Series:
    """`signal` gives one column, or `(steps, columns)` if `columns` has several names."""

    signal: Signal
    units: list[Unit]
    understood: dict[str, str]
    columns: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    covered_until_s: float = np.inf


_records: OrderedDict[tuple[object, ...], Record] = OrderedDict()


def cached_record(
    content: bytes, keys: SeriesKeys, quantity: Quantity, clock: Clock, several: bool = False
) -> Record:
    """A sweep's worker reads each file once, not once per case."""
    zoned = clock.zone is not None
    key = hashlib.sha256(content).digest(), keys.model_dump_json(), quantity.name, zoned, several
    record = _records.get(key) or read_record(content, keys, quantity, zoned, several)
    _records[key] = record
    while len(_records) > _KEPT_RECORDS:
        _records.popitem(last=False)
    return record


def load_series(
    keys: SeriesKeys,
    quantity: Quantity,
    files: InputFiles,
    clock: Clock,
    end_s: float | None,
    several: bool = False,
) -> Series:
    """The series for a run that lasts `end_s`. With None, it need only cover the start."""
    if keys.file is None:
        return _written_series(keys, quantity, clock)
    content = files.read(keys.file)
    with located(keys.file):
        record = cached_record(content, keys, quantity, clock, several)
        first, last = clock.times(np.array([0, end_s or 0])).year
        years = range(first - 1, last + 2 + (_OPEN_ENDED_YEARS if end_s is None else 0))
        aligned = align(record, keys, clock, years, quantity.interpolated)
        return _file_series(keys.file, record, aligned, quantity, clock, end_s)


def _written_series(keys: SeriesKeys, quantity: Quantity, clock: Clock) -> Series:
    unit = quantity.unit_named(keys.unit) if keys.unit else quantity.units[0]
    written = np.array(keys.daily or keys.value, dtype=float, ndmin=1)
    values = unit.convert(written)
    if (wrong := quantity.implausible(values)).any():
        raise InputError(quantity.complaint(written[wrong][0], unit))
    understood = {
        "source": f"{len(values)} values a day" if keys.daily else "a constant",
        "unit": unit.name,
        "range": _range(values, quantity, unit),
    }
    return Series(Daily(values, clock, quantity.interpolated), [unit], understood)


def _range(values: Array, quantity: Quantity, unit: Unit) -> str:
    own = "MW" if unit.name.endswith("W") else quantity.units[0].name
    return f"{values.min():.6g} to {values.max():.6g} {'' if own == 'factor' else own}".strip()


def _file_series(
    name: str, record: Record, line: Aligned, quantity: Quantity, clock: Clock, end_s: float | None
) -> Series:
    needed_s = end_s or 1.0
    first, last = _covering_run(line, clock, needed_s, record.timing.typical)
    start_s, stop_s, values = (
        line.start_s[first:last],
        line.end_s[first:last],
        line.values[first:last],
    )
    used = (start_s < (end_s or np.inf)) & (np.append(start_s[1:], np.inf) > 0)
    remarks = record.remarks + line.remarks + _filled_gaps(start_s, stop_s, clock, end_s, quantity)
    remarks += _doubtful_scale(values[used], quantity, record)

    near = (stop_s > -_DAYS_BEFORE * DAY_S - DAY_S) & (
        start_s < (end_s or np.inf) + _DAYS_AFTER * DAY_S
    )
    times_s, extended = _repeat_days(start_s[near], stop_s[near][-1], values[near])
    extended = extended[:, 0] if len(record.columns) == 1 else extended
    resolution_s = float(np.median(stop_s[near] - start_s[near]))
    signal: Signal = Held(times_s, extended)
    if quantity.interpolated:
        signal = Interpolated(times_s + resolution_s * line.ending, extended, resolution_s)
    understood = {
        "source": f"{name} ({record.format})",
        "column": record.names[0] if len(record.names) == 1 else f"{len(record.names)} columns",
        "unit": record.units[0].name,
        "zone": line.zone,
        "span": _span(line, clock, record.timing.typical),
        "step": f"{resolution_s / 60:g} min, stamped at the {'end' if line.ending else 'start'}",
        "range": _range(values[used], quantity, record.units[0]) + " in the study",
    }
    remarks = [f"{name}: {remark}" for remark in remarks]
    return Series(signal, record.units, understood, record.names, remarks, float(stop_s[-1]))


def _span(line: Aligned, clock: Clock, typical: bool) -> str:
    first, last = clock.text(line.start_s[0]), clock.text(line.end_s[-1])
    if typical:
        return f"a typical year from {first[5:]} to {last[5:]}, matched on month and day"
    return f"{first} to {last}"


def _covering_run(line: Aligned, clock: Clock, end_s: float, typical: bool) -> tuple[int, int]:
    """The rows of the stretch with only short gaps that holds the whole study."""
    for time_s, cause in line.faults:
        if 0 <= time_s < end_s:
            raise InputError(cause)
    if not len(line.start_s):
        raise InputError(line.faults[0][1])
    breaks = np.flatnonzero(line.start_s[1:] - line.end_s[:-1] > MAX_GAP_S) + 1
    firsts, lasts = np.append(0, breaks), np.append(breaks, len(line.start_s))
    covers = (line.start_s[firsts] <= 0) & (line.end_s[lasts - 1] >= end_s)
    if covers.any():
        return int(firsts[covers][0]), int(lasts[covers][0])
    study = f"The study needs {clock.text(0)} to {clock.text(end_s)}"
    held = f"It has values for {_span(line, clock, typical)}"
    gaps = breaks[(line.start_s[breaks] > 0) & (line.end_s[breaks - 1] < end_s)]
    if len(gaps):
        gap = f"{clock.text(line.end_s[gaps[0] - 1])} to {clock.text(line.start_s[gaps[0]])}"
        raise InputError(
            f"there is a gap from {gap}, and only gaps of up to {MAX_GAP_S // 3600} hours are "
            f"filled. {held}. {study}. Fill the gap, or change start and hours under [time]."
        )
    raise InputError(
        f"it does not cover the study. {held} (zone: {line.zone}). {study}. Change start and hours "
        "under [time], check timezone, or give a file for that period."
    )


def _filled_gaps(
    start_s: Array, stop_s: Array, clock: Clock, end_s: float | None, quantity: Quantity
) -> list[str]:
    missing_s = start_s[1:] - stop_s[:-1]
    reach_s = (stop_s - start_s)[:-1] if quantity.interpolated else 0 * missing_s
    gaps = (missing_s > (stop_s - start_s)[:-1] / 2) & (start_s[1:] + reach_s > 0)
    gaps &= stop_s[:-1] - reach_s < (end_s or np.inf)
    if not gaps.any():
        return []
    how = "by interpolation" if quantity.interpolated else "with the value before"
    return [
        f"{counted(gaps.sum(), 'short gap')}, {missing_s[gaps].sum() / 3600:g} h in all, filled "
        f"{how}. The first is near {clock.text(stop_s[:-1][gaps][0])}."
    ]


def _doubtful_scale(values: Array, quantity: Quantity, record: Record) -> list[str]:
    unit, largest = record.units[0], np.abs(values).max()
    if unit is not quantity.units[0] or quantity.unit_in(record.names[0]):
        return []
    if quantity is PRICE and 0 < largest < 2:
        return ['all prices are below 2, but are read as per MWh. If not, set unit = "per kWh".']
    if quantity is PROFILE and largest > 10:
        return [
            f'values up to {largest:g} are read as factors. If they are power, set unit = "kW".'
        ]
    return []


def _repeat_days(times_s: Array, end_s: float, values: Array) -> tuple[Array, Array]:
    """Repeat the first day backwards and the last day forwards. Less than a day holds its ends."""
    if end_s - times_s[0] < DAY_S - 3600:  # the day the clocks go forward counts as a whole one
        return times_s, values
    day_s = min(DAY_S, end_s - times_s[0])
    head = np.flatnonzero(times_s < times_s[0] + day_s)
    tail = np.arange(times_s.searchsorted(end_s - day_s, "right") - 1, len(times_s))
    last_day_s = np.maximum(times_s[tail], end_s - day_s)
    before = [times_s[head] - day * day_s for day in range(_DAYS_BEFORE, 0, -1)]
    after = [last_day_s + day * day_s for day in range(1, _DAYS_AFTER + 1)]
    rows = np.concatenate([*[head] * _DAYS_BEFORE, np.arange(len(times_s)), *[tail] * _DAYS_AFTER])
    return np.concatenate([*before, times_s, *after]), values[rows]
