"""Joins the ensembles to the power flow at each step, and hands on the steps in blocks."""

from collections.abc import Callable
from dataclasses import dataclass
from math import ceil, gcd
from typing import Any

import numpy as np

from ..arrays import Array
from ..control.ensemble import Reading
from ..grid.engines.interface import Demand, Flow
from ..grid.hot_spot import HotSpots, ageing_rate
from ..grid.standards import WINDOW_S
from .prepare import Study

READINGS = (
    "p_mw",
    "p_planned_mw",
    "t_indoor_c",
    "discomfort_k",
    "starts",
    "surcharge_per_mwh",
    "shortfall_mw",
)
_BLOCK_VALUES = 400_000


@dataclass(frozen=True)
class Block:
    """Consecutive steps from step `first`. Every array has a row for each.

    `bus_mva` is the units' power at the attached buses, `readings` are `(steps, ensembles)`, and
    `own_mw` has the totals of the feeder's own `load` and `sgen`. `hot_spot_c` and
    `life_lost_hours` have a column for each transformer.
    """

    first: int
    vm_pu: Array
    loading_pct: Array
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
        self._base = study.own.base.steps(0, study.step_s, study.steps)
        self._mva_per_mw = [member.keys.mva_per_mw for member in study.members]
        self._hot_spots = HotSpots(study.feeder.net, study.step_s)
        window = WINDOW_S // gcd(WINDOW_S, study.step_s)  # blocks end where 10-minute means do
        wanted = min(_BLOCK_VALUES // len(study.feeder.net.bus), 4096)
        first_hour = ceil(3600 / study.step_s / window)  # the hot spots start from it
        self._size = max(wanted // window, first_hour) * window
        self._pending: list[tuple[list[Reading], Demand, Flow]] = []

    def demand(self, readings: dict[str, Any]) -> Demand:
        self._readings = [readings[source] for source in self.sources]
        bus = np.zeros(len(self._study.attached), dtype=complex)
        for reading, slots, factor in zip(
            self._readings, self._study.slots, self._mva_per_mw, strict=True
        ):
            bus[slots] += reading.bus_p_mw * factor
        self._demand = Demand(bus, *next(self._base))
        return self._demand

    def record(self, flow: Flow) -> None:
        self._pending.append((self._readings, self._demand, flow))
        self.done += 1
        if len(self._pending) == self._size or self.done == self._study.steps:
            self._take(self._block())
            self._pending.clear()
        self._on_step(self.done)

    def _block(self) -> Block:
        readings, demands, flows = zip(*self._pending, strict=True)
        loading_pct = np.array([flow.loading_pct for flow in flows])
        study, first = self._study, self.done - len(flows)
        loading_pct[:, ~study.feeder.rated] = np.nan
        t_amb_c = study.forecasts["weather"].signal.sample(
            first * study.step_s, study.step_s, len(flows)
        )
        hot_spot_c = self._hot_spots.follow(loading_pct[:, len(study.feeder.net.line) :], t_amb_c)
        return Block(
            first=first,
            vm_pu=np.array([flow.vm_pu for flow in flows]),
            loading_pct=loading_pct,
            hot_spot_c=hot_spot_c,
            life_lost_hours=ageing_rate(hot_spot_c) * study.step_s / 3600,
            losses_mw=np.array([flow.losses_mw for flow in flows]),
            import_mw=np.array([flow.import_mw for flow in flows]),
            converged=np.array([flow.converged for flow in flows]),
            bus_mva=np.array([demand.bus for demand in demands]),
            readings={
                name: np.array([[getattr(r, name) for r in step] for step in readings], dtype=float)
                for name in READINGS
            },
            own_mw={
                kind: np.array([getattr(demand, kind).real for demand in demands]) @ served
                for kind, served in study.own.served.items()
            },
        )
