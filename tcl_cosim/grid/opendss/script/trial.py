"""Tries a script in a child process, since one omitted property can make OpenDSS crash."""

import json
import subprocess
import sys
from bisect import bisect_left
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from ....errors import InputError, RunError
from ..context import CONTROLS_UNSETTLED, DssCommand, refusal

_CHILD = Path(__file__).with_name("trial_process.py")
_PATIENCE_S, _PATIENCE_S_PER_MB = 60, 10


class _Attempt(NamedTuple):
    """How a child process ended. `last` is the position of the last command that it began."""

    last: int
    died: bool
    complaint: str | None = None


def try_elsewhere(commands: Sequence[DssCommand]) -> None:
    """Raises InputError, naming the file and the line, unless OpenDSS can solve these safely."""
    attempt = _attempt(commands)
    if attempt.complaint:
        raise refusal(commands[attempt.last], attempt.complaint)
    if attempt.died:
        culprit = _culprit(commands[: attempt.last + 1])
        raise InputError(
            f"{culprit.place}: OpenDSS crashes on {_subject(culprit)}. Look for a missing or "
            "misplaced property here, or in what it refers to: a count such as npts or nconds must "
            "come before its lists, and a spacing needs its wires."
        )


def _attempt(commands: Sequence[DssCommand]) -> _Attempt:
    texts = [*(command.text for command in commands), "solve"]
    job = json.dumps([list(map(str, sys.path)), texts, CONTROLS_UNSETTLED]).encode()
    patience_s = _PATIENCE_S + _PATIENCE_S_PER_MB * len(job) / 1e6
    try:
        child = subprocess.run(
            [sys.executable, "-I", _CHILD], input=job, capture_output=True, timeout=patience_s
        )
    except subprocess.TimeoutExpired as error:
        stuck = commands[min(len(error.stdout or b"."), len(commands)) - 1]
        raise InputError(
            f"{stuck.place}: OpenDSS has not finished {_subject(stuck)} after {patience_s:.0f} s. "
            "Check its numbers."
        ) from None
    dots, ended, complaint = child.stdout.partition(b"\n")
    if not dots:
        stderr = child.stderr.decode(errors="replace").strip()[-300:]
        raise RunError(f"OpenDSS does not start in a child process: {stderr}")
    last = min(len(dots), len(commands)) - 1
    return _Attempt(last, not ended, json.loads(complaint) if ended else None)


def _subject(command: DssCommand) -> str:
    """The element that a command defines or edits, or else its verb."""
    verb, *rest = command.text.split(maxsplit=2)
    return rest[0] if verb in ("new", "edit") else verb


def _culprit(commands: Sequence[DssCommand]) -> DssCommand:
    """The start of the first definition with which the circuit can no longer be solved.

    OpenDSS often dies well after the line at fault, when it first builds the element.
    """
    subjects = [_subject(command) for command in commands]
    starts = [k for k, subject in enumerate(subjects) if not k or subject != subjects[k - 1]]
    first = bisect_left(starts[1:], True, key=lambda end: _attempt(commands[:end]).died)
    return commands[starts[first]]
