"""What an ensemble tells our grid and our recorder.

Each step's message has its power. The first also describes it, and the last closes its accounts.
"""

from dataclasses import replace

import numpy as np

from ...basics.arrays import Array
from ...control.dispatch import Dispatcher
from ...control.setup import optimises
from ...policies.analytic import Uncontrolled
from ...scenario.policy_tables import NamedPolicy
from ...study.network import per_mw_of
from ...study.provenance import policy_table
from ..messages import Message, of_reading, packed
from .group import Group
from .live_inputs import LIVE, observe


def power_message(group: Group, eid: str) -> Message:
    message: Message = {"p": packed(group.readings[eid].bus_p_mw)}
    if group.done == 1:
        created = group.members[eid]
        message |= {"name": created.setup.name, "buses": created.buses}
        message["per_mw"] = packed(per_mw_of(created.keys))
    return message


def record_message(group: Group, eid: str) -> Message:
    message = of_reading(group.readings[eid]) | {"live": group.live[eid].log[-1]}
    if group.done == 1:
        message["about"] = _description(group, eid)
    if group.done == group.steered.steps:
        message["accounts"] = _accounts(group, eid)
    return message


def _description(group: Group, eid: str) -> Message:
    created, ticks, steps = group.members[eid], group.ticks, group.steered.steps
    setup, grid = created.setup, (0, ticks.step_s, steps)
    understood = {name: series.understood for name, series in created.series.items()}
    return {
        "name": setup.name,
        "keys": created.keys.model_dump(mode="json", exclude_unset=True),
        "buses": created.buses,
        "counts": created.counts,
        "policy": policy_table(NamedPolicy(setup.policy.kind, setup.policy, setup.control)),
        "context": created.context,
        "time": ticks.table(steps),
        "step_size": ticks.step_size,
        "feeder": created.site.feeder.message() if created.site else None,
        "series": {name: packed(getattr(setup, name).sample(*grid)) for name, _ in LIVE.values()},
        "told": {name: packed(o.told.sample(*grid)) for name, o in setup.outlooks.items()},
        "understood": {name: found for name, found in understood.items() if name != "p_max_mw"},
        "own_understood": created.own.understood,
        "forecasts": created.forecasts.understood,
        "hashes": created.forecasts.files.hashes,
    }


def _accounts(group: Group, eid: str) -> Message:
    """The first member tells what its whole group was expected to draw."""
    ensemble, steered = group.ensembles[eid], group.steered
    policy, (objective, fresh_costs) = ensemble.setup.policy, ensemble.close()
    uncontrolled_mw, uncontrolled_heat_mwh = _uncontrolled(group, eid)
    accounts = {
        "objective": float(objective),
        "fresh_costs": packed(fresh_costs),
        "rated_mw": float(ensemble.model.rated_mw),
        "overrode": float(ensemble.model.overrode),
        "gamma": ensemble.setup.control.gamma if optimises(policy) else np.nan,
        "strength": ensemble.setup.strength,
        "uncontrolled_mw": packed(uncontrolled_mw),
        "stored_heat_mwh": float(ensemble.model.stored_heat_mwh),
        "uncontrolled_heat_mwh": float(uncontrolled_heat_mwh),
        "unmet": sorted(group.sensitivities.unmet) if group.sensitivities else None,
        "on_inputs": group.members[eid].remarks,
        "on_run": group.remarks + group.dispatcher.largest_swing(),
    }
    if eid == next(iter(group.members)) and _uncertain(group):
        left_alone = [replace(setup, policy=Uncontrolled()) for setup in steered.setups]
        accounts["expected_mw"] = packed(steered.expected_mw())
        accounts["usually_mw"] = packed(replace(steered, setups=left_alone).expected_mw())
    elif _uncertain(group):
        accounts["expected_mw"] = accounts["usually_mw"] = packed(np.zeros(steered.steps))
    return accounts


def _uncertain(group: Group) -> bool:
    feeder = group.feeder_forecasts
    own = (c.setup.outlooks or c.keys.override_rate for c in group.members.values())
    return any(own) or bool(feeder and feeder.outlooks)


def _uncontrolled(group: Group, eid: str) -> tuple[Array, float]:
    """The power and final stored heat of the same houses, left alone under the same live inputs."""
    setup, step_s = group.ensembles[eid].setup, group.ticks.step_s
    twin, p_mw = Dispatcher([replace(setup, policy=Uncontrolled())], step_s), []
    for step, values in enumerate(group.live[eid].log):
        observe(twin.ensembles[0], step * step_s, values)
        p_mw.append(twin.step(step * step_s)[0].p_mw)
    return np.array(p_mw), twin.ensembles[0].model.stored_heat_mwh
