"""Keeps pandapower's chatter from users, and leaves their logging and warnings as they were."""

import logging
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from .uncompiled import uncompiled_pandapower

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
