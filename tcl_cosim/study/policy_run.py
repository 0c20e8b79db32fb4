"""One policy's run, from the study to its accounts."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace

import numpy as np

from ..basics.arrays import Array
from ..control.dispatch import Dispatcher
from ..control.setup import optimises
from ..errors import located
from ..scenario.policy_tables import NamedPolicy
from ..scenario.scenario import origin_of
from .coupling import Block
from .grid_constraints.steered import Steered
from .metrics.time_series import TimeSeries
from .remarks import failed_steps, missed_caps, unmet_limits
from .study import Study
from .world import co_simulate


@dataclass(frozen=True)
class PolicyRun:
    """`fresh_costs` has each ensemble's cost under observations that its plan never saw.

    `expected_mw` is known only in an uncertain study. `overrode` is a share of each ensemble.
    `stored_heat_mwh` is the heat that would bring each one's houses to their setpoint at the end.
    """

    name: str
    gamma: float
    strength: float
    series: TimeSeries
    rated_mw: float
    objective: float
    fresh_costs: list[Array]
    remarks: list[str]
    expected_mw: Array | None
    overrode: Array
    stored_heat_mwh: Array


def run_policy(
    study: Study,
    policy: NamedPolicy,
    take: Callable[[Block], None] = lambda block: None,
    on_step: Callable[[int], None] = lambda done: None,
) -> PolicyRun:
    policy, aimed = tuned(study, policy)
    steered, series = _steered(study, policy), TimeSeries(study)
    sensitivities = steered.sensitivities()
    dispatcher = Dispatcher(steered.setups, study.step_s, sensitivities, study.steps * study.step_s)

    def take_block(block: Block) -> None:
        series.add(block)
        take(block)

    with _about(study, policy):
        co_simulate(study, dispatcher, take_block, on_step)
    accounts = [ensemble.close() for ensemble in dispatcher.ensembles]
    remarks = dispatcher.take_remarks() + dispatcher.largest_swing()
    remarks += failed_steps(study, series) + missed_caps(study, series)
    if sensitivities:
        remarks += unmet_limits(study, series, sensitivities.unmet, policy.control)
    return PolicyRun(
        name=policy.name,
        gamma=policy.control.gamma if optimises(policy.policy) else np.nan,
        strength=mean_strength([setup.strength for setup in steered.setups], study),
        series=series,
        rated_mw=sum(ensemble.model.rated_mw for ensemble in dispatcher.ensembles),
        objective=sum(objective for objective, _ in accounts),
        fresh_costs=[costs for _, costs in accounts],
        remarks=aimed + _named(policy, remarks),
        expected_mw=expected_mw(study, policy) if study.uncertain else None,
        overrode=np.array([ensemble.model.overrode for ensemble in dispatcher.ensembles]),
        stored_heat_mwh=np.array([e.model.stored_heat_mwh for e in dispatcher.ensembles]),
    )


def mean_strength(strengths: list[float], study: Study) -> float:
    """Ensembles that decide at different intervals deliver different duties."""
    if len(set(strengths)) == 1:
        return strengths[0]
    units = [member.units for member in study.members]
    return float(np.average(strengths, weights=units)) if units else np.nan


def tuned(study: Study, policy: NamedPolicy) -> tuple[NamedPolicy, list[str]]:
    """The policy with the γ or strength that meets its target, if any, and the remarks."""
    if not study.members:
        return policy, []
    with _about(study, policy):
        found, remarks = _steered(study, policy).tuned()
    first = found.setups[0]
    return replace(policy, policy=first.policy, control=first.control), _named(policy, remarks)


def expected_mw(study: Study, policy: NamedPolicy) -> Array:
    with _about(study, policy):
        return _steered(study, policy).expected_mw()


def _steered(study: Study, policy: NamedPolicy) -> Steered:
    return Steered(study.setups(policy), study.step_s, study.steps, study)


def _about(study: Study, policy: NamedPolicy) -> AbstractContextManager[None]:
    return located(f"{origin_of(study.scenario).label}: policy '{policy.name}'")


def _named(policy: NamedPolicy, remarks: list[str]) -> list[str]:
    return [f"Policy '{policy.name}': {remark}" for remark in remarks]
