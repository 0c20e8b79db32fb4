"""One policy's run: how it is set up and closed, and which runs a comparison needs."""

from collections.abc import Callable, Generator
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..common.arrays import Array
from ..control.dispatch.controlled_fleets import Outcome
from ..control.dispatch.dispatcher import Account, Dispatcher
from ..control.dispatch.targets import tuned
from ..control.interface import Strategy
from ..errors import located
from ..inputs.scenario.scenario import origin_of
from .element_results import Rows
from .metrics.time_series import TimeSeries
from .run_warnings import named, warnings_on_run
from .study import Study


@dataclass(frozen=True)
class PolicyRun:
    """One policy's finished run, with an account for each ensemble.

    Only an uncertain study has the power and the bills that a rehearsal expected.
    """

    name: str
    series: TimeSeries
    accounts: list[Account]
    warnings: list[str]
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


def closed_run(
    study: Study,
    dispatcher: Dispatcher,
    series: TimeSeries,
    missed: list[str],
    expected: Outcome | None,
) -> PolicyRun:
    """The run that a `dispatcher` has ended.

    `missed` is from `tuned_strategy`, and `expected` from a rehearsal of an uncertain study.
    """
    strategy = dispatcher.strategy
    accounts = [dispatcher.close(ensemble) for ensemble in range(len(study.members))]
    warnings = dispatcher.warnings + dispatcher.largest_swing()
    chances = [strategy.control.violation_chance] * len(accounts)
    warnings += warnings_on_run(study, series, accounts, chances, strategy.acts)
    foreseen = (expected.p_mw, expected.bills) if expected else ()
    warnings = missed + named(strategy.name, warnings)
    return PolicyRun(strategy.name, series, accounts, warnings, *foreseen)


def tuned_strategy(study: Study, strategy: Strategy) -> tuple[Strategy, list[str]]:
    """The strategy at the γ or strength that meets its target, and a warning if it misses."""
    if not (study.members and strategy.target):
        return strategy, []
    with about_policy(study, strategy):
        fleets, warnings = tuned(replace(study.fleets(strategy), usual_days=study.usual_days))
    return fleets.strategy, named(strategy.name, warnings)


def about_policy(study: Study, strategy: Strategy) -> AbstractContextManager[None]:
    return located(f"{origin_of(study.scenario).label}: policy '{strategy.name}'")


Progress = Callable[[str, int, int], None]
"""Takes a label, the steps that are done, and their total."""


class Take(NamedTuple):
    """Where the elements' rows go.

    `store` takes a policy's name and its next rows. Until then they may wait in `folder`.
    """

    store: Callable[[str, Rows], None]
    folder: Path


Runner = Callable[[Study, Take | None, Progress], Generator[PolicyRun, None, None]]
"""Gives the run of each of a study's tasks in turn, after its rows have been taken."""


class Task(NamedTuple):
    """A run of a strategy. Unless it is `listed`, it only serves as the others' baseline."""

    strategy: Strategy
    listed: bool


def tasks_of(study: Study) -> list[Task]:
    """The runs of a comparison. No control is every row's baseline, so it always runs first."""
    unlisted = [Task(study.uncontrolled, False)] * study.policies[0].acts
    return [*unlisted, *(Task(strategy, True) for strategy in study.policies)]
