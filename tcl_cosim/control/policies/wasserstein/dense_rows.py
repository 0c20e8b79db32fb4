"""The Wasserstein worst case for rows with three choices or more.

An interior-point method mixes a small pool of each entry's moves, swapping the best one in at every
iteration, until the duality gap closes. Its arrays are small, so it solves several steps at once
where it can. Rows are the last axis throughout, which makes the sums over the others fast.
"""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, fields

import numpy as np

from ....common.arrays import Array
from ....errors import RunError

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
    """The adversary's best move for each entry, at given prices.

    Rows must sum to 1 only in expectation (multiplier μ), so the adversary treats each entry alone,
    paying λ for distance. Its best *move* sends the lowest few observations to the bottom of the
    range and the highest few to the top. After one sort, three binary searches find it.

    The observations are `(N, rows, choices)`. Entries are laid out as `(choices, rows)`.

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


_GAP_NATS = 1e-9
_MAX_ITERATIONS = 300
_MAX_JOINT_ITERATIONS = 60
_COPIES = 4  # of each first move: the spare places are taken over by better moves
_CENTRING = 0.3
_REFRESH = 2  # iterations between updates of the joint steps' costs


@dataclass
class _Iterate:
    """The adversary's mix of moves and its multipliers, or a step in them."""

    mix: Array  # (moves, choices, rows)
    regret: Array  # (moves, choices, rows): how much less a move is worth than `worth`
    worth: Array  # (choices, rows)
    loss: Array  # (choices, rows): the rise in E[−log p] that the policy responds to
    spare: Array  # (rows,): the unused radius
    toll: Array  # λ
    balance: Array  # μ


class DenseRows:
    """Worst cases for observations `(N, rows, choices)`."""

    def __init__(self, observations: Array, radius: float) -> None:
        self._moves, self._radius = Moves(observations), radius

    def worst_loss(self, costs: Array) -> Array:
        """E[−log p] `(rows, choices)` under the worst distribution, for costs q/γ."""
        return _search(self._moves, self._radius, lambda loss: costs.T, joint=False).T

    def worst_losses(self, costs_under: Callable[[Array], Array], steps: int) -> Array:
        """The same for several steps `(steps, rows, choices)`, whose costs depend on the losses."""
        choices, rows = self._moves.nominal.shape

        def costs(loss: Array) -> Array:
            return costs_under(loss.reshape(choices, rows, steps).T).T.reshape(choices, -1)

        found = _search(self._moves.repeated(steps), self._radius, costs, joint=True)
        return found.reshape(choices, rows, steps).T


@np.errstate(all="ignore")  # an overflow ends as a failure to converge
def _search(finder: Moves, ball: float, costs: Callable[[Array], Array], joint: bool) -> Array:
    moves, point, radius = _start(finder, ball)
    floor = _GAP_NATS / 10 / (moves.shape[1] * moves.shape[2])
    gap = np.array([np.inf])
    for iteration in range(_MAX_JOINT_ITERATIONS if joint else _MAX_ITERATIONS):
        mixed = np.einsum("imcr,mcr->icr", moves, point.mix)
        loss = np.where(finder.barred, np.inf, finder.nominal + mixed[0])
        # An answer is accepted only against the costs that it gives rise to itself.
        fresh = iteration == 0 or (
            joint and (iteration % _REFRESH == 0 or gap.max() < 5 * _GAP_NATS)
        )
        if fresh:
            scores = np.where(finder.barred, -np.inf, -costs(loss) - finder.nominal)
            scores -= scores.max(axis=0)
        prices = _prices(scores - point.loss, point)
        best = finder.best(prices)
        best_worth = (best * prices).sum(axis=0)
        gap = _gap(point, mixed, prices, best_worth, radius)
        active = ~(gap < _GAP_NATS)
        if not active.any() and (fresh or not joint):
            return loss
        worths = np.einsum("imcr,icr->mcr", moves, prices)
        _swap_in(point, moves, worths, best, best_worth, radius, active)
        target = np.maximum(_CENTRING * _complementarity(point), floor)
        try:
            _advance(point, _newton(point, moves, worths, prices[0], radius, target), active)
        except np.linalg.LinAlgError:
            break
    raise RunError(
        f"The Wasserstein step did not converge: its duality gap is {np.max(gap):.1e}. "
        "Try solver = 'cvxpy'."
    )


def _start(finder: Moves, ball: float) -> tuple[Array, _Iterate, Array]:
    """The first moves, a point well inside the ball with all complementarity products alike, and
    the radius, cut down to what each row can use."""
    down, up = finder.extremes()
    first = np.stack([np.zeros_like(down), down, up], axis=1)
    moves, (choices, rows) = np.tile(first, (1, _COPIES, 1, 1)), finder.nominal.shape
    reach = np.maximum(-first[2, 1:].sum(axis=1), 1e-30)
    radius = np.clip(ball, 1e-30, 2 * reach.sum(axis=0))
    mass = np.minimum(radius / 4, reach.min(axis=0) / 3)
    shares = np.vstack([1 - (mass / reach).sum(axis=0), mass / reach])
    mix = np.tile(shares[:, None], (_COPIES, choices, 1)) / _COPIES
    product = np.abs(first[0]).max(axis=(0, 1)) / choices / _COPIES
    spare = radius - 2 * mass
    worth, loss = np.tile(len(mix) * product, (choices, 1)), (mix * moves[0]).sum(axis=0)
    point = _Iterate(mix, product / mix, worth, loss, spare, product / spare, np.zeros(rows))
    return moves, point, radius


