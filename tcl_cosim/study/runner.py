"""Which runs a comparison needs, and making them one after another."""

from collections.abc import Callable, Generator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple

from ..basics.progress import reporting_to
from ..controllers.interface import Strategy
from .element_results import Rows, StoredElements
from .policy_run import PolicyRun, run_policy
from .study import Study

Progress = Callable[[str, int, int], None]
"""Takes a label, the steps that are done, and their total."""


class Take(NamedTuple):
    """`store` takes a policy's name and its next rows. Until then they may wait in `folder`."""

    store: Callable[[str, Rows], None]
    folder: Path


Runner = Callable[[Study, Take | None, Progress], Generator[PolicyRun, None, None]]
"""Gives the run of each of a study's tasks in turn, after its rows have been taken."""


class Task(NamedTuple):
    strategy: Strategy
    listed: bool

    def run(
        self, study: Study, store: Callable[[Rows], None] | None, on_step: Callable[[int], None]
    ) -> PolicyRun:
        elements = StoredElements(study)
        return run_policy(
            study,
            self.strategy,
            lambda block: store(elements.rows(block)) if store and self.listed else None,
            on_step,
            reported=self.listed,
        )


def tasks_of(study: Study) -> list[Task]:
    """No control is the baseline of every row, so it runs first even where it is not listed so."""
    unlisted = [Task(study.uncontrolled, False)] * study.policies[0].acts
    return [*unlisted, *(Task(strategy, True) for strategy in study.policies)]


@dataclass
class _Shown:
    """One policy's part of the progress, which begins after `before` steps."""

    progress: Progress
    name: str
    before: int
    total: int
    done: int = 0

    def step(self, done: int) -> None:
        self.done = done
        self.progress(self.name, self.before + done, self.total)

    def busy(self, text: str) -> None:
        self.progress(f"{self.name} ({text})", self.before + self.done, self.total)


def one_by_one(
    study: Study, take: Take | None, progress: Progress
) -> Generator[PolicyRun, None, None]:
    for index, task in enumerate(tasks := tasks_of(study)):
        name = task.strategy.name
        shown = _Shown(progress, name, index * study.steps, len(tasks) * study.steps)
        shown.step(0)
        with reporting_to(shown.busy):
            run = task.run(study, partial(take.store, name) if take else None, shown.step)
        yield run
