"""Joins the ensembles to the power flow at each step, and hands on the steps in blocks."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from math import ceil, gcd
from typing import Any

import numpy as np

from ..basics.arrays import Array
from ..grid.engines.interface import Demand, Flow, OwnPower
from ..grid.engines.voltage_dependence import at_voltage
from ..grid.hot_spot import HotSpots, ageing_rate, current_pct
from ..grid.standards import WINDOW_S
from ..houses.meters import Readings
from .study import Study

_BLOCK_VALUES = 400_000
_OF_NO_ENSEMBLES = (
    "p_mw",
    "p_enrolled_mw",
    "shortfall_mw",
    "target_miss_mw2",
)  # what is read even then
_SOLVED = [field.name for field in fields(Flow) if field.name != "own_mw"]


@dataclass(frozen=True)
class Block:
    """Consecutive steps from step `first`. Every array has a row for each.

    The voltages and loadings are as in a `Flow`. `bus_mva` is the units' power at the attached
    terminals, `readings` are `(steps, ensembles)`, and `own_mw` has the fields of `OwnPower`.
    Its `load` is without the units that it held, whose power is `in_load`.
    Powers are as solved, or as asked for in a failed step.
    `tap_pos`, `hot_spot_c` and `life_lost_hours` have a column for each transformer.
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
    bus_mva: Array
    readings: dict[str, Array]
    own_mw: dict[str, Array]


class Coupling:
    """A `StudyLink`. `sources` lists the ensembles' full mosaik ids, in the study's order."""

    def __init__(
        self, study: Study, take: Callable[[Block], None], on_step: Callable[[int], None]
    ) -> None:
        self.engine = study.engine()
        self.sources: list[str] = []
        self.done = 0
        self._study, self._take, self._on_step = study, take, on_step
        self._base = study.background.base.steps(0, study.step_s, study.steps)
        self._hot_spots = HotSpots(study.feeder.net, study.step_s)
        window = WINDOW_S // gcd(WINDOW_S, study.step_s)  # blocks end where 10-minute means do
        wanted = min(_BLOCK_VALUES // (study.phases * len(study.feeder.net.bus)), 4096)
        first_hour = ceil(3600 / study.step_s / window)  # the hot spots start from it
        self._size = max(wanted // window, first_hour) * window
        self._in_load: list[Array] = []  # the units' power that the feeder's load holds
        self._pending: list[tuple[list[Readings], Demand, Flow]] = []

    def demand(self, readings: dict[str, Any]) -> Demand:
        self._readings = [readings[source] for source in self.sources]
        on_buses = self._study.on_buses(enumerate(r["bus_p_mw"] for r in self._readings))
        self._demand = self._study.demand(on_buses, base := next(self._base))
        self._in_load.extend(self._study.of_metered(p_mw) for p_mw in base[4:])
        return self._demand

    def record(self, flow: Flow) -> None:
        self._pending.append((self._readings, self._demand, flow))
        self.done += 1
        if len(self._pending) == self._size or self.done == self._study.steps:
            self._take(self._block())
            self._pending.clear()
            self._in_load.clear()
        self._on_step(self.done)

    def _block(self) -> Block:
        readings, demands, flows = zip(*self._pending, strict=True)
        solved = {name: np.array([getattr(flow, name) for flow in flows]) for name in _SOLVED}
        study, first = self._study, self.done - len(flows)
        by_phase = solved["loading_pct"].reshape(len(flows), -1, study.phases)
        by_phase[:, ~study.feeder.rated] = np.nan
        t_amb_c = study.series["weather"].signal.sample(
            first * study.step_s, study.step_s, len(flows)
        )
        net = study.feeder.net
        current = current_pct(net, by_phase[:, len(net.line) :], solved["vm_pu"], solved["tap_pos"])
        hot_spot_c = self._hot_spots.follow(current, t_amb_c)
        bus_mva = np.array([demand.bus for demand in demands])
        by_name = {
            name: np.array([[r[name] for r in step] for step in readings], dtype=float)
            for name in (readings[0][0] if readings[0] else _OF_NO_ENSEMBLES)
            if name not in ("bus_p_mw", "house_p_mw")
        }
        in_load = np.stack(self._in_load, 1) if self._in_load else np.zeros((3, len(flows), 1))
        in_load_mva = in_load[0]
        if study.voltage_dependent:
            at_units = np.nan_to_num(solved["vm_pu"][:, study.terminals(study.attached)], nan=1.0)
            bus_mva = at_voltage(bus_mva, np.stack([d.bus_parts for d in demands], 1), at_units)
            in_load_mva = at_voltage(in_load_mva, in_load[1:], at_units)
            enrolled = by_name["p_enrolled_mw"] / np.where(by_name["p_mw"], by_name["p_mw"], 1)
            by_name["p_mw"] = self._drawn_mw(readings, at_units)
            by_name["p_enrolled_mw"] = enrolled * by_name["p_mw"]
        own_mw = np.array([self._own_mw(*pair) for pair in zip(demands, flows, strict=True)])
        own = dict(zip(OwnPower._fields, own_mw.T, strict=True))
        in_load_mw = in_load_mva.real.sum(axis=1)
        return Block(
            first=first,
            **solved,
            hot_spot_c=hot_spot_c,
            life_lost_hours=ageing_rate(hot_spot_c, study.grid.paper) * study.step_s / 3600,
            bus_mva=bus_mva + in_load_mva,
            readings=by_name,
            own_mw=own | {"load": own["load"] - in_load_mw, "in_load": in_load_mw},
        )

    def _drawn_mw(self, readings: Sequence[list[Readings]], vm_pu: Array) -> Array:
        """`(steps, ensembles)`: the power of voltage-dependent units at the solved voltages."""
        columns = []
        for e, member in enumerate(self._study.members):
            factor = at_voltage(np.ones(1), member.per_mw.real[1:], vm_pu[:, self._study.slots[e]])
            p_mw = self._study.at_terminals(np.array([step[e]["bus_p_mw"] for step in readings]))
            columns.append((factor * p_mw).sum(axis=1))
        return np.reshape(columns, (len(columns), len(vm_pu))).T

    def _own_mw(self, demand: Demand, flow: Flow) -> OwnPower:
        if flow.converged:
            return flow.own_mw
        served = self._study.background.served
        return flow.own_mw._replace(**{k: getattr(demand, k).real @ served[k] for k in served})
