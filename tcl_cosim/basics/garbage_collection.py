"""Python's search for cycles, in the processes that are ours alone."""

import atexit
import gc


def collect_less() -> None:
    """Scanning pandapower's many objects for cycles, on import and on exit, costs over a second."""
    gc.set_threshold(20_000)
    atexit.register(gc.freeze)
