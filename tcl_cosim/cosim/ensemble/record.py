"""What an ensemble tells our grid and our recorder.

Each message has its power or its readings. The first also describes it, and the last closes its
accounts.
"""

import numpy as np

from ...common.arrays import Array
from ...control.dispatch.controlled_fleets import start_uncontrolled
from ...errors import InputError
from ...fleet.devices.meters import Readings
from ...fleet.ensembles.setup import Setup
from ...grid.defaults import unit_kva
from ...simulation.provenance import policy_table
from ..messages import Message
from .group import Group
from .live import observe


def power_message(group: Group, eid: str) -> Message:
    message: Message = {"p": [step[eid]["bus_p_mw"] for step in group.steps]}
    if group.at_start:
        created = group.members[eid]
        message |= {"name": created.setup.name, "buses": created.buses}
        member = created.member  # with no feeder, it leaves the default phase to the grid
        message["phase"] = member.phase if member.site.hosts else member.keys.phase
        message["unit_kva"] = unit_kva(member.keys)
        foresees = bool(group.ensembles[eid].setup.interruptions)
        message["deaf"] = group.run_ahead and not (created.setup.hears_flows or foresees)
        message |= {"per_mw": created.member.per_mw, "run_ahead": group.run_ahead}
    return message


def readings_message(group: Group, eid: str) -> list[Readings]:
    if not group.ensembles[eid].by_house:
        return [step[eid] for step in group.steps]
    return [{k: v for k, v in step[eid].items() if k != "house_p_mw"} for step in group.steps]


def record_message(group: Group, eid: str) -> Message:
    if group.commanded_baseline:
        raise InputError(
            f'{eid} gets commands, but policy = "none" would record it as the case with no '
            'control. Set policy = "external".'
        )
    message: Message = {"live": group.live[eid].log[-1]}
    if group.at_start:
        message["about"] = _description(group, eid)
    if group.done == group.fleets.steps:
        message["accounts"] = _accounts(group, eid)
    return message


def _description(group: Group, eid: str) -> Message:
    created, ticks, steps = group.members[eid], group.ticks, group.fleets.steps
    setup, grid = created.setup, (0, ticks.step_s, steps)
    understood = {name: series.understood for name, series in created.series.items()}
    return {
        "name": setup.name,
        "keys": created.member.keys.model_dump(mode="json", exclude_unset=True),
        "buses": created.buses,
        "counts": created.counts,
        "placement": created.member.site.decided,
        "policy": policy_table(group.strategy),
        "context": created.context,
        "time": ticks.table(steps),
        "step_size": ticks.step_size,
        "feeder": created.feeder.message() if created.feeder else None,
        "series": {name: signal.sample(*grid) for name, signal in setup.signals.items()},
        "forecast_values": {
            name: o.forecast.sample(*grid) for name, o in setup.forecast_series.items()
        },
        "understood": {name: found for name, found in understood.items() if name != "p_max_mw"},
        "member_understood": created.member.series.understood,
        "forecasts": created.forecasts.understood,
        "hashes": created.forecasts.files.hashes,
    }


def _accounts(group: Group, eid: str) -> Message:
    """An ensemble's accounts. The first of a group also has the whole group's expectations."""
    position, fleets = list(group.members).index(eid), group.fleets
    uncontrolled_mw, next_days = _uncontrolled(group, eid, fleets.setups[position])
    accounts: Message = {
        "account": group.dispatcher.close(position),
        "uncontrolled_mw": uncontrolled_mw,
        "uncontrolled_next_days": next_days,
        "on_inputs": group.members[eid].warnings,
        "on_run": group.warnings + group.dispatcher.largest_swing(),
    }
    if not position and _uncertain(group):
        p_mw, bills, *_ = fleets.rehearse()
        usual_bills = fleets.uncontrolled().rehearse().bills
        accounts |= {"expected_mw": p_mw, "bills": bills, "usual_bills": usual_bills}
    elif _uncertain(group):
        accounts["expected_mw"] = np.zeros(fleets.steps)
        accounts["bills"] = accounts["usual_bills"] = np.zeros(2)
    return accounts


def _uncertain(group: Group) -> bool:
    feeder = group.feeder_forecasts
    return bool(feeder and feeder.forecast_series) or any(
        c.setup.forecast_series or c.member.keys.override_rate for c in group.members.values()
    )


def _uncontrolled(group: Group, eid: str, setup: Setup) -> tuple[Array, Array]:
    """The same houses with no control, under the same live inputs and supply.

    Gives their power `(2, steps)`, of all and of the enrolled, and their `next_days`.
    """
    twin, p_mw = start_uncontrolled([setup], step_s := group.ticks.step_s, group.done), []
    hears = any(group.live[eid].log) or bool(group.supplies)  # if not, many steps run at once
    for step in range(group.done):
        if hears:
            observe(twin.ensembles[0], step * step_s, group.live[eid].log[step])
            twin.feed(0, group.supplies.get((eid, step)))
        (readings,) = twin.step(until=0 if hears else group.done)
        p_mw.append([readings["p_mw"], readings["p_enrolled_mw"]])
        if (supply := group.supplies.get((eid, step + 1))) is not None:  # that of this very step
            enrolled_mw = twin.enrolled_bus_p_mw()[0] * bool(setup.enrolled)
            p_mw[-1] = [readings["bus_p_mw"] @ (supply > 0), enrolled_mw @ (supply > 0)]
    return np.transpose(p_mw), twin.next_days(0)
