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
from ...common.clock import Clock
from ...common.signals import averaging, edges
from ...errors import InputError, located
from ..engines.controlled.controllers import (
    Link,
    blamed,
    controllers_of,
    data_of,
    describe_controller,
    links_of,
)
from ..engines.power_tables import DEMAND_FIELDS
from ..sources.nets import Net
from .timetables import Timetable, timetable_of

_POWER = ("p_mw", "q_mvar", "scaling")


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
    """In the order in which they act. Their controllers are taken out of service."""
    constant = {i: c for i, c in controllers_of(net).items() if type(c).__name__ == "ConstControl"}
    # Other controllers' powers are multiplied by `scaling`, so there it must really change.
    shared = {k.table for k in links_of(net) if type(k.controller).__name__ != "ConstControl"}
    tracks = []
    for index in sorted(constant, key=lambda index: _turn(net, index)):
        with blamed(index, controller := constant[index]):
            if controller.data_source is not None:
                kind, variable = controller.element, controller.variable
                power = kind in DEMAND_FIELDS and variable in _POWER and variable in net[kind]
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
        own = self.table.reindex(columns=_POWER, fill_value=0).to_numpy(dtype=float)
        columns = np.repeat(own.T[:, None], len(cuts) - 1, axis=1)
        rows = {key: table.rows[table.at(cuts[:-1])] for key, table in tables.items()}
        for track, table in self.tracks:
            columns[_POWER.index(track.variable)][:, track.rows] = track.values[rows[id(table)]]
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
