"""How kernels are compiled, and kept on disk."""

import zlib
from collections.abc import Callable
from functools import partial, wraps
from pathlib import Path
from pickle import UnpicklingError
from typing import Any, ParamSpec, TypeVar

import numba

P = ParamSpec("P")
T = TypeVar("T")

# numba notices a change to a kernel's own file, but not to the helpers that it calls.
_SOURCES = sorted(Path(__file__).parent.glob("*.py"))
_EDITION = f"{zlib.crc32(b''.join(path.read_bytes() for path in _SOURCES)):08x}"

FUSED = frozenset({"contract"})
"""Lets a product and a sum be rounded once."""
REORDERED = FUSED | {"reassoc", "nsz"}
"""Also lets sums be taken in any order, several terms at a time."""


def _njit(rounding: frozenset[str], **options: Any) -> Any:
    return numba.njit(error_model="numpy", fastmath=set(rounding), no_cfunc_wrapper=True, **options)


def helper(
    rounding: frozenset[str] = frozenset(), inline: bool = False
) -> Callable[[Callable[P, T]], Callable[P, T]]:
    """Compiles a function that only kernels call."""
    return _njit(rounding, forceinline=inline, no_cpython_wrapper=True)


def kernel(rounding: frozenset[str] = frozenset()) -> Callable[[Callable[P, T]], Callable[P, T]]:
    """Compiles a function at its first call, unless an earlier process left it on disk."""
    return partial(_kernel, rounding)


def _kernel(rounding: frozenset[str], function: Callable[P, T]) -> Callable[P, T]:
    function.__qualname__ += f"_{_EDITION}"  # which names its files
    try:
        compiled = _njit(rounding, nogil=True, cache=True)(function)
    except RuntimeError:  # numba found no folder that it can write to
        compiled = _njit(rounding, nogil=True)(function)

    @wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> T:
        nonlocal compiled
        try:
            return compiled(*args, **kwargs)
        except (OSError, EOFError, UnpicklingError):  # a full disk, or a file that is damaged
            if not compiled.signatures:
                compiled = _njit(rounding, nogil=True)(function)
            return compiled(*args, **kwargs)

    return call


def on_disk() -> bool:
    """Whether an earlier process compiled these kernels, or some of them."""
    try:
        folder = Path(numba.njit(cache=True)(on_disk).stats.cache_path)
    except RuntimeError:
        return False
    return any(folder.glob(f"*_{_EDITION}-*.nbi"))
