"""Ensembles of a World that plan together, as those of a scenario do."""

from contextlib import nullcontext
from dataclasses import replace
from math import ceil
from typing import Any

import numpy as np

from ...common.arrays import Array
from ...control.dispatch.controlled_fleets import one_blas_thread
from ...control.dispatch.targets import tuned
from ...control.keys import price_size
from ...errors import InputError, located
from ...fleet.devices.meters import Readings
from ...inputs.series.forecasts import Forecasts
from ...simulation.builder import on_feeder, placed_on, size_of_prices
from ...simulation.metrics.violations import ignoring_existing, violations_without_units
from ...simulation.network import Network
from ..common import Ticks, warn
from ..messages import BALANCED, DEAD_BUS, VOLTAGES, messages_in
from .grid_reports import GridReports
from .live import LiveCommands, LiveInputs
from .setup import Created, Prepared

_SEED_STRIDE = 2**64
_UNIT_STEPS_AHEAD, _MOST_STEPS_AHEAD = 500_000, 96  # Ctrl-C waits for a message
_MORE_PRICES = 1.02  # times as many as when their size was last taken


def plan_together(one: Created, other: Created) -> bool:
    a, b = ((c.strategy, c.setup.seed, c.context.get("price")) for c in (one, other))
    return one.feeder is not None and one.feeder is other.feeder and a == b


