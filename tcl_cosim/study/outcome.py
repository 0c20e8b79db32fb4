"""One policy's run, from the study to its accounts."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..control.dispatch import Dispatcher
from ..errors import InputError
from ..results.wording import describe_violation
from ..scenario.policy_tables import NamedPolicy
from ..scenario.scenario import origin_of
from .headroom import Headroom
from .prepare import Study
from .recorder import Block
from .tally import Tally
from .world import co_simulate


@dataclass(frozen=True)
class Outcome:
    """`fresh_costs` has each ensemble's cost under observations that its plan never saw."""

    name: str
    tally: Tally
    rated_mw: float
    objective: float
    fresh_costs: list[Array]
    remarks: list[str]


def run_policy(
    study: Study,
    policy: NamedPolicy,
    take: Callable[[Block], None] = lambda block: None,
    on_step: Callable[[int], None] = lambda done: None,
) -> Outcome:
    setups, tally = study.setups(policy), Tally(study)
    aware = policy.control.grid_aware and any(setup.controlled for setup in setups)
    headroom = Headroom(study) if aware else None
    dispatcher = Dispatcher(setups, study.step_s, headroom)

    def take_block(block: Block) -> None:
        tally.add(block)
        take(block)

    try:
        co_simulate(study, dispatcher, take_block, on_step)
    except InputError as error:
        label = origin_of(study.scenario).label
        raise InputError(f"{label}: policy '{policy.name}': {error}") from None
    accounts = [ensemble.close() for ensemble in dispatcher.ensembles]
    remarks = dispatcher.take_remarks() + _failed_steps(study, tally) + _missed_caps(study, tally)
    if headroom:
        remarks += _unmet_limits(study, tally, headroom, policy.control.violation_chance)
    return Outcome(
        name=policy.name,
        tally=tally,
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


def _failed_steps(study: Study, tally: Tally) -> list[str]:
    failed = np.flatnonzero(~tally["converged"])
    if not len(failed):
        return []
    at = failed[0]
    return [
        f"The power flow did not converge in {len(failed)} of {study.steps} steps, first at "
        f"{study.clock.text(at * study.step_s)} with {tally['p_mw'][at].sum():.4g} MW of air "
        f"conditioners and {tally['load'][at]:.4g} MW of other load. Those steps have empty "
        "values, and count as past the limits."
    ]


def _missed_caps(study: Study, tally: Tally) -> list[str]:
    return [
        f"'{member.name}' was over p_max_mw in {np.count_nonzero(over_mw > 1e-9)} steps, most at "
        f"{study.clock.text(over_mw.argmax() * study.step_s)} by {over_mw.max():.3g} MW."
        for member, over_mw in zip(study.members, tally["shortfall_mw"].T, strict=True)
        if over_mw.max() > 1e-9
    ]


def _unmet_limits(study: Study, tally: Tally, headroom: Headroom, chance: float) -> list[str]:
    past = tally.past_limits
    unmet = [step for step in headroom.unmet if step < study.steps and past[step]]
    violations = tally.violations()
    if not len(violations) or (not unmet and past.mean() <= chance):
        return []
    cause = f"That is more than the allowed chance of {chance:.0%}."
    if unmet:
        cause = (
            f"In {len(unmet)} of them no plan could meet the limits, because of the feeder's own "
            "load or the houses' comfort limits."
        )
    return [
        f"It is grid-aware, but was past a limit in {past.sum()} of {study.steps} steps. {cause} "
        f"At worst, {describe_violation(violations.iloc[0])}."
    ]
