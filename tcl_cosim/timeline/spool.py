"""A signal too large to hold in memory."""

import tempfile
import threading
import weakref

import numpy as np

from ..basics.arrays import Array
from .signals import within_run


class Spool:
    """A row of values for each step, in a temporary file. It is sampled on those steps only.

    Past either end, the same time of the nearest day stands in, or else the nearest row.
    """

    def __init__(self, step_s: float, width: int) -> None:
        self._step_s, self._width, self._rows = step_s, width, 0
        self._file, self._lock = tempfile.TemporaryFile(), threading.Lock()  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def append(self, row: Array) -> None:
        """All rows come before the first is read."""
        self._file.write(row.astype(float).tobytes())
        self._rows += 1

    def sample(self, start_s: float, step_s: float, count: int) -> Array:
        assert step_s == self._step_s
        rows = within_run(round(start_s / step_s) + np.arange(count), self._rows, step_s)
        first, size = int(rows.min()), 8 * self._width
        with self._lock:
            self._file.seek(first * size)
            content = self._file.read((int(rows.max()) + 1 - first) * size)
        return np.frombuffer(content).reshape(-1, self._width)[rows - first]
