"""A memory of the last few results of costly work."""

import hashlib
import threading
from collections.abc import Callable
from typing import Generic, TypeVar

import numpy as np
from cachetools import LRUCache, cached

T = TypeVar("T")


class ResultCache(Generic[T]):
    """Keeps the `most` recent results, each under a hash of all that it depends on.

    With a `weight`, a result counts as so many.
    """

    def __init__(self, most: int, weight: Callable[[T], int] | None = None) -> None:
        remembering = cached(LRUCache(most, weight), lambda work, key: key, threading.Lock())
        self._result = remembering(lambda work, key: work())

    def get(self, work: Callable[[], T], *inputs: object) -> T:
        """The result of `work`, which depends on nothing but these `inputs`."""
        return self._result(work, digest_of(*inputs))


def digest_of(*inputs: object) -> bytes:
    """A hash of arrays, and of other values that are known by their repr."""
    digest = hashlib.blake2b()
    for part in inputs:
        if isinstance(part, np.ndarray):
            digest.update(repr(part.shape).encode() + part.tobytes())
        else:
            digest.update(repr(part).encode() + b";")
    return digest.digest()
