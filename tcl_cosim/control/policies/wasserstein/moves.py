"""The Wasserstein adversary's best move for each entry, at given prices.

Rows must sum to 1 only in expectation (multiplier μ), so the adversary treats each entry alone,
paying λ for distance. Its best *move* sends the lowest few observations to the bottom of the range
and the highest few to the top. After one sort, three binary searches find it.
"""

from copy import copy

import numpy as np

from ....common.arrays import Array

_PER_ENTRY = (
    "nominal",
    "barred",
    "_low",
    "_high",
    "_log_range",
    "_first",
    "_origin",
    "_scale",
    "_lists",
)


class Moves:
    """For observations `(N, rows, choices)`. Entries are laid out as `(choices, rows)`.

    A move is three numbers: the rise in E[−log p], the change in E[p], and minus the distance.
    Its worth is their dot product with the prices (π, μ, λ).
    """

    def __init__(self, observations: Array) -> None:
        p = np.sort(np.ascontiguousarray(observations.T))
        self._count = p.shape[2]
        low, high = p[..., :1], p[..., -1:]
        fall, rise = p - low, high - p
        # A barred choice has no loss, but its entry can still absorb probability.
        positive = np.where(low > 0, p, 1.0)
        gain, loss = np.log(positive / positive[..., :1]), np.log(positive[..., -1:] / positive)
        self.nominal = -np.log(positive).mean(axis=2)
        self._low, self._high, self._log_range = low[..., 0], high[..., 0], gain[..., -1]
        self.barred = self._low <= 0

        self._down = _totals(gain, -fall, -fall)
        self._up = _totals(-loss[..., ::-1], rise[..., ::-1], -rise[..., ::-1])
        self._first = np.arange(low.size).reshape(self._low.shape) * (self._count + 1)

        slopes = [_log_slope(positive, end) for end in (positive[..., :1], positive[..., -1:])]
        keys = np.maximum.accumulate(np.stack([-slopes[0], -slopes[1], p]), axis=3)
        # Each sorted list is squeezed into its own stretch of one axis, for one searchsorted.
        self._origin = keys[..., 0].copy()
        self._scale = 1 / np.maximum(keys[..., -1] - self._origin, 1e-100)
        self._lists = np.arange(self._origin.size).reshape(self._origin.shape)
        keys = (keys - self._origin[..., None]) * self._scale[..., None]
        self._keys = (keys + 2 * self._lists[..., None]).ravel()

    def repeated(self, times: int) -> "Moves":
        """The same with each row repeated. The sorted lists are shared."""
        twin = copy(self)
        for name in _PER_ENTRY:
            setattr(twin, name, getattr(self, name).repeat(times, axis=-1))
        return twin

    def extremes(self) -> tuple[Array, Array]:
        """The moves that send every observation down, and every one up."""
        last = self._first + self._count
        return self._down.take(last, axis=1), self._up.take(last, axis=1)

    def best(self, prices: Array) -> Array:
        """Both `prices` and the result are `(3, choices, rows)`."""
        share, balance, toll = prices
        rates = np.maximum(np.stack([balance + toll, balance - toll]), 1e-300)
        wanted = np.empty_like(prices)
        wanted[:2] = np.log(np.maximum(share, 1e-200)) - np.log(rates)
        wanted[:2] = np.where(self.barred, np.where(rates > 1e-300, -1, 1), wanted[:2])
        wanted[2] = share * self._log_range - balance * (self._high - self._low)
        wanted[2] = (wanted[2] / toll + self._low + self._high) / 2
        wanted = np.minimum(np.maximum((wanted - self._origin) * self._scale, -0.4), 1.4)
        found = self._keys.searchsorted(wanted + 2 * self._lists) - self._lists * self._count
        worth_lowering, not_worth_raising, better_lowered = found
        lowered = self._first + np.minimum(worth_lowering, better_lowered)
        raised = self._first + self._count - np.maximum(not_worth_raising, better_lowered)
        return self._down.take(lowered, 1, mode="clip") + self._up.take(raised, 1, mode="clip")


def _totals(*parts: Array) -> Array:
    """The means over all observations of moving the first 0, 1, … N of them."""
    *entries, count = parts[0].shape
    totals = np.zeros((3, *entries, count + 1))
    totals[..., 1:] = np.cumsum(parts, axis=3) / count
    return totals.reshape(3, -1)


def _log_slope(p: Array, end: Array) -> Array:
    """The logarithm of the slope of log's chord from `p` to `end`."""
    ratio = p / end
    same = ratio == 1
    slope = np.where(same, 1.0, np.log(ratio) / np.where(same, 1.0, ratio - 1))
    return np.log(slope) - np.log(end)
