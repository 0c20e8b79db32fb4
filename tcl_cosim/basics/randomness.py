"""Random numbers that depend only on the seed, the ensemble's name and their purpose."""

import zlib
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from .arrays import Array

_STRIDE = 0x9E3779B97F4A7C15F39CC0605CEDC835  # 2¹²⁸ over the golden ratio
_STRATA = 120
_WORTH_A_THREAD = 50_000


@dataclass(frozen=True)
class Streams:
    seed: int
    name: str

    def generator(self, purpose: str) -> np.random.Generator:
        key = tuple(zlib.crc32(text.encode()) for text in (self.name, purpose))
        sequence = np.random.SeedSequence(self.seed, spawn_key=key)
        return np.random.Generator(np.random.PCG64DXSM(sequence))

    def spread(self, purpose: str, units: int) -> Array:
        """A number from 0 to 1 for each unit: evenly spread, but in a random order."""
        draws = self.generator(purpose).random((-(-units // _STRATA), 2, _STRATA))
        return ((draws[:, 0].argsort(axis=1) + draws[:, 1]) / _STRATA).ravel()[:units]


class PerInterval:
    """A fresh stretch of one stream for each interval.

    A unit's draws then do not depend on how many units follow it, so a larger fleet contains a
    smaller one. That keeps comparisons across fleet sizes free of needless noise.
    """

    def __init__(self, generator: np.random.Generator) -> None:
        self._generator = generator
        self._origin = generator.bit_generator.state

    def at(self, interval: int) -> np.random.Generator:
        bits = self._generator.bit_generator
        bits.state = self._origin
        bits.advance(interval * _STRIDE % 2**128)  # type: ignore[attr-defined]
        return self._generator


class Draws:
    """One number for each unit and interval. A large fleet's are drawn ahead, on another core."""

    def __init__(
        self,
        generator: np.random.Generator,
        draw: Callable[[np.random.Generator, int], Array],
        units: int,
    ) -> None:
        self._stream, self._draw, self._units = PerInterval(generator), draw, units
        self._ahead: tuple[int, Future[Array]] | None = None
        self._thread = ThreadPoolExecutor(1) if units >= _WORTH_A_THREAD else None

    def at(self, interval: int) -> Array:
        if self._thread is None:
            return self._drawn(interval)
        due, waiting = self._ahead or (None, None)
        drawn = waiting.result() if waiting else None
        if drawn is None or due != interval:
            drawn = self._drawn(interval)
        self._ahead = interval + 1, self._thread.submit(self._drawn, interval + 1)
        return drawn

    def _drawn(self, interval: int) -> Array:
        return self._draw(self._stream.at(interval), self._units)
