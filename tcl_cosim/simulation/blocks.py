"""Gathers a run's readings and power flows into blocks of steps, for its metrics and files."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from itertools import chain
from math import ceil, gcd
from operator import itemgetter

import numpy as np

from ..common.arrays import Array
from ..fleet.devices.meters import Readings
from ..grid.engines.interface import Flow, OwnPower
from ..grid.engines.voltage_dependence import at_voltage
from ..grid.hot_spot import HotSpots, ageing_rate, current_pct
from ..grid.standards import WINDOW_S
from .running_feeder import RunningFeeder
from .study import Study

_BLOCK_VALUES = 400_000
_READ_WITH_NO_ENSEMBLES = ("p_mw", "p_enrolled_mw", "shortfall_mw", "target_miss_mw2")
_ARRAYS = "bus_p_mw", "house_p_mw", "noise_mw"
_SOLVED = [field.name for field in fields(Flow) if field.name != "own_mw"]


@dataclass(frozen=True)
class Block:
    """Consecutive steps from step `first`. Every array has a row for each.

    The voltages and loadings are as in a `Flow`. `bus_mva` is the units' power at the attached
    terminals, `readings` are `(steps, ensembles)`, and `own_mw` has the fields of `OwnPower`.
    There, `load` is without the units that a metered load held, whose power is `in_load`.
    Powers are as solved, or as asked for in a failed step.
    `tap_pos`, `hot_spot_c` and `life_lost_hours` have a column for each transformer. `dead` has the
    terminals that have lost their supply, and `unserved` counts the homes at them.
    """

    first: int
    vm_pu: Array
    unbalance_pct: Array
    loading_pct: Array
    switch_pct: Array
    tap_pos: Array
    hot_spot_c: Array
    life_lost_hours: Array
    losses_mw: Array
    import_mw: Array
    converged: Array
    dead: Array
    unserved: Array
    bus_mva: Array
    readings: dict[str, Array]
    own_mw: dict[str, Array]


Step = tuple[Sequence[Readings], Flow]
"""Each ensemble's readings in one step, and the power flow."""


