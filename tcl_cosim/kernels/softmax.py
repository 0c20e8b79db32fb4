"""Equation (2) for rows of two choices. The reference is `softmax_step` in policies/base.py.

The C library's exp and log take one number at a time. These series take several, and are as exact.
"""

import math

import numpy as np

from ..basics.arrays import Array
from .jit import FUSED, helper

_LN_2 = math.log(2)
_LN_2_HEAD, _LN_2_TAIL = (
    0.6931471803691238,
    1.9082149292705877e-10,
)  # the head's multiples are exact
_LEAST_EXPONENT = -700.0
_EXP_SERIES = tuple(1 / math.factorial(n) for n in range(13, -1, -1))
_ARTANH_SERIES = tuple(1 / n for n in range(21, 0, -2))


@helper(FUSED, inline=True)
def _exp(x: float) -> float:
    """For x ≤ 0, as 2ᵏ·exp(r) with |r| ≤ ln(2)/2."""
    bounded = max(x, _LEAST_EXPONENT)
    k = np.floor(bounded * (1 / _LN_2) + 0.5)
    rest, total = bounded - k * _LN_2_HEAD - k * _LN_2_TAIL, 0.0
    for coefficient in _EXP_SERIES:
        total = total * rest + coefficient
    power_of_two = np.int64((np.int32(k) + 1023) << 52).view(np.float64)
    return total * power_of_two if x > _LEAST_EXPONENT else 0.0


@helper(FUSED, inline=True)
def _log1p(x: float) -> float:
    """For 0 ≤ x ≤ 1, by log y = 2·artanh((y − 1)/(y + 1)). Past √2, y is halved first."""
    halved = x > math.sqrt(2) - 1
    z, total = (x - 1 if halved else x) / (x + 3 if halved else x + 2), 0.0
    for coefficient in _ARTANH_SERIES:
        total = total * (z * z) + coefficient
    return 2 * z * total + (_LN_2 if halved else 0.0)


@helper(FUSED)
def softmax(log_weights: Array, q: Array, gamma: float, table: Array, values: Array) -> None:
    """Fill `table` and `values`. All but `values` are `(choices, states)`."""
    per_gamma = 1 / gamma
    for state in range(len(values)):
        off = log_weights[0, state] - q[0, state] * per_gamma
        on = log_weights[1, state] - q[1, state] * per_gamma
        odds = _exp(-abs(off - on))
        likelier = 1 / (1 + odds)
        table[0, state] = likelier if off >= on else odds * likelier
        table[1, state] = odds * likelier if off >= on else likelier
        values[state] = -gamma * (max(off, on) + _log1p(odds))
