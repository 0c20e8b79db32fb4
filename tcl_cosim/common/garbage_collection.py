"""Makes Python's garbage collector cheaper, in the processes that we start."""

import atexit
import gc


def collect_less() -> None:
    """Scan for cycles seldom. Scanning pandapower's objects on import and exit takes a second."""
    gc.set_threshold(20_000)
    atexit.register(gc.freeze)
