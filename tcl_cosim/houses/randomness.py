"""Random numbers that depend only on the seed, the ensemble's name and their purpose."""

import zlib
from dataclasses import dataclass

import numpy as np

_STRIDE = 0x9E3779B97F4A7C15F39CC0605CEDC835  # 2¹²⁸ over the golden ratio


@dataclass(frozen=True)
class Streams:
    seed: int
    name: str

    def generator(self, purpose: str) -> np.random.Generator:
        key = tuple(zlib.crc32(text.encode()) for text in (self.name, purpose))
        sequence = np.random.SeedSequence(self.seed, spawn_key=key)
        return np.random.Generator(np.random.PCG64DXSM(sequence))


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
