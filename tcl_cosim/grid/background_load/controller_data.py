"""Plays the data of a net's controllers.

A `ConstControl` that sets a power is only a profile, so it becomes part of the base load. There it
is averaged over each step, scaled, and seen ahead by the planner, and costs the engine nothing.
"""

from dataclasses import dataclass, field
from datetime import tzinfo
from typing import Any

import numpy as np
import pandas as pd

from ...common.arrays import Array
from ...common.clock import Clock, wall_to_utc
from ...common.signals import averaging, edges
from ...errors import InputError, counted, located
from ..engines.controlled.controllers import (
    Link,
    blamed,
    controllers_of,
    data_of,
    describe_controller,
    links_of,
)
from ..engines.interface import DEMAND_FIELDS, POWER_COLUMNS
from ..sources.nets import Net

_LEAST_EPOCH_S = 1e8  # 1973. Smaller labels number the rows


@dataclass(frozen=True)
class Timetable:
    """When each row of a controller's data holds.

    The data's row `rows[k]`, labelled `labels[k]`, holds from `times_s[k]` until the next.
    """

    rows: Array
    labels: pd.Index
    times_s: Array
    end_s: float

    def at(self, times_s: Any) -> Any:
        """The row's number at each of the times. The first row and the last hold for ever."""
        return np.maximum(self.times_s.searchsorted(times_s, "right") - 1, 0)

    def label_at(self, time_s: float) -> Any:
        return self.labels[self.at(time_s)]


def stamps_of(index: pd.Index) -> pd.DatetimeIndex | None:
    """The index as time stamps, or None if it has none.

    pandapower's JSON may hold time stamps as numbers or as text, and drops their zone.
    """
    if isinstance(index, pd.DatetimeIndex) or not len(index):
        return index if len(index) and not index.hasnans else None
    if index.dtype.kind in "iuf":
        units = {"ns": 1e9, "us": 1e6, "ms": 1e3, "s": 1}
        unit = next((u for u, per_s in units.items() if index.min() > _LEAST_EPOCH_S * per_s), None)
        return pd.to_datetime(index, unit=unit) if unit else None
    texts = index.astype(str)
    if not texts.str.match(r"\d{4}-\d\d-\d\d").all():
        return None
    zoned = texts.str.contains(r":\d\d(?:\.\d+)?(?:Z|[+-]\d\d:?\d\d)$").all()
    stamps = pd.to_datetime(texts, format="ISO8601", utc=bool(zoned), errors="coerce")
    return stamps if isinstance(stamps, pd.DatetimeIndex) and not stamps.hasnans else None


def from_first_stamp(index: pd.Index) -> Timetable | None:
    """A timetable for a run with no calendar, or None if the rows have no stamps."""
    stamps = stamps_of(index)
    if stamps is None:
        return None
    return _stamped(index, (stamps - stamps.min()).total_seconds().to_numpy())


def timetable_of(
    index: pd.Index,
    clock: Clock,
    end_s: float,
    row_s: float | None = None,
    data_zone: tzinfo | None = None,
) -> Timetable:
    """The timetable of a controller's data, which must cover a study until `end_s`.

    Rows with no stamps last `row_s`, and stamps with no zone are in `data_zone`.
    """
    stamps = stamps_of(index)
    if stamps is None:
        return _numbered(index, clock, end_s, row_s)
    table = _stamped(index, _from_start(stamps, clock, data_zone, index.dtype.kind in "iuf"))
    if table.times_s[0] > 0 or table.end_s < end_s:
        last = f" to {clock.text(table.end_s)}" if np.isfinite(table.end_s) else ""
        raise InputError(
            f"its data runs from {clock.text(table.times_s[0])}{last}, and the study from "
            f"{clock.text(0)} to {clock.text(end_s)}. Change start and hours under [time], or "
            "give it data for that period."
        )
    return table


