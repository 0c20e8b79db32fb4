"""The switch between numpy and the compiled code of the `fast` extra.

Compiling takes longer than a short run does, so it is left until the work repays it. That must not
make a result depend on what is on disk, or on what the process did before:

- A step of the homes is written once, as a `PerHome`, and gives the same bits either way. So a
  process changes over as soon as that pays, which is sooner if the code is on disk.
- The planner's kernels round otherwise than numpy. So only a run's inputs decide on `plans`.

`TCL_COSIM_KERNELS` may be `on`, to compile from the start, `off`, or `auto`.
"""

import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType
from typing import Any

from ..errors import InputError

VARIABLE = "TCL_COSIM_KERNELS"
BLOCK = 16_384
"""So many homes' arrays fit the processor's cache together."""
# Nominal times, of which only the ratios matter.
_CALL_S, _HOME_S = 20e-6, 7e-9  # numpy's, for one `PerHome` and for each home in it
_LOADING_S, _COMPILING_S = 0.3, 3.0

Home = Any
"""The position of one home in the fleet's arrays, or a slice of many."""


@dataclass
class _Work:
    """The time that numpy has spent on the homes in this process."""

    numpy_s: float = 0.0
    repaid: bool = False


_work = _Work()


class PerHome:
    """Decorates `step(home, *arguments)`, so that `step(count, *arguments)` runs it for all homes.

    numpy runs it with a slice as `home`, and a compiled loop with each position in turn. So it may
    branch only on what all homes share, and writes its results into arrays that it is given, after
    it has read them. It may call plain functions of the same kind, and other `PerHome`s.

    For both to give the same bits, it keeps to + − × ÷, comparisons and look-ups. Sums over homes,
    random numbers and functions such as exp are left to numpy, outside it.
    """

    def __init__(self, step: Callable[..., None]) -> None:
        self.__wrapped__ = self._step = step

    def __call__(self, count: Home, *arguments: Any) -> None:
        if type(count) is slice:  # another step calls it
            self._step(count, *arguments)
        else:
            (self._loop if _homes_compiled(count) else self._in_blocks)(count, *arguments)

    def _in_blocks(self, count: int, *arguments: Any) -> None:
        for first in range(0, count, BLOCK):
            self._step(slice(first, first + BLOCK), *arguments)

    @cached_property
    def _loop(self) -> Callable[..., None]:
        jit = _jit()
        assert jit is not None
        return jit.loop_over_homes(self._step)


Timed = tuple[Callable[..., None], tuple[Any, ...]]
"""A `step(home, t, *arguments)` that keeps the rules of `PerHome`, and its arguments."""


def in_turn(count: int, intervals: int, first: Timed, second: Timed) -> None:
    """In each of the `intervals`, run the `first` step for all homes and then the `second`."""
    if _homes_compiled(count, 2 * intervals):
        _loop_in_turn(first[0], second[0])(count, intervals, first[1], second[1])
        return
    for t in range(intervals):
        for step, arguments in (first, second):
            step(slice(None), t, *arguments)


@cache
def _loop_in_turn(first: Callable[..., None], second: Callable[..., None]) -> Callable[..., None]:
    jit = _jit()
    assert jit is not None
    return jit.loop_in_turn(first, second)


def plans(long_work: bool) -> bool:
    """Whether the kernels make the plans of a run that is `long_work`, or is not."""
    setting = _setting()
    return (long_work if setting == "auto" else setting == "on") and _jit() is not None


def _homes_compiled(count: int, calls: int = 1) -> bool:
    """Whether to step so many homes by a compiled loop. If not, that counts as numpy's work."""
    if (setting := _setting()) != "auto":
        return setting == "on" and _jit() is not None
    if not _work.repaid:
        _work.numpy_s += calls * (_CALL_S + count * _HOME_S)
        _work.repaid = _work.numpy_s > _LOADING_S and (_work.numpy_s > _COMPILING_S or _on_disk())
    return _work.repaid and _jit() is not None


def _setting() -> str:
    setting = os.environ.get(VARIABLE) or "auto"
    if setting not in ("auto", "on", "off"):
        raise InputError(f"{VARIABLE} is '{setting}'. Set it to 'auto', 'on' or 'off'.")
    return setting


@cache
def installed() -> bool:
    """Whether numba is there. It imports nothing."""
    as_plain_python = os.environ.get("NUMBA_DISABLE_JIT", "0") not in ("", "0")
    return find_spec("numba") is not None and not as_plain_python


@cache
def _jit() -> ModuleType | None:
    """None if numba is missing or does not load, as with a numpy that is too new for it."""
    try:
        return import_module("tcl_cosim.common.jit") if installed() else None
    except (ImportError, OSError):
        return None


@cache
def _on_disk() -> bool:
    jit = _jit()
    return jit is not None and bool(jit.loops_on_disk())
