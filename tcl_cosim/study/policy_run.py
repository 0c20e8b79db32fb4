"""One policy's run, from the study to its accounts."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass

import numpy as np

from ..basics.arrays import Array
from ..controllers.interface import Strategy
from ..dispatch.dispatcher import Account
from ..dispatch.targets import tuned
from ..errors import located
from ..scenario.scenario import origin_of
from .coupling import Block
from .metrics.time_series import TimeSeries
from .remarks import missed_targets, named, remarks_on_run
from .study import Study
from .world import co_simulate


@dataclass(frozen=True)
class PolicyRun:
    """It has an account for each ensemble.

    Only an uncertain study has the power and the bills that were expected, as in a rehearsal.
    """

    name: str
    series: TimeSeries
    accounts: list[Account]
    remarks: list[str]
    expected_mw: Array | None = None
    expected_bills: Array | None = None

    @property
    def events_s(self) -> Array:
        """`(events, 2)`: when each begins and ends, for the ensemble that has the most."""
        spans = [account.events_s for account in self.accounts]
        return max(spans, key=len, default=np.zeros(0)).reshape(-1, 2)

    def each(self, field: str) -> Array:
        """One field of the accounts, for each ensemble."""
        return np.array([getattr(account, field) for account in self.accounts])


def run_policy(
    study: Study,
    strategy: Strategy,
    take: Callable[[Block], None] = lambda block: None,
    on_step: Callable[[int], None] = lambda done: None,
    *,
    reported: bool = True,
    rehearsed: bool = True,
) -> PolicyRun:
    """It has planned power and costs only if `reported`, and expected ones only if `rehearsed`."""
    strategy, missed = tuned_strategy(study, strategy)
    fleets, series = study.fleets(strategy), TimeSeries(study)
    fleets = fleets if reported else fleets.unreported()

    def take_block(block: Block) -> None:
        series.add(block)
        take(block)

    with _about(study, strategy):
        co_simulate(study, dispatcher := fleets.start(), take_block, on_step)
        expected = fleets.rehearse()[:2] if study.uncertain and rehearsed else ()
    accounts = [dispatcher.close(ensemble) for ensemble in range(len(fleets.setups))]
    remarks = dispatcher.take_remarks() + dispatcher.largest_swing()
    remarks += remarks_on_run(study, series, [(own, strategy.control) for own in accounts[:1]])
    remarks += missed_targets(study, series, accounts) if strategy.acts else []
    return PolicyRun(
        strategy.name, series, accounts, missed + named(strategy.name, remarks), *expected
    )


def tuned_strategy(study: Study, strategy: Strategy) -> tuple[Strategy, list[str]]:
    """The strategy at the γ or strength that meets its target, and a remark if it misses."""
    if not (study.members and strategy.target):
        return strategy, []
    with _about(study, strategy):
        fleets, remarks = tuned(study.fleets(strategy))
    return fleets.strategy, named(strategy.name, remarks)


def _about(study: Study, strategy: Strategy) -> AbstractContextManager[None]:
    return located(f"{origin_of(study.scenario).label}: policy '{strategy.name}'")