def _stamped(index: pd.Index, times_s: Array) -> Timetable:
    if index.has_duplicates:
        raise InputError(f"its data has two rows for {index[index.duplicated()][0]}. Drop one.")
    rows = np.argsort(times_s, kind="stable")[: max(np.isfinite(times_s).sum(), 1)]
    times_s = times_s[rows]
    last_s = np.median(np.diff(times_s)) if len(rows) > 1 else np.inf
    return Timetable(rows, index[rows], times_s, float(times_s[-1] + last_s))


def _from_start(
    stamps: pd.DatetimeIndex, clock: Clock, zone: tzinfo | None, from_numbers: bool
) -> Array:
    """The stamps as seconds from the study's start.

    JSON holds stamps as numbers: as UTC if they had a zone, and as written if they had none.
    """
    if clock.zone is None:
        if str(stamps.tz or zone) == "UTC":
            raise InputError(
                "its data's times are in UTC, and nothing gives the local time. Set timezone under "
                "[time] to the site's."
            )
        stamps = stamps.tz_localize(None)
    epoch_s = (stamps - pd.Timestamp(0, tz=stamps.tz and "UTC")).total_seconds().to_numpy()
    if stamps.tz or clock.zone is None:
        return epoch_s - clock.origin_s
    local_s = wall_to_utc(epoch_s, zone or clock.zone, np.ones(len(stamps), bool))
    if from_numbers and not zone and (local_s != epoch_s).any():
        raise InputError(
            f"its data starts at {stamps.min():%Y-%m-%d %H:%M}, and the file does not say in which "
            'zone. Set controller_timezone under [grid]: to "UTC" if the stamps had any zone when '
            f'the net was saved, or to "{clock.zone}" if they were local times with none. Or save '
            "them as text, with df.index.astype(str)."
        )
    return local_s - clock.origin_s


def _numbered(index: pd.Index, clock: Clock, end_s: float, row_s: float | None) -> Timetable:
    """The timetable of rows with no stamps. Row 0, or else the first, starts the study."""
    numbers = pd.to_numeric(index.to_series(), errors="coerce").to_numpy(dtype=float)
    rows = np.argsort(numbers)
    if not len(rows) or np.isnan(numbers).any() or (np.diff(numbers[rows]) != 1).any():
        raise InputError(
            "its data's rows have no time stamps, and are not numbered one after another. Give "
            "the table a DatetimeIndex, or call reset_index."
        )
    if not row_s:
        raise InputError(
            f"its data has {counted(len(rows), 'row')} and no time stamps. Set "
            "controller_step_minutes under [grid] to how long a row lasts."
        )
    times_s = (numbers[rows] - (0 if 0 in numbers else numbers.min())) * row_s
    if (last_s := times_s[-1] + row_s) < end_s:
        raise InputError(
            f"it has no data from {clock.text(last_s)} on, with each row lasting {row_s / 60:g} "
            "min. Give it more rows, or check controller_step_minutes under [grid]."
        )
    return Timetable(rows, index[rows], times_s, last_s)


@dataclass(frozen=True)
class Track:
    """What the controller `name` sets `variable` to, in the `rows` of the table `kind`."""

    name: str
    kind: str
    variable: str
    rows: Array
    labels: pd.Index
    values: Array


def take_tracks(net: Net) -> list[Track]:
    """Take the `ConstControl`s of powers out of service, and give their data in acting order."""
    constant = {i: c for i, c in controllers_of(net).items() if type(c).__name__ == "ConstControl"}
    # Other controllers' powers are multiplied by `scaling`, so there it must really change.
    shared = {k.table for k in links_of(net) if type(k.controller).__name__ != "ConstControl"}
    tracks = []
    for index in sorted(constant, key=lambda index: _turn(net, index)):
        with blamed(index, controller := constant[index]):
            if controller.data_source is not None:
                kind, variable = controller.element, controller.variable
                power = kind in DEMAND_FIELDS and variable in POWER_COLUMNS
                power = power and variable in net[kind]
                if not power or (variable == "scaling" and kind in shared):
                    continue
                tracks.append(_track(net, describe_controller(index, controller), controller))
        net.controller.at[index, "in_service"] = False
    return tracks


