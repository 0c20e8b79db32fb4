"""Ensembles of a World that plan together, as those of a scenario do."""

from contextlib import nullcontext
from dataclasses import replace
from typing import Any

import numpy as np

from ...basics.arrays import Array
from ...controllers.limits import LimitSource
from ...dispatch.controlled_fleets import one_blas_thread
from ...dispatch.targets import tuned
from ...ensembles.feeder_view import FeederView
from ...errors import InputError, located
from ...houses.meters import Readings
from ...series.forecasts import Forecasts
from ...study.builder import on_feeder, placed_on
from ...study.connecting import BUS_REPORT, FOREIGN_BUS
from ...study.grid_constraints.shadow import Shadow
from ...study.network import Network
from ...study.without_units import ignoring_existing, violations_without_units
from ..common import Ticks, warn
from ..messages import by_element, unpacked
from .live_commands import LiveCommands
from .live_inputs import LiveInputs
from .setup import Created

_SEED_STRIDE = 2**64
_NOT_A_BASELINE = (
    "An ensemble under 'none' gets commands. It follows them, but with no stagger, offline units "
    'or overrides, and is no longer a baseline. For those, set policy = "external".'
)


def plan_together(one: Created, other: Created) -> bool:
    a, b = ((c.strategy, c.setup.seed, c.context.get("price")) for c in (one, other))
    return one.feeder is not None and one.feeder is other.feeder and a == b


class Group:
    """`members` go by entity id. `remarks` has all that has been said of their run."""

    def __init__(self, ticks: Ticks) -> None:
        self.ticks = ticks
        self.members: dict[str, Created] = {}
        self.readings: dict[str, Readings] = {}
        self.remarks: list[str] = []
        self.feeder_forecasts: Forecasts | None = None
        self.done, self._swing_told = 0, False
        self._shadow: Shadow | None = None
        self._last_report: Array = np.zeros(0)

    def start(self, steps: int, simulators_before: int) -> None:
        """Each simulator of a World draws from a seed of its own."""
        first, *_ = created = list(self.members.values())
        seed = first.setup.seed + _SEED_STRIDE * simulators_before
        if first.feeder:
            given = self.ticks.time(steps), first.setup.seed, "Ensemble"
            network, self.feeder_forecasts, _ = first.feeder.load(*given)
            self._network = replace(network.holding([own.member for own in created]), seed=seed)
            placed = placed_on(self._network, (own.setup for own in created))
            with located(place := f"Ensemble '{first.setup.name}'"):
                self._ignore_existing()
                self.fleets, missed = tuned(on_feeder(self._network, placed, first.strategy))
            self._remark([f"{place}: {remark}" for remark in missed])
        else:
            self.fleets = first.without_feeder(seed, self.ticks.step_s, steps)
        self.dispatcher = self.fleets.start()
        self.ensembles = dict(zip(self.members, self.dispatcher.ensembles, strict=True))
        self.live, self._commands = dict[str, LiveInputs](), dict[str, LiveCommands]()
        for eid, ensemble in self.ensembles.items():
            ensemble.by_house = self.members[eid].house_entities
            self.live[eid] = LiveInputs(eid, ensemble, self.members[eid].covered_until_s)
            self._commands[eid] = LiveCommands(eid, ensemble)

    def _ignore_existing(self) -> None:
        if (network := self._network).grid.ignore_existing:
            limits, remarks = ignoring_existing(network, violations_without_units(network))
            self._network = replace(network, limits=limits)
            warn(remarks)

    def step(self, time: int, inputs: dict[str, Any], by_house: dict[str, Any]) -> None:
        """`inputs` go by ensemble, and `by_house` by ensemble and the number of the house."""
        time_s, strategy = round(time * self.ticks.tick_s, 9), self.fleets.strategy
        for eid, live in self.live.items():
            live.take(inputs.get(eid, {}), time, time_s)
            self._remark([] if self.done else live.first_remarks(strategy))
            commanded = self._commands[eid].take(inputs.get(eid, {}), by_house.get(eid, {}), time)
            if commanded and not strategy.acts and _NOT_A_BASELINE not in self.remarks:
                self._remark([_NOT_A_BASELINE])
        grid = self.dispatcher.grid
        if (views := [view for view in (grid, self.dispatcher.feeder) if view]) and self.done:
            with located("Ensemble"):
                self._read_report(inputs, views)
        with one_blas_thread() if views else nullcontext():
            self.readings = dict(zip(self.members, self.dispatcher.step(time_s), strict=True))
        self._remark(self.dispatcher.take_remarks())
        if not self._swing_told and (swing := self.dispatcher.largest_swing()):
            self._swing_told = True
            warn(swing)
        self.done += 1

    def _read_report(self, inputs: dict[str, Any], views: list[LimitSource | FeederView]) -> None:
        """Tell the controllers of other simulators' load, from the power that the grid reports.

        A new report is always of our last step. A slower grid repeats its old one.
        """
        reports = (_reported(inputs.get(eid, {}), self._network) for eid in self.members)
        report = next((report for report in reports if report is not None), None)
        if report is None or np.array_equal(report, self._last_report, equal_nan=True):
            return
        self._shadow, self._last_report = self._shadow or Shadow(self._network), report
        self._shadow.match(self.done - 1, [r["bus_p_mw"] for r in self.readings.values()], report)
        for view in views if self._shadow.others.any() else ():
            view.set_external_load(self._shadow.others)

    def _remark(self, remarks: list[str]) -> None:
        self.remarks += remarks
        warn(remarks)


def _reported(arrived: dict[str, Any], network: Network) -> Array | None:
    """The MVA at each terminal, from our grid or bus by bus from another."""
    buses = network.feeder.net.bus.index
    if message := next(iter(arrived.get(BUS_REPORT, {}).values()), None):
        mva = unpacked(message["mva"], complex)
        if len(mva) != message["phases"] * len(buses):
            raise InputError("the grid and the feeder have different buses. Give both the same.")
        phases = message["phases"]
    elif all(arrived.get(attribute) for attribute in FOREIGN_BUS.values()):
        p_mw, q_mvar = (by_element(arrived[name], "Bus", buses) for name in FOREIGN_BUS.values())
        mva, phases = p_mw + 1j * q_mvar, 1
    else:
        return None
    return mva if phases == network.phases else (mva / network.phases).repeat(network.phases)
