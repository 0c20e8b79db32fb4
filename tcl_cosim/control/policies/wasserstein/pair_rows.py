"""The exact Wasserstein worst case for rows with two choices.

The loss −log p is convex, so the adversary moves observations only to the ends of their range: the
lowest few down and the highest few up. The pairs of expected losses it can reach form a polygon
that does not depend on time. Each Bellman step is then one interpolation along the polygon's edge.
"""

from functools import cached_property

import numpy as np

from ....common.arrays import Array


class PairRows:
    """Worst cases for observations `(N, rows, 2)` with no zeros."""

    def __init__(self, observations: Array, radius: float) -> None:
        seen: dict[bytes, tuple[float, float, float]] = {}
        spans, knots, losses = [], [], []
        end = 0.0
        for row in observations.transpose(1, 0, 2):
            key = row.tobytes()
            if key not in seen:
                # All rows' tables lie end to end on one axis, so one np.interp serves them all.
                advantage, loss = _lookup_table(_frontier(_reachable_losses(row, radius)))
                seen[key] = advantage[0], advantage[-1], end - advantage[0]
                knots.append(advantage - advantage[0] + end)
                losses.append(loss)
                end = knots[-1][-1] + 1
            spans.append(seen[key])
        self._first, self._last, self._offset = np.array(spans).T.copy()
        self._knots = np.concatenate(knots)
        self._losses = np.concatenate(losses) @ np.array([1, 1j])

    def worst_loss(self, costs: Array) -> Array:
        """E[−log p] `(rows, 2)` under the worst distribution, for costs q/γ."""
        advantage = np.minimum(np.maximum(costs[:, 0] - costs[:, 1], self._first), self._last)
        loss = np.interp(advantage + self._offset, self._knots, self._losses)
        return loss.view(float).reshape(-1, 2)

    @cached_property
    def lookup(self) -> tuple[Array, Array, Array, Array]:
        """For a kernel: each row's span and first knot, then all knots and their losses.

        One more knot at each end stops a search that walks along them.
        """
        knots = np.concatenate([self._knots[:1] - 1, self._knots, self._knots[-1:] + 1])
        losses = np.pad(self._losses, 1, "edge").view(float).reshape(-1, 2)
        spans = np.column_stack([self._first, self._last, self._offset])
        return spans, knots.searchsorted(self._first + self._offset) - 1, knots, losses


def _reachable_losses(row: Array, radius: float) -> Array:
    """Expected losses `(points, 2)` that include every corner of the adversary's polygon."""
    rare = row[:, row.mean(axis=0).argmin()]  # its differences survive rounding; 1 − p's do not
    order = np.argsort(rare)
    rare, loss = rare[order], -np.log(row[order])
    down_cost = _running_mean(2 * (rare - rare[0]))
    down_gain = _running_mean(loss[0] - loss)
    up_cost = _running_mean(2 * (rare[-1] - rare[::-1]))
    up_gain = _running_mean(loss[-1] - loss[::-1])

    points = []
    for cost, gain, other_cost, other_gain in (
        (down_cost, down_gain, up_cost, up_gain),
        (up_cost, up_gain, down_cost, down_gain),
    ):
        # A whole number of observations go one way, and what budget is left goes the other.
        left = np.minimum(radius - cost, other_cost[::-1])
        rest = np.column_stack([np.interp(left, other_cost, column) for column in other_gain.T])
        points.append((gain + rest)[cost <= radius])

    # Every observation moves, and the budget runs out while one is split between the two ends.
    excess, gain = down_cost + up_cost[::-1] - radius, down_gain + up_gain[::-1]
    at = np.flatnonzero((excess[:-1] > 0) != (excess[1:] > 0))
    split = (excess[at] / (excess[at] - excess[at + 1]))[:, None]
    points.append((1 - split) * gain[at] + split * gain[at + 1])
    return loss.mean(axis=0) + np.concatenate(points)


def _running_mean(values: Array) -> Array:
    """The sums of the first 0, 1, ... N values, over N."""
    return np.concatenate([np.zeros_like(values[:1]), values.cumsum(axis=0)]) / len(values)


def _frontier(points: Array) -> Array:
    """The convex hull's corners that face up and right, by falling first loss."""
    hull: list[tuple[float, float]] = []
    for x, y in points[np.lexsort((-points[:, 1], -points[:, 0]))].tolist():
        if hull and y <= hull[-1][1]:
            continue
        while len(hull) > 1:
            (x0, y0), (x1, y1) = hull[-2:]
            if (x1 - x0) * (y - y0) > (y1 - y0) * (x - x0):
                break
            hull.pop()
        hull.append((x, y))
    return np.array(hull)


def _lookup_table(corners: Array) -> tuple[Array, Array]:
    """Knots in (q₀ − q₁)/γ, and the worst losses there.

    Along an edge the policy is pinned to the edge's normal; at a corner the losses stay put.
    """
    if len(corners) == 1:
        return np.zeros(1), corners
    edges = np.diff(corners, axis=0)
    log_odds = np.repeat(np.log(-edges[:, 0]) - np.log(edges[:, 1]), 2)
    losses = np.repeat(corners, 2, axis=0)[1:-1]
    return np.maximum.accumulate(log_odds + losses[:, 1] - losses[:, 0]), losses
