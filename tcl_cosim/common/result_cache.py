"""A memory of the last few results of costly work."""

import hashlib
import threading
from collections.abc import Callable
from typing import Generic, TypeVar

import numpy as np
from cachetools import LRUCache, cached

T = TypeVar("T")


class ResultCache(Generic[T]):
    """Keeps the `most` recent results, each under a hash of all that it depends on."""

    def __init__(self, most: int) -> None:
        remembering = cached(LRUCache(most), lambda work, key: key, threading.Lock())
        self._result = remembering(lambda work, key: work())

    def get(self, work: Callable[[], T], *inputs: object) -> T:
        """The result of `work`. Its `inputs` are arrays, or else are known by their repr."""
        digest = hashlib.blake2b()
        for part in inputs:
            if isinstance(part, np.ndarray):
                digest.update(repr(part.shape).encode() + part.tobytes())
            else:
                digest.update(repr(part).encode() + b";")
        return self._result(work, digest.digest())
