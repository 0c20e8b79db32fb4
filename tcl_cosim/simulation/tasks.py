"""Which runs a comparison needs, and the interface of whoever makes them."""

from collections.abc import Callable, Generator
from pathlib import Path
from typing import NamedTuple

from ..control.interface import Strategy
from .element_results import Rows
from .policy_run import PolicyRun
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
    """A run of a strategy. Unless it is `listed`, it only serves as the others' baseline."""

    strategy: Strategy
    listed: bool


def tasks_of(study: Study) -> list[Task]:
    """No control is the baseline of every row, so it runs first even where it is not listed so."""
    unlisted = [Task(study.uncontrolled, False)] * study.policies[0].acts
    return [*unlisted, *(Task(strategy, True) for strategy in study.policies)]
