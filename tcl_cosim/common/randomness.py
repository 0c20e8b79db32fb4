"""Random numbers that depend only on the seed, the ensemble's name and their purpose."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from operator import attrgetter

import numpy as np
from scipy.special import ndtri

from .arrays import Array
from .copying import PartlyShared, Shared
from .result_cache import ResultCache

_STRIDE = 0x9E3779B97F4A7C15F39CC0605CEDC835  # 2¹²⁸ over the golden ratio
_STRATA = 120
_EXACT_NORMALS = 5000
_BLOCK_NUMBERS, _LONGEST_BLOCK = 2**17, 96
_LATEST = ResultCache[Array](2**24, attrgetter("nbytes"))  # a few days of a thousand homes
_MOST_KEPT_BYTES = 160 * 2**20

Draw = Callable[..., Array]
"""Fills the array `out` from a generator."""


@dataclass(frozen=True)
class Streams:
    """The independent streams of one ensemble, or of whatever else has this `name`."""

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


class KeptDraws(Shared):
    """The `blocks` of random numbers that a study's later runs will need again, as far as they fit.

    They lie in one array, which takes memory only as it fills, and far more quickly than many.
    """

    def __init__(self) -> None:
        self.blocks: dict[tuple[object, ...], Array] = {}
        self._free = np.empty(_MOST_KEPT_BYTES // 8)

    def add(self, key: tuple[object, ...], block: Array) -> None:
        if block.size <= len(self._free):
            room, self._free = np.split(self._free, [block.size])
            room[:] = block.ravel()
            self.blocks[key] = room.reshape(block.shape)


class UnitDraws(PartlyShared):
    """One number in each interval for each of so many `units`, or for those at `part` among them.

    They are drawn for a block of intervals at once. The latest blocks of a small ensemble stay at
    hand, for its next run or its other part, and more may be `kept`. So never change them.
    """

    shared = "_part", "_whole", "_part_key", "_block"

    def __init__(
        self, streams: Streams, purpose: str, draw: Draw, units: int, part: Array | None
    ) -> None:
        self._stream, self._draw = PerInterval(streams.generator(purpose)), draw
        self._units, self._length = units, min(max(_BLOCK_NUMBERS // units, 1), _LONGEST_BLOCK)
        self._whole, self._part = (streams, purpose, draw, units), part
        self._part_key = None if part is None else part.tobytes()
        self._number, self._block = -1, np.zeros(0)
        self.kept: KeptDraws | None = None

    def at(self, interval: int) -> Array:
        number, row = divmod(interval, self._length)
        return self._numbered(number)[row]

    def during(self, first: int, intervals: int) -> Array:
        """A row for each of so many `intervals` from the `first`."""
        length, stop = self._length, first + intervals
        pieces = [
            self._numbered(start // length)[max(first - start, 0) : stop - start]
            for start in range(first - first % length, stop, length)
        ]
        return pieces[0] if len(pieces) == 1 else np.concatenate(pieces)

    def _numbered(self, number: int) -> Array:
        if number != self._number:
            self._number, self._block = number, self._of_part(number)
        return self._block

    def _of_part(self, number: int) -> Array:
        kept, key = self.kept, (*self._whole, self._part_key, number)
        if kept and key in kept.blocks:
            return kept.blocks[key]
        draw = partial(self._drawn, number)
        block = _LATEST.get(draw, *self._whole, number) if self._units <= _EXACT_NORMALS else draw()
        block = block if self._part is None else block.take(self._part, axis=1)
        if kept:
            kept.add(key, block)
        return block

    def _drawn(self, number: int) -> Array:
        block = np.empty((self._length, self._units))
        for interval, row in enumerate(block, number * self._length):
            self._draw(self._stream.at(interval), out=row)
        return block


def normal_draws(generator: np.random.Generator, out: Array) -> Array:
    """Fill `out` with standard normal numbers. The first are those that a shorter one would get.

    numpy's own would take half of a large fleet's step. So after the first few thousand, each is
    one of 65,536 equally likely quantiles, which is five times as fast and ends at ±4.3.
    """
    if (more := len(out) - _EXACT_NORMALS) <= 0:
        return generator.standard_normal(out=out)
    generator.standard_normal(out=out[:_EXACT_NORMALS])
    bits = generator.bit_generator.random_raw(-(-more // 4)).view(np.uint16)
    _normal_quantiles().take(bits[:more], mode="wrap", out=out[_EXACT_NORMALS:])
    return out


@cache
def _normal_quantiles() -> Array:
    return ndtri((np.arange(2**16) + 0.5) / 2**16)


def vary(matrix: Array, spread: float, samples: int, rng: np.random.Generator) -> Array:
    """Copies of a stochastic matrix, each entry varied by up to ±`spread`, rows renormalised."""
    varied = matrix * rng.uniform(1 - spread, 1 + spread, (samples, *matrix.shape))
    return varied / varied.sum(axis=-1, keepdims=True)
