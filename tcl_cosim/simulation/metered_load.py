"""Takes the units that a feeder's metered load already holds out of that load.

What is taken out is their uncontrolled power in this very study. So no control gives the meter
back exactly, and a policy adds only its change, which `expected_change.py` frees of noise.
"""

from dataclasses import replace
from math import ceil
from typing import TypeVar

import numpy as np

from ..common.arrays import Array
from ..common.clock import DAY_S
from ..common.signals import Spool
from ..control.dispatch.controlled_fleets import start_uncontrolled
from ..errors import InputError, counted
from ..fleet.devices.setpoints import listed
from ..fleet.ensembles.setup import Setup
from ..grid.background_load.base_load import BaseLoad
from ..grid.outages import Outages
from .member import Member
from .network import Network
from .running_feeder import RunningFeeder

N = TypeVar("N", bound=Network)
_NEGLIGIBLE = 1e-6  # of the mean load
_BUSIEST, _LEAST_HOURS = 0.1, 3  # a share of the hours
_MOST_OF_THE_METER = 1.05
_CHUNK = 512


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


def without_metered_units(network: N, placed: list[Setup]) -> N:
    """The network with its `already_in_load` units taken out of the load, which must be able to
    hold them. `placed` has a setup for each member.
    """
    chosen = [e for e, member in enumerate(network.members) if member.keys.already_in_load]
    if not chosen:
        return network
    members, used = tuple(network.members[e] for e in chosen), network.outlets_in_use(chosen)
    spool = enrolled = Spool(network.step_s, used)
    if any(0 < member.enrolled < member.units for member in members):
        enrolled = Spool(network.step_s, used)
    totals_mw = np.empty((network.steps, len(members)))
    as_metered = [replace(placed[e], interruptions=None) for e in chosen]  # it saw no outage
    fleet = start_uncontrolled(as_metered, network.step_s, network.steps)
    feeder = RunningFeeder(replace(network, members=[*members], outages=Outages(())))
    for step, readings in enumerate(fleet.run(network.steps)):
        if any(member.follows_voltage for member in members):
            feeder.network.act_back(feeder.solve(step, []), fleet)
        spool.append(np.concatenate(fleet.bus_p_mw()))
        if enrolled is not spool:
            enrolled.append(np.concatenate(fleet.enrolled_bus_p_mw()))
        totals_mw[step] = [reading["p_mw"] for reading in readings]
    background = replace(
        network.background, base=replace(network.background.base, units_in_load=spool)
    )
    network = replace(network, background=background, metered=members, enrolled_in_load=enrolled)
    _refuse_more_than_the_meter(network, totals_mw)
    return network


def load_by_bus_mw(network: Network, start_s: float, step_s: float, count: int) -> Array:
    """`(steps, buses)`: the feeder's own load, without the loads that stand for generators."""
    net, table = network.feeder.net, network.background.base.tables["load"]
    rows = np.flatnonzero(network.background.served["load"] & (table.nominal.real >= 0))
    buses = net.bus.index.get_indexer(net.load.bus)[rows]
    powers = BaseLoad({"load": table}).steps(start_s, step_s, count)
    return np.array(
        [np.bincount(buses, np.asarray(mva).real[rows], len(net.bus)) for mva, *_ in powers]
    )


def _refuse_more_than_the_meter(network: Network, totals_mw: Array) -> None:
    """Compares the mean of the units' busiest hours with the load then, in all and at each bus.

    `totals_mw` is `(steps, metered members)`. A bus with few homes may have small ones, so it is
    allowed the square root of their number on top. A load that ever exports is net of generation,
    and may hold any amount.
    """
    per_hour, buses = ceil(3600 / network.step_s), network.feeder.net.bus.index
    hours = np.split(np.arange(network.steps), range(per_hour, network.steps, per_hour))
    hours.sort(key=lambda steps: -totals_mw[steps].sum(axis=1).mean())
    busiest = np.concatenate(hours[: max(round(_BUSIEST * len(hours)), _LEAST_HOURS)])
    load_mw, exports = np.zeros(len(buses)), np.zeros(len(buses), dtype=bool)
    for steps in np.split(np.arange(network.steps), range(_CHUNK, network.steps, _CHUNK)):
        chunk_mw = load_by_bus_mw(network, steps[0] * network.step_s, network.step_s, len(steps))
        load_mw += chunk_mw[np.isin(steps, busiest)].sum(axis=0) / len(busiest)
        exports |= (chunk_mw < 0).any(axis=0)
    homes = np.array([homes_by_bus(network, member) for member in network.metered])
    units_mw = totals_mw[busiest].mean(axis=0) / homes.sum(axis=1) @ homes
    sure_mw = units_mw * (1 - 1 / np.sqrt(np.maximum(homes.sum(axis=0), 1)))
    over_mw = np.where(exports, 0, sure_mw - _MOST_OF_THE_METER * load_mw)
    if units_mw.sum() > _MOST_OF_THE_METER * load_mw.sum() and not exports.any():
        place, at = "", np.arange(len(buses))
    elif over_mw.max() > 0:
        place, at = f" at bus {buses[over_mw.argmax()]}", np.array([over_mw.argmax()])
    else:
        return
    units = sum(np.isin(m.site.buses[m.site.bus_of_unit], at).sum() for m in network.metered)
    raise InputError(
        f"the {counted(units, 'unit')}{place} that are already_in_load draw "
        f"{1000 * units_mw[at].sum():,.1f} kW in their busiest hours, and the whole load "
        f"{'there ' * bool(place)}is then only {1000 * load_mw[at].sum():,.1f} kW. A policy would "
        f"shed power that was never metered. Give fewer units{', other buses' * bool(place)} or a "
        "smaller house, and check that the load is of the weather's days and not net of solar."
    )


def sizes_of(member: Member) -> Array:
    """Each home's unit as a multiple of their mean. They differ only if a `home_table` says so."""
    by_home = member.series.homes.by_home if member.series.homes else {}
    rated_kw = listed(by_home, "rated_kw", np.full(member.units, member.keys.rated_kw))
    return rated_kw / rated_kw.mean()


def homes_by_bus(network: Network, member: Member) -> Array:
    """How many of the member's mean homes each bus has."""
    buses = member.site.buses[member.site.bus_of_unit]
    return np.bincount(buses, sizes_of(member), len(network.feeder.net.bus))