def _turn(net: Net, index: int) -> tuple[float, ...]:
    return tuple(np.max(net.controller[key][index]) for key in ("level", "order"))


def _track(net: Net, name: str, controller: Any) -> Track:
    frame, rows = controller.data_source.df, Link(name, controller, "").rows(net)
    values = pd.DataFrame(frame.loc[:, controller.profile_name]).to_numpy(float, na_value=np.nan)
    values = np.broadcast_to(values * controller.scale_factor, (len(frame), len(rows)))
    return Track(name, controller.element, controller.variable, rows, frame.index, values)


@dataclass(frozen=True)
class Played:
    """One table's power under its `tracks`, each with its timetable."""

    table: pd.DataFrame
    tracks: list[tuple[Track, Timetable]]

    def sample(self, start_s: float, step_s: float, count: int) -> Array:
        cuts, power = self.pieces(grid := edges(start_s, step_s, count))
        return averaging(grid, cuts) @ power

    def pieces(self, grid: Array) -> tuple[Array, Array]:
        """The times of `grid` and those at which the data changes, and the MVA between them."""
        tables = {id(t): t for _, t in self.tracks}
        inside = (
            t.times_s[(t.times_s > grid[0]) & (t.times_s < grid[-1])] for t in tables.values()
        )
        cuts = np.unique(np.concatenate([grid, *inside]))
        of_net = self.table.reindex(columns=POWER_COLUMNS, fill_value=0).to_numpy(dtype=float)
        columns = np.repeat(of_net.T[:, None], len(cuts) - 1, axis=1)
        rows = {key: table.rows[table.at(cuts[:-1])] for key, table in tables.items()}
        for track, table in self.tracks:
            column = columns[POWER_COLUMNS.index(track.variable)]
            column[:, track.rows] = track.values[rows[id(table)]]
        p_mw, q_mvar, scaling = np.nan_to_num(columns)  # only outside the study
        return cuts, (p_mw + 1j * q_mvar) * scaling


@dataclass
class Timing:
    """The timetables of one study's controllers. As a `Cue`, it gives each step's first row.

    Rows with no stamps last `row_s`, and stamps with no zone are in `data_zone`.
    """

    clock: Clock
    end_s: float
    step_s: float
    row_s: float | None
    data_zone: tzinfo | None = None
    _found: list[tuple[pd.Index, Timetable]] = field(default_factory=list)
    _cued: dict[int, Timetable] = field(default_factory=dict)

    def played(self, table: pd.DataFrame, tracks: list[Track]) -> Played:
        timed = [(track, self._timetable(track.name, track.labels)) for track in tracks]
        for track, timetable in timed:
            first, last = timetable.at([0, self.end_s - 1e-3])
            empty = ~np.isfinite(track.values[timetable.rows[first : last + 1]]).all(axis=1)
            if empty.any():
                when = self.clock.text(timetable.times_s[first + empty.argmax()])
                raise InputError(f"the net's {track.name} has no value for {when}. Fill it in.")
        return Played(table, timed)

    def add_cues(self, net: Net) -> None:
        for index, controller in controllers_of(net).items():
            if (frame := data_of(controller)) is not None:
                name = describe_controller(index, controller)
                self._cued[index] = self._timetable(name, frame.index)

    def __call__(self, controller: int, step: int) -> Any:
        table = self._cued.get(controller)
        return table.label_at(step * self.step_s) if table else step

    def _timetable(self, name: str, labels: pd.Index) -> Timetable:
        table = next((table for known, table in self._found if known.identical(labels)), None)
        if table is None:
            with located(f"the net's {name}"):
                table = timetable_of(labels, self.clock, self.end_s, self.row_s, self.data_zone)
            self._found.append((labels, table))
        return table