class Group:
    """The ensembles of a World that one dispatcher steps.

    `members` go by entity id. `warnings` has all of their run, and `steps` the members' readings in
    each step of the last message. `commanded_baseline` is set once another simulator has commanded
    them under the policy `none`. `strategy` is the one to record: its defaults are decided, unless
    they wait for live prices. `supplies` has what each member heard of its supply before a step.
    """

    def __init__(self, ticks: Ticks, run_ahead: bool, prepared: Prepared | None = None) -> None:
        self.ticks, self.run_ahead, self._prepared = ticks, run_ahead, prepared
        self.members: dict[str, Created] = {}
        self.steps: list[dict[str, Readings]] = []
        self.supplies: dict[tuple[str, int], Array] = {}
        self.warnings: list[str] = []
        self.feeder_forecasts: Forecasts | None = None
        self.done, self._warned_of_swing, self.commanded_baseline = 0, False, False
        self._warnings_shown = 0
        self._reports: GridReports | None = None
        self._network: Network
        self._live_prices, self._priced_steps, self._sized_at = list[float](), 0, 0

    def start(
        self, steps: int, simulators_before: int, inputs: dict[str, Any], recorded: bool
    ) -> None:
        """Build the fleets for a run of so many `steps`. `inputs` are those of the first step."""
        if self._prepared:
            self._network, self.fleets, self.dispatcher = self._prepared
            self.strategy = self.fleets.strategy
        else:
            self._build(steps, simulators_before, inputs)
            self.dispatcher = (self.fleets if recorded else self.fleets.unjudged()).start()
        if views := [view for view in (self.dispatcher.grid, self.dispatcher.feeder) if view]:
            self._reports = GridReports(self._network, self.dispatcher, views)
        self.ensembles = dict(zip(self.members, self.dispatcher.ensembles, strict=True))
        self.live, self._commands = dict[str, LiveInputs](), dict[str, LiveCommands]()
        for eid, ensemble in self.ensembles.items():
            ensemble.by_house = self.members[eid].house_entities
            self.live[eid] = LiveInputs(eid, ensemble, self.members[eid])
            self._commands[eid] = LiveCommands(eid, ensemble)
        ends_s = (s for c in self.members.values() for s in c.covered_until_s.values())
        self._covered_until_s = min(ends_s, default=np.inf)
        units = sum(created.member.units for created in self.members.values())
        self._most_steps = min(_UNIT_STEPS_AHEAD // units, _MOST_STEPS_AHEAD) * self.run_ahead
        self._most_steps *= not any(created.setup.hears_flows for created in self.members.values())

    def _build(self, steps: int, simulators_before: int, inputs: dict[str, Any]) -> None:
        """Each simulator of a World draws from a seed of its own."""
        first, *_ = created = list(self.members.values())
        seed = first.setup.seed + _SEED_STRIDE * simulators_before
        size = size_of_prices(first.series, first.forecasts, steps * self.ticks.step_s)
        made_up = "price" in first.setup.stand_ins and "price forecast" not in first.forecasts.read
        decided = replace(first, strategy=first.strategy.at_prices(size))
        self.strategy = (first if made_up else decided).strategy
        if first.feeder:
            time = self.ticks.time(steps)
            arrived = (sources for eid in self.members for sources in inputs.get(eid, {}).values())
            balanced = any(sent is BALANCED for by_source in arrived for sent in by_source.values())
            feeder = first.feeder.solved_with(1) if balanced else first.feeder
            network, self.feeder_forecasts, _ = feeder.load(time, first.setup.seed, "Ensemble")
            self._network = replace(network.holding([one.member for one in created]), seed=seed)
            placed = placed_on(self._network, (one.setup for one in created))
            with located(place := f"Ensemble '{first.setup.name}'"):
                self._ignore_existing()
                self.fleets, missed = tuned(on_feeder(self._network, placed, decided.strategy))
            self._warn([f"{place}: {warning}" for warning in missed])
        else:
            self.fleets = decided.without_feeder(seed, self.ticks.step_s, steps)

    def _ignore_existing(self) -> None:
        if (network := self._network).grid.ignore_existing:
            limits, warnings = ignoring_existing(network, violations_without_units(network))
            self._network = replace(network, limits=limits)
            warn(warnings)

    def step(self, time: int, inputs: dict[str, Any], by_house: dict[str, Any]) -> None:
        """Run the steps of one message.

        `inputs` go by ensemble, and `by_house` by ensemble and the number of the house.
        """
        time_s, strategy = round(time * self.ticks.tick_s, 9), self.fleets.strategy
        for eid, live in self.live.items():
            live.take(inputs.get(eid, {}), time, time_s)
            self._warn([] if self.done else live.first_warnings(strategy))
            commanded = self._commands[eid].take(inputs.get(eid, {}), by_house.get(eid, {}), time)
            if commanded and not strategy.acts:
                self._command_baseline(eid)
        self._follow_live_prices()
        for position, eid in enumerate(self.members):
            if (supply := self._supply(eid, inputs.get(eid, {}))) is not None:
                self.supplies[eid, self.done] = supply
            if supply is not None or (eid, self.done - 1) in self.supplies:
                self.dispatcher.feed(position, supply)
        if self._reports and self.done:
            arrived = [inputs.get(eid, {}) for eid in self.members]
            with located("Ensemble"):
                self._warn(self._reports.take(arrived))
        self.steps, until = [], self._furthest_step()
        with one_blas_thread() if self._reports and not self.run_ahead else nullcontext():
            for readings in self.dispatcher.run(until):
                self.steps.append(dict(zip(self.members, readings, strict=True)))
                if self._reports and self._reports.awaits_flow:
                    break
        self._warn(self.dispatcher.warnings[self._warnings_shown :])
        self._warnings_shown = len(self.dispatcher.warnings)
        if not self._warned_of_swing and (swing := self.dispatcher.largest_swing()):
            self._warned_of_swing = True
            warn(swing)
        self.done += len(self.steps)

    def _supply(self, eid: str, arrived: dict[str, Any]) -> Array | None:
        """That of a member's outlets in the grid's last flow, unless it was 1 everywhere."""
        created, outlets = self.members[eid], self.ensembles[eid].setup.buses
        if message := next(filter(None, messages_in(arrived, VOLTAGES).values()), None):
            vm_pu = message["vm_pu"].ravel()
        elif dead := [k for sent in arrived.get(DEAD_BUS, {}).values() for k in sent or ()]:
            vm_pu = np.isin(np.arange(len(created.buses)), dead, invert=True).astype(float)
        else:
            return None
        return created.member.supply(vm_pu.repeat(outlets // len(vm_pu)))

    @property
    def at_start(self) -> bool:
        """Whether the last message began with the run's first step."""
        return self.done == len(self.steps)

    def _furthest_step(self) -> int:
        """Where the next message must end. The one after it refuses a file that has run out."""
        covered = self._covered_until_s / self.ticks.step_s
        return max(
            ceil(min(self.done + self._most_steps, self.fleets.steps, covered)), self.done + 1
        )

    def _command_baseline(self, eid: str) -> None:
        """With no control, homes have no stagger, are never offline and never override."""
        created, self.commanded_baseline = self.members[eid], True
        if created.strategy.control.stagger_minutes or not created.setup.obedience.whole:
            raise InputError(
                f'{eid} gets commands, but policy = "none" ignores its stagger_minutes, '
                'offline_share and override_rate. Set policy = "external".'
            )

    def _follow_live_prices(self) -> None:
        """With no forecast, a default γ or comfort weight goes by all live prices so far."""
        price = next((v.log[-1]["price"] for v in self.live.values() if "price" in v.log[-1]), None)
        if price is None:
            return
        self._live_prices.append(price)
        self._priced_steps += price != 0
        if self._priced_steps > _MORE_PRICES * self._sized_at:
            self._sized_at = self._priced_steps
            strategy = self.strategy.at_prices(price_size(np.array(self._live_prices)))
            if strategy is not self.strategy:
                strategy.take_over(self.dispatcher.coordinator)
                self.dispatcher.strategy = strategy

    def _warn(self, warnings: list[str]) -> None:
        self.warnings += warnings
        warn(warnings)
