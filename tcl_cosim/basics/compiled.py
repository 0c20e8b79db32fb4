"""The switch between the numpy code and the compiled kernels of the `fast` extra.

Compiling takes longer than a short run does, so a process starts on numpy. It counts the work that
it does there, and changes over once that would have paid for the kernels. It counts array sizes and
never reads a clock, so a command changes over at the same step each time.

`TCL_COSIM_KERNELS` may be `on`, to use them from the start, `off`, or `auto`.
"""

import os
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType

from ..errors import InputError

VARIABLE = "TCL_COSIM_KERNELS"
# Nominal times, of which only the ratios matter.
_STEP_S, _NUMBER_S = 30e-6, 15e-9  # numpy's, for one turn of a loop and for each number in it
_LOADING_S, _COMPILING_S = 0.3, 15.0


@dataclass
class _Switch:
    numpy_s: float = 0.0
    on: bool = False
    broken: bool = False


_switch = _Switch()


def available() -> bool:
    """Whether numba is installed and the kernels are not turned off. It imports nothing."""
    return _setting() != "off" and installed() and not _switch.broken


def expect_long_work() -> None:
    """Use the kernels from now on in this process, if they are available."""
    _switch.on = True


def in_use() -> bool:
    """Whether this process has changed over to the kernels."""
    setting = _setting()
    wanted = _switch.on if setting == "auto" else setting == "on"
    return wanted and installed() and _jit() is not None


def use_for(steps: int, numbers: int) -> bool:
    """Whether a kernel should run a loop of so many `steps`, each over so many `numbers`.

    If not, the loop counts as work done by numpy.
    """
    if not installed():
        return False
    if not _switch.on and _setting() == "auto":
        _switch.numpy_s += steps * (_STEP_S + numbers * _NUMBER_S)
        if _switch.numpy_s > _LOADING_S:
            _switch.on = _switch.numpy_s > _COMPILING_S or _compiled_before()
    return in_use()


def _setting() -> str:
    setting = os.environ.get(VARIABLE) or "auto"
    if setting not in ("auto", "on", "off"):
        raise InputError(f"{VARIABLE} is '{setting}'. Set it to 'auto', 'on' or 'off'.")
    return setting


@cache
def installed() -> bool:
    as_plain_python = os.environ.get("NUMBA_DISABLE_JIT", "0") not in ("", "0")
    return find_spec("numba") is not None and not as_plain_python


@cache
def _jit() -> ModuleType | None:
    """None if numba is there but does not load, as with a numpy that is too new for it."""
    try:
        return import_module("tcl_cosim.kernels.jit")
    except (ImportError, OSError):
        _switch.broken = True
        return None


@cache
def _compiled_before() -> bool:
    jit = _jit()
    return jit is not None and bool(jit.on_disk())