def _gap(point: _Iterate, mixed: Array, prices: Array, best_worth: Array, radius: Array) -> Array:
    """The duality gap of each row, plus the worth of any constraint it still misses."""
    regret = (best_worth - (mixed * prices).sum(axis=0)).sum(axis=0)
    _, drift, distance = mixed.sum(axis=1)
    spare = radius + distance
    missed = (np.abs(drift) + np.maximum(-spare, 0)) * (np.abs(point.balance) + point.toll + 1)
    missed += np.abs(mixed[0] - point.loss).max(axis=0) ** 2
    return np.abs(regret) + point.toll * np.abs(spare) + missed


def _prices(scores: Array, point: _Iterate) -> Array:
    prices = np.empty((3, *scores.shape))
    table = np.exp(scores - scores.max(axis=0))
    prices[0], prices[1], prices[2] = table / table.sum(axis=0), point.balance, point.toll
    return prices


def _complementarity(point: _Iterate) -> Array:
    total = np.einsum("mcr,mcr->r", point.mix, point.regret) + point.spare * point.toll
    return total / (len(point.mix) * len(point.worth) + 1)


def _swap_in(
    point: _Iterate,
    moves: Array,
    worths: Array,
    best: Array,
    best_worth: Array,
    radius: Array,
    active: Array,
) -> None:
    """Where the best move beats the whole pool, let it replace the most regretted one."""
    level, lead = _complementarity(point), best_worth - worths.max(axis=0)
    beaten = (lead > np.maximum(level / 10, 1e-14)) & active
    choices, rows = entry = np.nonzero(beaten)
    place = point.regret[:, choices, rows].argmax(axis=0), choices, rows
    moves[:, *place], worths[place] = best[:, choices, rows], best_worth[entry]
    # Raising the entry's worth above the newcomer's keeps the point in the interior.
    rise = np.where(beaten, np.maximum(best_worth + np.maximum(level, lead) - point.worth, 0), 0)
    point.worth += rise
    point.regret += rise
    point.regret[place] = point.worth[entry] - best_worth[entry]
    point.mix[place] = np.minimum(0.3, 0.5 * radius[rows] / np.maximum(-best[2][entry], 1e-300))
    point.mix /= point.mix.sum(axis=0)


def _newton(
    point: _Iterate, moves: Array, worths: Array, table: Array, radius: Array, target: Array
) -> _Iterate:
    """The primal-dual Newton step. Eliminating the moves leaves one small system per row."""
    residual = point.worth - worths - point.regret
    ease = point.mix / point.regret
    total_ease = ease.sum(axis=0)
    push = target / point.regret - point.mix - ease * residual
    lift = push.sum(axis=0) / total_ease
    push -= ease * lift
    centre = np.einsum("imcr,mcr->icr", moves, ease) / total_ease
    centred = moves - centre[:, None]
    response = np.einsum("imcr,jmcr->ijcr", centred * ease, centred)
    pushed = np.einsum("imcr,mcr->icr", centred, push) + np.einsum(
        "imcr,mcr->icr", moves, point.mix
    )
    pushed[0] -= point.loss

    change = _price_change(point, table, response, pushed, target / point.toll - radius)
    gain, toll = np.einsum("imcr,icr->mcr", centred, change), change[2, 0]
    return _Iterate(
        mix=push + ease * gain,
        regret=residual + lift - gain,
        worth=lift + (centre * change).sum(axis=0),
        loss=pushed[0] + (response[0] * change).sum(axis=0),
        spare=(target - point.spare * toll) / point.toll - point.spare,
        toll=toll,
        balance=change[1, 0],
    )


def _price_change(
    point: _Iterate, table: Array, response: Array, pushed: Array, room: Array
) -> Array:
    """The change in (π, μ, λ), from how the mixed moves respond to it and how π responds back."""
    choices, rows = table.shape
    identity = np.eye(choices)[..., None]
    curvature = table[:, None] * (identity - table)
    system, wanted = np.empty((choices + 2, choices + 2, rows)), np.empty((choices + 2, 1, rows))
    system[:-2, :-2] = identity + curvature * response[0, 0]
    system[:-2, -2:] = np.einsum("acr,icr->air", curvature, response[0, 1:])
    system[-2:, :-2] = response[1:, 0]
    system[-2:, -2:] = response[1:, 1:].sum(axis=2) * (1 + 1e-13 * np.eye(2)[..., None])
    system[-1, -1] += point.spare / point.toll
    wanted[:-2, 0] = -(curvature * pushed[0]).sum(axis=1)
    wanted[-2:, 0] = -pushed[1:].sum(axis=1)
    wanted[-1] += room
    solution = np.linalg.solve(system.transpose(2, 0, 1), wanted.transpose(2, 0, 1))[..., 0].T
    change = np.empty_like(pushed)
    change[0], change[1:] = solution[:-2], solution[-2:, None]
    return change


def _advance(point: _Iterate, step: _Iterate, active: Array) -> None:
    """Step as far as positivity and the softmax's curvature allow. Finished rows stay put."""
    shrink = np.minimum(step.mix / point.mix, step.regret / point.regret).min(axis=(0, 1))
    shrink = np.minimum(shrink, np.minimum(step.spare / point.spare, step.toll / point.toll))
    length = active / np.maximum(np.maximum(-shrink / 0.97, np.abs(step.loss).max(axis=0)), 1)
    for field in fields(point):
        getattr(point, field.name)[...] += length * getattr(step, field.name)
