"""Reads the record of a house into even steps. Gaps stay gaps."""

import re
from dataclasses import dataclass, replace

import numpy as np

from ..basics.arrays import Array
from ..errors import InputError, listing
from ..series.keys import SeriesKeys
from ..series.notation.numbers import is_number
from ..series.notation.units import SUN, TEMPERATURE, Quantity, Unit, power_units
from ..series.step4_times.intervals import usual_step_s
from ..series.step5_values.record import read_table, read_values
from ..series.step6_alignment import ANY_DAY, align
from ..timeline.clock import DAY_S, MAX_STEPS, Clock
from ..timeline.sun import clear_sky_w_m2
from .keys import READING_KEYS, FitKeys
from .modes import LEAST_SHARE, heats_by_column, heats_by_temperature, mode_from_weather, standby_kw

_FINEST_S = 300.0
_IN_HEADER = "end the column's name with"
_SETPOINT = r"set ?(point|temp)|target|\bsp\b"
_OUTDOORS = r"outdoor|outside|ambient|extern|dry.?bulb|^t ?(amb|out|ext)|\boat\b"
_OUTDOOR = replace(
    TEMPERATURE, hint=_OUTDOORS, decoy=TEMPERATURE.decoy + "|humid|wind", naming=_IN_HEADER
)
_INDOOR = replace(
    _OUTDOOR,
    name="indoor temperature",
    low=-10,
    high=50,
    hint=r"indoor|inside|room|zone temp|current temp|^t ?(in|int|air|zone)\b",
    decoy=rf"humid|{_SETPOINT}",
)
_SET = replace(_INDOOR, name="setpoint", hint=_SETPOINT, decoy="humid|rh")
_POWER = Quantity(
    "unit's power",
    power_units(1e3, ("k", "")),
    low=-0.1,
    high=200,
    hint=r"power|\bk?w\b|\bkwh\b",
    decoy=r"\bghi\b|m ?[2²]|solar|\bpv\b",
    naming=_IN_HEADER,
)
_RUNTIME = Quantity(
    "runtime",
    (
        Unit("share", r"share|fraction|duty"),
        Unit("%", r"%|percent", 0.01),
        Unit("sec", r"\b(s|secs?|seconds)\b"),
        Unit("min", r"\b(mins?|minutes)\b", 60),
    ),
    low=0,
    high=DAY_S,
    hint=r"run ?time|stage 1|duty",
    decoy=r"\bfan\b|\baux",
)
_FURTHER_STAGES = r"stage [2-9]|\baux"
_WORDS = {"cooling": "cool", "heating": "heat"}


