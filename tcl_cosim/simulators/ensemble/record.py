"""What an ensemble tells our grid and our recorder.

Each step's message has its power. The first also describes it, and the last closes its accounts.
"""

import numpy as np

from ...basics.arrays import Array
from ...controllers.interface import Idle
from ...dispatch.stored_heat import next_days
from ...ensembles.ensemble import Ensemble
from ...ensembles.setup import Setup
from ...errors import InputError
from ...study.provenance import policy_table
from ..messages import Message, packed, with_arrays_packed
from .group import Group
from .live_inputs import observe


def power_message(group: Group, eid: str) -> Message:
    message: Message = {"p": packed(group.readings[eid]["bus_p_mw"])}
    if group.done == 1:
        created = group.members[eid]
        message |= {"name": created.setup.name, "buses": created.buses}
        message["phase"] = created.member.keys.phase
        message["per_mw"] = packed(created.member.per_mw)
    return message


def record_message(group: Group, eid: str) -> Message:
    if group.commanded_baseline:
        raise InputError(
            f'{eid} gets commands, but policy = "none" would record it as the case with no '
            'control. Set policy = "external".'
        )
    readings = {name: own for name, own in group.readings[eid].items() if name != "house_p_mw"}
    message = {"readings": with_arrays_packed(readings), "live": group.live[eid].log[-1]}
    if group.done == 1:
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
        "policy": policy_table(group.strategy),
        "context": created.context,
        "time": ticks.table(steps),
        "step_size": ticks.step_size,
        "feeder": created.feeder.message() if created.feeder else None,
        "series": {name: packed(signal.sample(*grid)) for name, signal in setup.signals.items()},
        "told": {name: packed(o.told.sample(*grid)) for name, o in setup.outlooks.items()},
        "understood": {name: found for name, found in understood.items() if name != "p_max_mw"},
        "own_understood": created.member.series.understood,
        "forecasts": created.forecasts.understood,
        "hashes": created.forecasts.files.hashes,
    }


def _accounts(group: Group, eid: str) -> Message:
    """An ensemble's accounts. The first of a group also has the whole group's expectations."""
    position, fleets = list(group.members).index(eid), group.fleets
    parts = [_uncontrolled(group, eid, part) for part in fleets.setups[position].parts()]
    accounts = {
        "own": with_arrays_packed(group.dispatcher.close(position)._asdict()),
        "uncontrolled_mw": packed(np.sum([p_mw for p_mw, _ in parts], axis=0)),
        "uncontrolled_next_days": packed(parts[0][1]),
        "on_inputs": group.members[eid].remarks,
        "on_run": group.remarks + group.dispatcher.largest_swing(),
    }
    if not position and _uncertain(group):
        p_mw, bills, *_ = fleets.rehearse()
        usual_bills = fleets.uncontrolled().rehearse().bills
        accounts |= with_arrays_packed(
            {"expected_mw": p_mw, "bills": bills, "usual_bills": usual_bills}
        )
    elif _uncertain(group):
        accounts["expected_mw"] = packed(np.zeros(fleets.steps))
        accounts["bills"] = accounts["usual_bills"] = packed(np.zeros(2))
    return accounts


def _uncertain(group: Group) -> bool:
    feeder = group.feeder_forecasts
    own = (c.setup.outlooks or c.member.keys.override_rate for c in group.members.values())
    return any(own) or bool(feeder and feeder.outlooks)


def _uncontrolled(group: Group, eid: str, setup: Setup) -> tuple[Array, Array]:
    """The same houses, left alone under the same live inputs.

    Gives their power `(2, steps)`, of all and of the enrolled, and their `next_days`.
    """
    twin, p_mw = Ensemble(setup, step_s := group.ticks.step_s, group.done, None), []
    for step, values in enumerate(group.live[eid].log):
        observe(twin, step * step_s, values)
        readings = twin.advance(step * step_s, Idle().act)
        p_mw.append([readings["p_mw"], readings["p_enrolled_mw"]])
    return np.transpose(p_mw), next_days(twin, Idle())
