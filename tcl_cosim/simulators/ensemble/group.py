"""Ensembles of a World that plan together, as those of a scenario do."""

from contextlib import nullcontext
from dataclasses import replace
from typing import Any

import numpy as np

from ...basics.arrays import Array
from ...control.dispatch import Dispatcher
from ...control.ensemble import Reading
from ...errors import InputError, located
from ...series.forecasts import Forecasts
from ...study.connecting import BUS_REPORT, FOREIGN_BUS
from ...study.grid_constraints.shadow import Shadow
from ...study.grid_constraints.steered import Steered, one_blas_thread
from ...study.network import Member, Network
from ..common import Ticks, warn
from ..messages import by_element, unpacked
from .live_inputs import LiveInputs
from .setup import Created

_SEED_STRIDE = 2**64


def plan_together(one: Created, other: Created) -> bool:
    if not (one.site and other.site and one.site.feeder is other.site.feeder):
        return False
    a, b = ((c.setup.policy, c.setup.control, c.setup.seed) for c in (one, other))
    return a == b and one.context.get("price") == other.context.get("price")


class Group:
    """`members` go by entity id. `remarks` has all that has been said of their run."""

    def __init__(self, ticks: Ticks) -> None:
        self.ticks = ticks
        self.members: dict[str, Created] = {}
        self.readings: dict[str, Reading] = {}
        self.remarks: list[str] = []
        self.feeder_forecasts: Forecasts | None = None
        self.done, self._swing_told = 0, False
        self._shadow: Shadow | None = None
        self._last_report: Array = np.zeros(0)

    def start(self, steps: int, simulators_before: int) -> None:
        """Each simulator of a World draws from a seed of its own."""
        created = list(self.members.values())
        seed = created[0].setup.seed + _SEED_STRIDE * simulators_before
        if created[0].site:
            network = self._network(steps, seed)
            setups = [
                replace(member.setup, seed=seed, bus_of_unit=of_unit, buses=count)
                for member, (of_unit, count) in zip(created, network.outlets, strict=True)
            ]
            with located(f"Ensemble '{setups[0].name}'"):
                self.steered, missed = Steered(setups, network.step_s, steps, network).tuned()
            self._remark([f"Ensemble '{setups[0].name}': {remark}" for remark in missed])
        else:
            self.steered = Steered([created[0].started(seed)], self.ticks.step_s, steps)
        self.sensitivities = self.steered.sensitivities()
        self.dispatcher = Dispatcher(
            self.steered.setups, self.ticks.step_s, self.sensitivities, steps * self.ticks.step_s
        )
        self.ensembles = dict(zip(self.members, self.dispatcher.ensembles, strict=True))
        self.live = {
            eid: LiveInputs(eid, ensemble, self.members[eid].covered_until_s)
            for eid, ensemble in self.ensembles.items()
        }

    def _network(self, steps: int, seed: int) -> Network:
        created = list(self.members.values())
        assert created[0].site is not None
        given = self.ticks.time(steps), created[0].setup.seed, "Ensemble"
        network, self.feeder_forecasts, _ = created[0].site.feeder.load(*given)
        members = [Member(c.setup.name, c.keys, c.site.site, c.own) for c in created if c.site]
        return replace(network.holding(members), seed=seed)

    def step(self, time: int, inputs: dict[str, Any]) -> None:
        time_s = round(time * self.ticks.tick_s, 9)
        for eid, live in self.live.items():
            self._remark(live.take(inputs.get(eid, {}), time, time_s))
        if self.sensitivities and self.done:
            with located("Ensemble"):
                self._listen(inputs)
        with one_blas_thread() if self.sensitivities else nullcontext():
            self.readings = dict(zip(self.members, self.dispatcher.step(time_s), strict=True))
        self._remark(self.dispatcher.take_remarks())
        if not self._swing_told and (swing := self.dispatcher.largest_swing()):
            self._swing_told = True
            warn(swing)
        self.done += 1

    def _listen(self, inputs: dict[str, Any]) -> None:
        """A new report is always of our last step. A slower grid repeats its old one."""
        network = self.steered.network
        assert network is not None
        assert self.sensitivities is not None
        reports = (_reported(inputs.get(eid, {}), network) for eid in self.members)
        report = next((report for report in reports if report is not None), None)
        if report is None or np.array_equal(report, self._last_report, equal_nan=True):
            return
        self._shadow, self._last_report = self._shadow or Shadow(network), report
        self._shadow.match(self.done - 1, [r.bus_p_mw for r in self.readings.values()], report)
        if self._shadow.others.any():
            self.sensitivities.hear(self._shadow.others)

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
