"""Keeps pandapower from logging, warning and compiling during our calls to it."""

import logging
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

# The settings are global, so threads take turns.
_LOCK = threading.RLock()


@contextmanager
def quiet_pandapower() -> Iterator[None]:
    with _LOCK, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        disabled, root = logging.root.manager.disable, logging.getLogger()
        handlers, level = root.handlers[:], root.level
        logging.disable(max(disabled, logging.WARNING))
        try:
            with uncompiled_pandapower():
                yield
        finally:
            logging.disable(disabled)
            root.handlers[:] = handlers
            root.setLevel(level)


_ALWAYS_COMPILED = "get_values", "set_elements_oos", "set_isolated_buses_oos"


@contextmanager
def uncompiled_pandapower() -> Iterator[None]:
    """Inside, pandapower runs as it does with no numba.

    Compiling takes seconds in every process, for the few power flows that are left to it.
    `numba=False` is not enough: some of its networks run a power flow of their own, and a few
    helpers ignore the option.
    """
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
