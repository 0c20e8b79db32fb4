"""Keeps pandapower from compiling, which it does wherever numba is installed.

That takes seconds in every process, for the few power flows that are left to it. `numba=False` is
not enough: some of its networks run a power flow of their own, and a few helpers ignore the option.
"""

from collections.abc import Iterator
from contextlib import contextmanager

_ALWAYS_COMPILED = "get_values", "set_elements_oos", "set_isolated_buses_oos"


@contextmanager
def uncompiled_pandapower() -> Iterator[None]:
    """Meanwhile, pandapower runs as it does with no numba."""
    from pandapower import auxiliary, build_branch

    changes: list[tuple[object, str, object]] = []
    if getattr(auxiliary, "NUMBA_INSTALLED", False):
        changes.append((auxiliary, "NUMBA_INSTALLED", False))
        for module in auxiliary, build_branch:
            for name in _ALWAYS_COMPILED:
                if plain := getattr(getattr(module, name, None), "py_func", None):
                    changes.append((module, name, plain))
    before = [(owner, name, getattr(owner, name)) for owner, name, _ in changes]
    try:
        for change in changes:
            setattr(*change)
        yield
    finally:
        for change in before:
            setattr(*change)