@dataclass(frozen=True)
class Trace:
    """Means over the steps that start at `wall_s`. `use` is in kW if `metered`, or else a share.

    `read` says which column gave what. If the `mode` is `auto`, the steps that it `heats` are those
    on the heating side.
    """

    name: str
    wall_s: Array
    step_s: float
    mode: str
    metered: bool
    indoor_c: Array
    outdoor_c: Array
    use: Array
    sun_w_m2: Array
    setpoint_c: Array
    read: dict[str, str]
    remarks: list[str]
    heats: Array | None = None

    def only(self, mode: str) -> "Trace":
        """As though the unit had no other mode."""
        own = mode == self.mode if self.heats is None else self.heats == (mode == "heating")
        setpoint_c = np.where(own, self.setpoint_c, np.nan)
        return replace(self, mode=mode, use=self.use * own, setpoint_c=setpoint_c, heats=None)

    @property
    def known(self) -> Array:
        return ~np.isnan(self.indoor_c + self.outdoor_c + self.use + self.sun_w_m2)

    @property
    def day(self) -> Array:
        return (self.wall_s // DAY_S).astype(int)


class _Columns:
    def __init__(self, name: str, content: bytes, keys: FitKeys) -> None:
        self._keys, self.read, self.remarks = keys, dict[str, str](), list[str]()
        self._series = SeriesKeys(file=name, **keys.model_dump(include=READING_KEYS))
        self._format, self.table, self._timing = read_table(content, self._series, False)
        usual_s = usual_step_s(self._timing.wall_s)
        self.own_step_s = 60 * round(usual_s / 60) or usual_s  # loggers' clocks jitter
        self.step_s = max(self.own_step_s, _FINEST_S)
        first_s = self._timing.wall_s.min() - self.own_step_s * bool(self._timing.ending)
        count = round((np.ptp(self._timing.wall_s) + self.own_step_s) / self.step_s)
        if self.step_s > 3600 or count > MAX_STEPS:
            raise InputError(
                f"it has {count:,} steps of {self.step_s / 60:g} minutes. Give readings that are "
                f"at most an hour apart, and at most {MAX_STEPS:,} of them."
            )
        self.wall_s = first_s + self.step_s * np.arange(max(count, 1))

    def candidates(self, key: str, quantity: Quantity) -> list[int]:
        table = self.table
        if given := getattr(self._keys, key):
            return [table.find(given, key)]
        return [c for c in table.named_for(quantity) if any(map(is_number, table.some(c)))]

    def one(self, key: str, quantity: Quantity, found: list[int] | None = None) -> Array:
        found = self.candidates(key, quantity) if found is None else found
        if len(found) != 1:
            names = self.table.names(found) if found else listing(map(repr, self.table.header), 30)
            raise InputError(
                f"cannot tell which column has the {quantity.name}. Set {key} to one of: {names}."
            )
        self.read[key] = self.table.header[found[0]]
        return self.values(found[0], quantity)

    def values(self, column: int, quantity: Quantity) -> Array:
        keys = self._series.model_copy(update={"column": self.table.header[column]})
        record = read_values(self._format, self.table, self._timing, keys, quantity, False)
        self.remarks += record.remarks
        line = align(record, keys, Clock(0, None), ANY_DAY, points=True)
        next_s = np.append(line.start_s[1:], line.end_s[-1])
        unbroken = next_s - line.start_s < 1.5 * self.own_step_s
        line = replace(line, end_s=np.where(unbroken, next_s, line.end_s))
        origin_s = line.start_s[0] if self._timing.typical or self._timing.daily else self.wall_s[0]
        values = line.known_means(record, origin_s, self.step_s, len(self.wall_s))
        return values / self.own_step_s if record.units[0].name in ("sec", "min") else values

    def of_mode(self, found: list[int], mode: str) -> list[int]:
        """A thermostat has a column for each mode."""
        return [c for c in found if c in self.table.matching(_WORDS[mode])] or found


def read_trace(name: str, content: bytes, keys: FitKeys) -> Trace:
    columns = _Columns(name, content, keys)
    remarks = columns.remarks
    indoor_c, outdoor_c = columns.one("indoor", _INDOOR), columns.one("outdoor", _OUTDOOR)
    metered = not keys.runtime and bool(columns.candidates("power", _POWER))
    key, quantity = ("power", _POWER) if metered else ("runtime", _RUNTIME)
    heats = None
    if both := _both_modes(columns, keys, key, quantity):
        mode, use, heats = "auto", both[0] + both[1], heats_by_column(both[0], both[1], indoor_c)
    elif metered:
        mode, use = _power(columns, keys, outdoor_c - indoor_c)
        of_one_mode = re.search("cool|heat(?!.?pump)", columns.read["power"], re.IGNORECASE)
        if keys.mode == "auto" or not (keys.mode or of_one_mode):
            heats = heats_by_temperature(use, indoor_c, outdoor_c)
            mode = mode if heats is None else "auto"
    else:
        mode, use = _runtime(columns, keys, outdoor_c - indoor_c)
    if columns.candidates("sun", SUN):
        sun_w_m2 = np.maximum(columns.one("sun", SUN), 0)
    else:
        sun_w_m2 = clear_sky_w_m2(columns.wall_s + columns.step_s / 2)
    setpoint_c = np.full(len(use), np.nan)
    if found := columns.candidates("setpoint", _SET):
        each = (
            columns.one("setpoint", _SET, columns.of_mode(found, own)) for own in modes_of(mode)
        )
        setpoint_c = next(each) if heats is None else np.where(heats, *each)
    if keys.mode == "auto" and heats is None:
        raise InputError(
            'mode = "auto" needs a record in which the unit both heats and cools. Remove that key, '
            'or give a column for each mode, with "heat" and "cool" in their names.'
        )
    if not np.nansum(use + 0 * (indoor_c + outdoor_c + sun_w_m2)) > 0:
        raise InputError(
            "the unit never runs while the temperatures are known. Give a record from the season "
            "in which it does."
        )
    series = indoor_c, outdoor_c, use, sun_w_m2, setpoint_c
    return Trace(
        name, columns.wall_s, columns.step_s, mode, metered, *series, columns.read, remarks, heats
    )


def modes_of(mode: str) -> list[str]:
    """Heating comes first, as among a house's sides."""
    return ["heating", "cooling"] if mode == "auto" else [mode]


def _both_modes(columns: _Columns, keys: FitKeys, key: str, quantity: Quantity) -> list[Array]:
    """The use in heating and in cooling, if each has a column and both matter."""
    found = columns.candidates(key, quantity)
    each = [columns.of_mode(found, mode) for mode in modes_of("auto")]
    if keys.mode in _WORDS or each[0] == each[1] or any(len(own) != 1 for own in each):
        return []
    uses = [np.maximum(columns.values(column, quantity), 0) for (column,) in each]
    names, remarks = [columns.table.header[column] for (column,) in each], []
    for use, name in zip(uses, names, strict=True):
        if key == "power" and (idle_kw := standby_kw(use, np.nanmax(uses))):
            use[use <= idle_kw] = 0
            remarks.append(f"'{name}' often shows {idle_kw:g} kW. That is left out, as standby.")
    totals = np.nansum(uses, axis=1)
    if totals.min() <= (0 if keys.mode else LEAST_SHARE * totals.sum()):
        return []
    columns.read[key] = "' and '".join(names)
    columns.remarks += remarks
    if key == "runtime":
        left = _without_other_stages(columns, uses[0] + uses[1], [c for (c,) in each], found)
        uses = [np.where(np.isnan(left), np.nan, np.minimum(use, 1)) for use in uses]
    return uses


def _power(columns: _Columns, keys: FitKeys, warmer_outdoors_c: Array) -> tuple[str, Array]:
    found = columns.candidates("power", _POWER)
    given: str = keys.mode if keys.mode in _WORDS else ""
    by_mode = {mode: columns.of_mode(found, mode) for mode in _WORDS}
    if by_mode["cooling"] != by_mode["heating"] and all(len(c) == 1 for c in by_mode.values()):
        totals = {mode: np.nansum(columns.values(c, _POWER)) for mode, (c,) in by_mode.items()}
        given = given or max(totals, key=totals.__getitem__)
        found = by_mode[given]
    use = np.maximum(columns.one("power", _POWER, found), 0)
    return given or mode_from_weather(use, warmer_outdoors_c), use


def _runtime(columns: _Columns, keys: FitKeys, warmer_outdoors_c: Array) -> tuple[str, Array]:
    table, found = columns.table, columns.candidates("runtime", _RUNTIME)
    if not found:
        raise InputError(
            "found no column of the unit's power or runtime. Set power or runtime to one of: "
            f"{listing(map(repr, table.header), 30)}."
        )
    shares = {c: columns.values(c, _RUNTIME) for c in found}
    busiest = max(found, key=lambda c: np.nansum(shares[c]))
    named = [mode for mode, word in _WORDS.items() if busiest in table.matching(word)]
    given = [keys.mode] if keys.mode in _WORDS else []
    mode = (given or named or [mode_from_weather(shares[busiest], warmer_outdoors_c)])[0]
    own = columns.of_mode(found, mode)
    return mode, _without_other_stages(columns, columns.one("runtime", _RUNTIME, own), own, found)


def _without_other_stages(columns: _Columns, use: Array, own: list[int], found: list[int]) -> Array:
    table = columns.table
    if (use > 1.01).any():
        raise InputError(
            f"'{table.header[own[0]]}' is longer than its steps. {_IN_HEADER.capitalize()} (sec), "
            "(min) or (%), and give each step's own runtime, not a running total."
        )
    further = [c for c in table.matching(_FURTHER_STAGES) if table.some(c)]
    for other in sorted({*found, *further} - {*own}):
        if (running := columns.values(other, _RUNTIME) > 0).any():
            use = np.where(running, np.nan, use)
            columns.remarks.append(
                f"The {running.sum():,} steps in which '{table.header[other]}' runs are left out, "
                "and the house has no such stage."
            )
    return np.minimum(use, 1)
