"""The numbers that numpy's `Generator` draws from `PCG64DXSM`, with no call for each of them.

The generator is O'Neill's PCG with the DXSM output, and normals come from Marsaglia and Tsang's
ziggurat. numba ships numpy's tables for it. numpy does not promise to keep its streams, so
`agrees_with_numpy` is asked first.
"""

import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic
from numba.np.random import _constants as ziggurat

from ..basics.arrays import Array
from .jit import helper, kernel

_MULTIPLIER = np.uint64(0xDA942042E4DD58B5)
_WIDTHS, _INSIDE, _HEIGHTS = ziggurat.wi_double, ziggurat.ki_double, ziggurat.fi_double
_TAIL, _PER_TAIL = ziggurat.ziggurat_nor_r, ziggurat.ziggurat_nor_inv_r

_Stream = tuple[Any, Any, Any, Any]
"""The high and low words of the state, and those of its increment."""


def draw(generator: np.random.Generator, method: str, count: int) -> Array:
    """What its `random` or `standard_normal` would give. The generator does not advance."""
    state, drawn = generator.bit_generator.state["state"], np.empty(count)
    words = np.array([*divmod(state["state"], 2**64), *divmod(state["inc"], 2**64)], np.uint64)
    {"random": _fill_uniform, "standard_normal": _fill_normal}[method](words, drawn)
    return drawn


def agrees_with_numpy(method: str) -> bool:
    generator, count = np.random.Generator(np.random.PCG64DXSM(0)), 20_000
    return np.array_equal(draw(generator, method, count), getattr(generator, method)(count))


@intrinsic
def _high_product(context: Any, one: Any, other: Any) -> Any:
    """The upper 64 bits of a product, for which Python has no operator."""

    def generate(context: Any, builder: Any, signature: Any, words: Any) -> Any:
        wide = type(words[0].type)(128)
        product = builder.mul(builder.zext(words[0], wide), builder.zext(words[1], wide))
        return builder.trunc(builder.lshr(product, wide(64)), words[0].type)

    return types.uint64(types.uint64, types.uint64), generate


@helper(inline=True)
def _next_bits(stream: _Stream) -> tuple[Any, _Stream]:
    high, low, add_high, add_low = stream
    bits = (high ^ (high >> np.uint64(32))) * _MULTIPLIER
    bits = (bits ^ (bits >> np.uint64(48))) * (low | np.uint64(1))
    next_low = low * _MULTIPLIER + add_low
    carried = _high_product(low, _MULTIPLIER) + np.uint64(next_low < add_low)
    return bits, (high * _MULTIPLIER + add_high + carried, next_low, add_high, add_low)


@helper(inline=True)
def _next_uniform(stream: _Stream) -> tuple[float, _Stream]:
    bits, stream = _next_bits(stream)
    return np.int64(bits >> np.uint64(11)) * 2.0**-53, stream


@kernel()
def _fill_uniform(words: Array, drawn: Array) -> None:
    stream = words[0], words[1], words[2], words[3]
    for index in range(len(drawn)):
        drawn[index], stream = _next_uniform(stream)


@kernel()
def _fill_normal(words: Array, drawn: Array) -> None:
    stream, filled = (words[0], words[1], words[2], words[3]), 0
    while filled < len(drawn):
        bits, stream = _next_bits(stream)
        layer, negative = np.int64(bits) & 0xFF, (np.int64(bits) >> 8) & 1
        size = (np.int64(bits) >> 9) & (2**52 - 1)
        value = (size * (1 - 2 * negative)) * _WIDTHS[layer]
        if size >= np.int64(_INSIDE[layer]):  # about one in a hundred
            if layer == 0:
                value, stream = _tail(stream)
                value *= 1 - 2 * ((size >> 8) & 1)
            else:
                uniform, stream = _next_uniform(stream)
                height = (_HEIGHTS[layer - 1] - _HEIGHTS[layer]) * uniform + _HEIGHTS[layer]
                if height >= math.exp(-0.5 * value * value):
                    continue
        drawn[np.uint64(filled)] = value
        filled += 1


@helper()
def _tail(stream: _Stream) -> tuple[float, _Stream]:
    while True:
        first, stream = _next_uniform(stream)
        second, stream = _next_uniform(stream)
        beyond = -_PER_TAIL * math.log1p(-first)
        if -2 * math.log1p(-second) > beyond * beyond:
            return _TAIL + beyond, stream