class Blocks:
    """Takes a run step by step, and hands each full block to all `takers`."""

    def __init__(self, study: Study, *takers: Callable[[Block], None]) -> None:
        self._study, self._takers = study, takers
        self._hot_spots = HotSpots(study.feeder.net, study.step_s)
        self.done, self._pending = 0, list[Step]()
        window = WINDOW_S // gcd(WINDOW_S, study.step_s)  # blocks end where 10-minute means do
        wanted = min(_BLOCK_VALUES // (study.phases * len(study.feeder.net.bus)), 4096)
        first_hour = ceil(3600 / study.step_s / window)  # the hot spots start from it
        self._size = max(wanted // window, first_hour) * window

    def add(self, step: Step) -> None:
        self._pending.append(step)
        self.done += 1
        if len(self._pending) == self._size or self.done == self._study.steps:
            steps, self._pending = self._pending, []
            block = block_of(self._study, self.done - len(steps), steps, self._hot_spots)
            for take in self._takers:
                take(block)


def block_of(study: Study, first: int, steps: Sequence[Step], hot_spots: HotSpots) -> Block:
    """The steps from `first` as a block. `hot_spots` has followed those before, and moves on."""
    (readings, flows), count = zip(*steps, strict=True), len(steps)
    span = first * study.step_s, study.step_s, count
    solved = {name: np.array([getattr(flow, name) for flow in flows]) for name in _SOLVED}
    by_phase = solved["loading_pct"].reshape(count, -1, study.phases)
    by_phase[:, ~study.feeder.rated] = np.nan
    t_amb_c = study.series["weather"].signal.sample(*span)
    net = study.feeder.net
    current = current_pct(net, by_phase[:, len(net.line) :], solved["vm_pu"], solved["tap_pos"])
    dead = np.isnan(solved["vm_pu"]) & study.energised & solved["converged"][:, None]
    if (any_dead := dead.any()) or study.outages.spans:  # a transformer that is out cools down
        idle = np.isnan(current).all(axis=2) & solved["converged"][:, None] & study.feeder.fed
        current = np.where(idle[..., None], 0.0, current)
    hot_spot_c = hot_spots.follow(current, t_amb_c)
    known = readings[0][0] if readings[0] else _READ_WITH_NO_ENSEMBLES
    numbers = itemgetter(*(names := [name for name in known if name not in _ARRAYS]))
    read = chain.from_iterable(map(numbers, chain.from_iterable(readings)))
    table = np.fromiter(read, float).reshape(count, len(readings[0]), len(names))
    by_name = {name: table[..., column].copy() for column, name in enumerate(names)}
    vm_pu = np.nan_to_num(solved["vm_pu"][:, study.terminals(study.attached)], nan=1.0)
    bus_mva, in_load_mw = np.zeros(vm_pu.shape, dtype=complex), np.zeros(count)
    for e, (member, slots) in enumerate(zip(study.members, study.slots, strict=True)):
        felt_mw = np.array([step[e]["bus_p_mw"] for step in readings])
        drawn_mw = felt_mw.copy()
        for k in (k for k, step in enumerate(readings) if "noise_mw" in step[e]):
            drawn_mw[k] += readings[k][e]["noise_mw"]
        asked_mw = drawn_mw.sum(axis=1)
        if any_dead:  # homes that hear of it a step late have still asked for power
            live = study.at_outlets(e, 1.0 * ~dead) > 0
            felt_mw, drawn_mw = felt_mw * live, drawn_mw * live
        p_mw = study.at_terminals(drawn_mw)
        per_mw = at_voltage(member.per_mw[:1], member.per_mw[1:], vm_pu[:, slots])
        bus_mva[:, slots] += (mva := p_mw * per_mw)
        in_load_mw += (study.at_terminals(drawn_mw - felt_mw) * per_mw).real.sum(axis=1)
        if study.voltage_dependent or any_dead:
            enrolled = by_name["p_enrolled_mw"][:, e] / np.where(asked_mw, asked_mw, 1)
            by_name["p_mw"][:, e] = mva.real.sum(axis=1)
            by_name["p_enrolled_mw"][:, e] = enrolled * by_name["p_mw"][:, e]
    if metered := study.background.base.units_in_load:
        mva, *parts = np.stack([study.of_metered(p_mw) for p_mw in metered.sample(*span)], 1)
        served = ~dead[:, study.terminals(study.attached)]
        in_load_mw += (at_voltage(mva, np.array(parts), vm_pu).real * served).sum(axis=1)
    own_mw = np.array([_own_mw(study, step, flow) for step, flow in enumerate(flows, first)])
    totals_mw = dict(zip(OwnPower._fields, own_mw.T, strict=True))
    return Block(
        first=first,
        **solved,
        hot_spot_c=hot_spot_c,
        life_lost_hours=ageing_rate(hot_spot_c, study.grid.paper) * study.step_s / 3600,
        dead=dead,
        unserved=_unserved(study, dead) if any_dead else np.zeros(count, dtype=int),
        bus_mva=bus_mva,
        readings=by_name,
        own_mw=totals_mw | {"load": totals_mw["load"] - in_load_mw, "in_load": in_load_mw},
    )


def _unserved(study: Study, dead: Array) -> Array:
    """The homes with no supply in each step."""
    by_member = []
    for e, (member, (of_unit, count)) in enumerate(zip(study.members, study.outlets, strict=True)):
        cut_off = (study.at_outlets(e, 1.0 * ~dead) == 0) * np.bincount(of_unit, minlength=count)
        by_member.append(cut_off.reshape(len(dead), len(member.site.buses), -1).sum(axis=2))
    return np.broadcast_to(study.homes_with(by_member), len(dead))


def _own_mw(study: Study, step: int, flow: Flow) -> OwnPower:
    """The feeder's own power in a step: as solved, or as asked for if the flow failed."""
    if flow.converged:
        return flow.own_mw
    demand, served = RunningFeeder(study).demand(step, study.on_buses([])), study.background.served
    return flow.own_mw._replace(**{k: getattr(demand, k).real @ served[k] for k in served})
