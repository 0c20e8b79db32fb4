"""One policy's run, from the study to its accounts."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..control.dispatch import Dispatcher
from ..errors import InputError
from ..scenario.policy_tables import NamedPolicy
from ..scenario.scenario import origin_of
from .coupling import Block
from .metrics.time_series import TimeSeries
from .prepare import Study
from .remarks import failed_steps, missed_caps, unmet_limits
from .sensitivities import Sensitivities
from .world import co_simulate


@dataclass(frozen=True)
class PolicyRun:
    """`fresh_costs` has each ensemble's cost under observations that its plan never saw."""

    name: str
    series: TimeSeries
    rated_mw: float
    objective: float
    fresh_costs: list[Array]
    remarks: list[str]


def run_policy(
    study: Study,
    policy: NamedPolicy,
    take: Callable[[Block], None] = lambda block: None,
    on_step: Callable[[int], None] = lambda done: None,
) -> PolicyRun:
    setups, series = study.setups(policy), TimeSeries(study)
    aware = policy.control.grid_aware and any(setup.optimises for setup in setups)
    sensitivities = Sensitivities(study) if aware else None
    dispatcher = Dispatcher(setups, study.step_s, sensitivities)

    def take_block(block: Block) -> None:
        series.add(block)
        take(block)

    try:
        co_simulate(study, dispatcher, take_block, on_step)
    except InputError as error:
        label = origin_of(study.scenario).label
        raise InputError(f"{label}: policy '{policy.name}': {error}") from None
    accounts = [ensemble.close() for ensemble in dispatcher.ensembles]
    remarks = dispatcher.take_remarks() + failed_steps(study, series) + missed_caps(study, series)
    if sensitivities:
        remarks += unmet_limits(study, series, sensitivities, policy.control.violation_chance)
    return PolicyRun(
        name=policy.name,
        series=series,
        rated_mw=sum(ensemble.model.rated_mw for ensemble in dispatcher.ensembles),
        objective=sum(objective for objective, _ in accounts),
        fresh_costs=[costs for _, costs in accounts],
        remarks=[f"Policy '{policy.name}': {remark}" for remark in remarks],
    )


def uncontrolled_mw(study: Study) -> Array:
    """The power under `none`, for a study that does not run it first. No power flow is needed."""
    dispatcher = Dispatcher(study.setups(study.uncontrolled), study.step_s)
    times_s = range(0, study.steps * study.step_s, study.step_s)
    return np.array([[reading.p_mw for reading in dispatcher.step(t)] for t in times_s]).sum(axis=1)
