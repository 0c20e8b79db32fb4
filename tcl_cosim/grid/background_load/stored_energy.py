"""Storage that follows a constant power or a schedule, until it is empty or full.

That needs no power flow, so it is part of the base load, where a planner can see it ahead.
"""

from dataclasses import dataclass

import numpy as np

from ...common.arrays import Array
from ...common.clock import DAY_S
from ...common.signals import edges
from ...errors import InputError, listing
from ..engines.controlled.controllers import rows_set
from ..engines.storage import Batteries, under_control
from ..feeder import Feeder
from ..sources.nets import in_service
from .base_load import Layered, unchanging
from .controller_data import Played, Timing, Track

_LOOK_AHEAD_S = 2 * DAY_S  # past the study's end, for planners


@dataclass(frozen=True)
class _Stored:
    """The power that storage really draws under its schedule.

    From `times_s[k]` on, storage that holds `mwh[k]` is asked to draw `p_mw[k]`.
    """

    asked: Played
    batteries: Batteries
    times_s: Array
    p_mw: Array
    mwh: Array

    def sample(self, start_s: float, step_s: float, count: int) -> Array:
        times_s = np.maximum(edges(start_s, step_s, count), 0)
        k = self.times_s.searchsorted(times_s, "right") - 1
        hours = (times_s - self.times_s[k])[:, None] / 3600
        mwh = self.batteries.after(self.mwh[k], self.p_mw[k], hours)
        q_mvar = self.asked.sample(start_s, step_s, count).imag
        return np.diff(mwh, axis=0) * 3600 / step_s + 1j * q_mvar


def within_its_charge(
    feeder: Feeder, timing: Timing, table: Layered | None, simbench: bool
) -> dict[str, Layered]:
    """The base load's `storage` table, if any storage must be held to its charge.

    `simbench` if the net has SimBench's profiles for its storage. Those are played as published:
    most never charge, so they do not describe what a battery holds.
    """
    net, storage = feeder.net, feeder.net.storage
    if not len(storage):
        return {}
    tracks = [track for track in feeder.tracks if track.kind == "storage"]
    asked, batteries = timing.played(storage, tracks), Batteries.of(storage)
    times_s, power = asked.pieces(np.array([0, timing.end_s, timing.end_s + _LOOK_AHEAD_S]))
    hours, controlled = np.diff(times_s) / 3600, under_control(net)
    asked_mwh = (power.real * hours[:, None])[times_s[:-1] < timing.end_s].cumsum(axis=0)
    swing_mwh = np.maximum(asked_mwh.max(axis=0), 0) - np.minimum(asked_mwh.min(axis=0), 0)

    moving = (swing_mwh > 0) & ~_taken_at_its_word(batteries, tracks, swing_mwh)
    if simbench:
        moving &= storage.profile.isna().to_numpy()
    working = in_service(storage) | rows_set(net, "storage", ["in_service"])
    working &= (moving | controlled) & feeder.live[net.bus.index.get_indexer(storage.bus)]
    known = (batteries.start_mwh >= 0) & (batteries.start_mwh <= batteries.most_mwh)
    if (unknown := working & ~known).any():
        raise InputError(
            f"nothing says when storage {listing(storage.index[unknown], 5)} is empty or full. "
            "Give it a max_e_mwh and a soc_percent from 0 to 100, or take it out of service."
        )
    if not (rows := working & ~controlled).any():
        return {}
    mwh = [batteries.start_mwh]
    for p_mw, lasting in zip(power.real[:-1], hours, strict=False):
        mwh.append(batteries.after(mwh[-1], p_mw, lasting))
    stored = _Stored(asked, batteries, times_s[:-1], power.real, np.array(mwh))
    return {"storage": (table or unchanging(net, "storage")).under(rows, stored)}


def _taken_at_its_word(batteries: Batteries, tracks: list[Track], swing_mwh: Array) -> Array:
    """The batteries with no known charge, but with a schedule that some charge could deliver."""
    scheduled = np.zeros(len(swing_mwh), dtype=bool)
    for track in tracks:
        scheduled[track.rows] |= track.variable != "q_mvar"
    too_much = swing_mwh > (batteries.most_mwh - batteries.least_mwh) * (1 + 1e-6)
    return scheduled & np.isnan(batteries.start_mwh) & ~too_much
