"""Takes the units that a feeder's metered load already holds out of that load.

What is taken out is their uncontrolled power in this very study. So no control gives the meter
back exactly, and a policy adds only its change.
"""

from dataclasses import replace
from math import ceil
from typing import TypeVar

import numpy as np

from ..common.arrays import Array
from ..common.clock import DAY_S
from ..common.signals import Spool
from ..control.dispatch.controlled_fleets import start_uncontrolled
from ..errors import InputError, listing
from ..fleet.ensembles.setup import Setup
from .network import Network

N = TypeVar("N", bound=Network)
_NEGLIGIBLE = 1e-6  # of the mean load
_NOTICEABLE = 1e-3  # of the units' energy


def refuse_unclear_meter(network: Network, placed: list[Setup]) -> None:
    """A load in power or energy may hold the units already, so each ensemble must say if it does.

    One that uses more energy on the first day than the whole load does cannot be in it. For one
    that is rated at next to nothing, both answers give the same results.
    """
    unclear = [e for e, member in enumerate(network.members) if member.keys.already_in_load is None]
    if not (unclear and network.background.metered):
        return
    step_s, steps = network.step_s, min(network.steps, ceil(DAY_S / network.step_s))
    bases = network.background.base.steps(0, step_s, steps)
    load_mw = np.array([load for load, *_ in bases]).real @ network.background.served["load"]
    exports = load_mw.min() < 0  # then it is net of generation, and may hold any amount
    for e in unclear:
        fleet = start_uncontrolled([placed[e]], step_s, steps)
        units_mw = sum(readings["p_mw"] for (readings,) in fleet.run(steps))
        member = network.members[e]
        rated_mw = member.units * (member.keys.rated_kw + member.keys.backup_kw) / 1000
        matters = rated_mw > _NEGLIGIBLE * np.abs(load_mw).mean()
        if matters and (exports or units_mw <= load_mw.sum()):
            raise InputError(
                f"ensemble '{member.name}': grid.load_profile is a metered load, which "
                "may hold these units already. Set already_in_load = true if they ran while it was "
                "metered, or false if they come on top of it."
            )


def without_metered_units(network: N, placed: list[Setup]) -> tuple[N, list[str]]:
    """The network with its `already_in_load` units taken out of the load, and a warning if they
    draw more than the meters show. `placed` has a setup for each member.
    """
    chosen = [e for e, member in enumerate(network.members) if member.keys.already_in_load]
    if not chosen:
        return network, []
    members = tuple(network.members[e] for e in chosen)
    buses, used = np.concatenate([m.site.buses for m in members]), network.outlets_in_use(chosen)
    buses = buses.repeat(len(used) // len(buses))
    spool = enrolled = Spool(network.step_s, used)
    if any(0 < member.enrolled < member.units for member in members):
        enrolled = Spool(network.step_s, used)
    meters = _Meters(network)
    bases = network.background.base.steps(0, network.step_s, network.steps)
    fleet = start_uncontrolled([placed[e] for e in chosen], network.step_s, network.steps)
    for (load, *_), _readings in zip(bases, fleet.run(network.steps), strict=True):
        spool.append(p_mw := np.concatenate(fleet.bus_p_mw()))
        if enrolled is not spool:
            enrolled.append(np.concatenate(fleet.enrolled_bus_p_mw()))
        meters.add(np.asarray(load).real, np.bincount(buses, p_mw, len(network.feeder.net.bus)))
    background = replace(
        network.background, base=replace(network.background.base, units_in_load=spool)
    )
    network = replace(network, background=background, metered=members, enrolled_in_load=enrolled)
    return network, meters.warnings()


class _Meters:
    """Compares the units with the load at each bus by the hour, as a single unit is on or off."""

    def __init__(self, network: Network) -> None:
        net, self._network = network.feeder.net, network
        self._bus_of_load = net.bus.index.get_indexer(net.load.bus)
        self._per_hour, self._done = ceil(3600 / network.step_s), 0
        self._sum_mw, self._worst_mw, self._worst_step = np.zeros((3, len(net.bus)))
        self._units_mw = self._over_mw = 0.0

    def add(self, load_mw: Array, units_mw: Array) -> None:
        served_mw = load_mw * self._network.background.served["load"]
        metered_mw = np.bincount(self._bus_of_load, served_mw, len(units_mw))
        self._sum_mw += units_mw - np.maximum(metered_mw, 0)
        self._units_mw += units_mw.sum()
        self._done += 1
        if self._done % self._per_hour == 0 or self._done == self._network.steps:
            steps = (self._done - 1) % self._per_hour + 1
            worse = self._sum_mw / steps > self._worst_mw
            self._worst_mw[worse] = self._sum_mw[worse] / steps
            self._worst_step[worse] = self._done - steps
            self._over_mw += np.maximum(self._sum_mw, 0).sum()
            self._sum_mw[:] = 0

    def warnings(self) -> list[str]:
        if not self._over_mw > _NOTICEABLE * self._units_mw:
            return []
        network, count = self._network, int(np.count_nonzero(self._worst_mw))
        worst = np.argsort(-self._worst_mw, kind="stable")[: min(count, 3)]
        places = (
            f"bus {network.feeder.net.bus.index[bus]} by {1000 * self._worst_mw[bus]:,.1f} kW in "
            f"the hour from {network.clock.text(self._worst_step[bus] * network.step_s)}"
            for bus in worst
        )
        return [
            f"The units that are already_in_load draw more than the load's meter shows at "
            f"{count:,} bus{'es' * (count > 1)}: most at {listing(places)}. That "
            f"is {self._over_mw / self._units_mw:.1%} of their energy. A policy can shed power "
            "there that was never metered, which overstates its effect. Check units, the house, "
            "and that the load and the weather are of the same days."
        ]
