"""Puts a grid on the time of the ensembles that feed it, or refuses them.

mosaik counts ticks alone: it compares neither the simulators' steps nor their dates.
"""

from datetime import datetime
from math import gcd
from operator import attrgetter
from typing import Any

import numpy as np

from ..common.clock import Clock, parse_start
from ..errors import InputError
from .messages import decoded

TIME = "_time"
"""The key, in our entities' `extra_info`, of their simulator's `step_size`, `tick_s`, `start_date`
and `timezone`. A grid has None for a date or zone that it was not given, and says whether its step
is only its `default_step`."""


class Pairing:
    """One grid and its ensembles. `time` has the `step_size`, `start_date` and `timezone` that the
    grid is to keep: those that it was given, and otherwise the ensembles'.
    """

    def __init__(self, grid: Any) -> None:
        self._grid = _time_of(grid)
        self._ensembles: dict[str, dict[str, Any]] = {}
        self._in_step = False
        self.time: dict[str, Any] = {}

    def add(self, ensemble: Any, in_step: bool) -> None:
        """A recorder needs the grid to be `in_step` with the ensemble, as does running ahead."""
        name, own = f"ensemble '{ensemble.extra_info['name']}'", ensemble.extra_info[TIME]
        for other_name, other in self._ensembles.items():
            _refuse_other_start(other_name, other, name, own)
        start = {key: self._grid.get(key) or own[key] for key in ("start_date", "timezone")}
        _refuse_other_start("the grid", start, name, own)
        if self._grid.get("plays_simbench"):
            _refuse_other_than_new_year(name, own)
        if not self._grid.get("default_step"):
            _refuse_longer_step(self._grid.get("step_size"), name, own)
        self._ensembles[f"{name} of {ensemble.sid}"] = own
        self._in_step |= in_step
        self.time = start | self.time | {"step_size": self._step_size()}
        if ensemble.extra_info["run_ahead"] and self.time["step_size"] != own["step_size"]:
            raise InputError(f"{name} runs ahead, so the grid must have the same step_size.")

    def _step_size(self) -> int | None:
        """The grid must step whenever an ensemble does. To be in step, it steps only then."""
        own = self._grid.get("step_size")
        shared = gcd(*(ensemble["step_size"] for ensemble in self._ensembles.values()))
        if own and self._grid.get("default_step") and (self._in_step or shared % own):
            return shared
        return own

    def attach(self, message: Any) -> Any:
        """An ensemble's message on its way to our grid, which may be in another process."""
        return message and decoded(message) | {TIME: self.time}


def _time_of(grid: Any) -> dict[str, Any]:
    if isinstance(grid.extra_info, dict) and TIME in grid.extra_info:
        return dict(grid.extra_info[TIME])
    # mosaik-pandapower-2 tells nothing of its time. In this process, it can be looked up.
    try:
        simulator = attrgetter("model_mock._factory._proxy.sim")(grid)
        step_size, profiles = attrgetter("_step_size", "_profiles")(simulator)
    except AttributeError:
        return {}
    return {"step_size": step_size, "plays_simbench": bool(profiles)}


def _start_of(time: dict[str, Any]) -> datetime:
    return Clock.starting(parse_start(time["start_date"]), time["timezone"]).times(np.zeros(1))[0]


def _refuse_other_start(
    one_name: str, one: dict[str, Any], other_name: str, other: dict[str, Any]
) -> None:
    """A start with no zone is compared as it is written."""
    starts = [_start_of(one), _start_of(other)]
    zoned = all(start.tzinfo for start in starts)
    if len({start if zoned else start.replace(tzinfo=None) for start in starts}) > 1:
        raise InputError(
            f"{one_name} starts at {starts[0]}, and {other_name} at {starts[1]}. Start both "
            "simulators with the same start_date and timezone."
        )


def _refuse_other_than_new_year(name: str, own: dict[str, Any]) -> None:
    start = _start_of(own)
    if f"{start:%m-%d %H:%M}" != "01-01 00:00" or own["tick_s"] != 1:
        raise InputError(
            "mosaik-pandapower-2 plays SimBench's year from 1 January in ticks of 1 s, and "
            f"{name} starts at {start} in ticks of {_duration(own['tick_s'])}. Use "
            "tcl_cosim:GridSimulator, which plays it from the ensemble's start_date."
        )


def _refuse_longer_step(grid_size: int | None, name: str, own: dict[str, Any]) -> None:
    if not grid_size or own["step_size"] % grid_size == 0:
        return
    grid_step, step = (_duration(size * own["tick_s"]) for size in (grid_size, own["step_size"]))
    in_ticks = f" A step_size counts ticks of {_duration(own['tick_s'])}." * (own["tick_s"] != 1)
    raise InputError(
        f"the grid steps every {grid_step}, and {name} every {step}, so the grid would see only "
        f"samples of its power. Start the grid with step_size={own['step_size']}, or the "
        f"ensemble's simulator with step_size={grid_size}.{in_ticks}"
    )


def _duration(seconds: float) -> str:
    size, unit = next(
        (s, u) for s, u in ((3600, "h"), (60, "min"), (1, "s")) if seconds >= s or s == 1
    )
    return f"{seconds / size:g} {unit}"
