"""A memory of the last few results of costly work."""

import hashlib
import threading
from collections import OrderedDict
from collections.abc import Callable
from typing import Generic, TypeVar

import numpy as np

T = TypeVar("T")


class ResultCache(Generic[T]):
    """Keeps the `most` recent results, each under a hash of all that it depends on."""

    def __init__(self, most: int) -> None:
        self._most, self._lock = most, threading.Lock()
        self._kept: OrderedDict[bytes, T] = OrderedDict()

    def get(self, work: Callable[[], T], *inputs: object) -> T:
        """`inputs` are arrays, or else known by their repr."""
        digest = hashlib.blake2b()
        for part in inputs:
            if isinstance(part, np.ndarray):
                digest.update(repr(part.shape).encode() + part.tobytes())
            else:
                digest.update(repr(part).encode() + b";")
        with self._lock:
            found = self._kept.pop(key := digest.digest(), None)
        found = work() if found is None else found
        with self._lock:
            self._kept[key] = found
            while len(self._kept) > self._most:
                self._kept.popitem(last=False)
        return found
