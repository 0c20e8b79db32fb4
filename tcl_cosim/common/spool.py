"""A signal too large to hold in memory."""

import tempfile
import threading
import weakref

import numpy as np

from .arrays import Array
from .signals import within_run


class Spool:
    """A row of values for each step from `first`, in a temporary file. It is sampled on those only.

    Of each row it keeps the columns that are `used`. The others are 0. Past either end, the same
    time of the nearest day stands in, or else the nearest row.
    """

    def __init__(self, step_s: float, used: Array, first: int = 0) -> None:
        self._step_s, self._used, self._first, self._rows = step_s, used, first, 0
        self._file, self._lock = tempfile.TemporaryFile(), threading.Lock()  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def append(self, row: Array) -> None:
        """All rows come before the first is read."""
        self._file.write(row[self._used].astype(float).tobytes())
        self._rows += 1

    def sample(self, start_s: float, step_s: float, count: int) -> Array:
        assert step_s == self._step_s
        steps = round(start_s / step_s) - self._first + np.arange(count)
        rows, width = within_run(steps, self._rows, step_s), int(np.count_nonzero(self._used))
        first, read = int(rows.min()), int(np.ptp(rows)) + 1
        with self._lock:
            self._file.seek(8 * width * first)
            kept = np.frombuffer(self._file.read(8 * width * read)).reshape(read, width)
        values = np.zeros((count, len(self._used)))
        values[:, self._used] = kept[rows - first]
        return values
