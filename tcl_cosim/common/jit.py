"""How kernels are compiled, and kept on disk."""

import zlib
from collections.abc import Callable
from functools import cache, partial, wraps
from inspect import unwrap
from pathlib import Path
from pickle import UnpicklingError
from types import FunctionType
from typing import Any, ParamSpec, TypeVar

import numba

P = ParamSpec("P")
T = TypeVar("T")

FUSED = frozenset({"contract"})
"""Lets a product and a sum be rounded once."""
REORDERED = FUSED | {"reassoc", "nsz"}
"""Also lets sums be taken in any order, several terms at a time."""
_NO_ALLOCATION = {"_nrt": False}  # or numba counts references to every array for every home


@cache
def _edition(file: str) -> str:
    """A hash of the files beside a kernel's, as numba misses a change to a helper of it."""
    sources = [Path(__file__), *sorted(Path(file).parent.glob("*.py"))]
    return f"{zlib.crc32(b''.join(path.read_bytes() for path in sources)):08x}"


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


def _kernel(rounding: frozenset[str], function: Callable[P, T], **options: Any) -> Callable[P, T]:
    function.__qualname__ += f"_{_edition(function.__code__.co_filename)}"  # which names its files
    try:
        compiled = _njit(rounding, nogil=True, cache=True, **options)(function)
    except RuntimeError:  # numba found no folder that it can write to
        compiled = _njit(rounding, nogil=True, **options)(function)

    @wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> T:
        nonlocal compiled
        try:
            return compiled(*args, **kwargs)
        except (OSError, EOFError, UnpicklingError):  # a full disk, or a file that is damaged
            if not compiled.signatures:
                compiled = _njit(rounding, nogil=True, **options)(function)
            return compiled(*args, **kwargs)

    return call


def loop_over_homes(step: Callable[..., None]) -> Callable[..., None]:
    """A kernel that calls `step` for each home, and rounds just as numpy does."""
    return _loop(_each_home, _step=step)


def loop_in_turn(first: Callable[..., None], second: Callable[..., None]) -> Callable[..., None]:
    """The same for two steps that take turns, through many intervals."""
    return _loop(_each_home_in_turn, _step=first, _next_step=second)


def _loop(template: Callable[..., None], **steps: Callable[..., None]) -> Callable[..., None]:
    sources: set[str] = set()
    loop = _rebound(template, {name: _inlined(step, sources) for name, step in steps.items()})
    edition = zlib.crc32(b"".join(Path(name).read_bytes() for name in sorted(sources)))
    loop.__qualname__ += f"_{'_'.join(step.__name__ for step in steps.values())}_{edition:08x}"
    return _kernel(frozenset(), loop, **_NO_ALLOCATION)


_step: Any = None  # each copy of a loop has its own
_next_step: Any = None


def _each_home(count: int, *arguments: Any) -> None:
    for home in range(count):
        _step(home, *arguments)


def _each_home_in_turn(count: int, intervals: int, arguments: Any, next_arguments: Any) -> None:
    for t in range(intervals):
        for home in range(count):
            _step(home, t, *arguments)
        for home in range(count):
            _next_step(home, t, *next_arguments)


def _inlined(function: Any, sources: set[str]) -> Any:
    """A helper made of a plain function and those that it calls. Their files join `sources`."""
    sources.add(function.__code__.co_filename)
    named = {name: unwrap(function.__globals__.get(name)) for name in function.__code__.co_names}
    called = {k: _inlined(f, sources) for k, f in named.items() if isinstance(f, FunctionType)}
    options = {"forceinline": True, "no_cpython_wrapper": True, **_NO_ALLOCATION}
    return _njit(frozenset(), **options)(_rebound(function, called))


def _rebound(function: Any, names: dict[str, Any]) -> Any:
    """A copy of a function for which these global names have other values.

    numba could not keep a closure on disk.
    """
    return FunctionType(function.__code__, function.__globals__ | names)


def loops_on_disk() -> bool:
    """Whether an earlier process compiled any loop over homes."""
    try:
        folder = Path(numba.njit(cache=True)(loops_on_disk).stats.cache_path)
    except RuntimeError:
        return False
    return any(folder.glob(f"*_each_home_*_{_edition(__file__)}-*.nbi"))
