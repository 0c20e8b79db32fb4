"""The Wasserstein worst case for rows with three choices or more.

Rows must sum to 1 only in expectation (multiplier μ), so the adversary treats each entry alone,
paying λ for distance. Its best *move* for an entry sends the lowest few observations to the bottom
of the range and the highest few to the top, and three binary searches find it. An interior-point
method mixes a small pool of moves, swapping the best one in at every iteration, until the duality
gap closes. After one sort, the work grows only with log N.
"""

from dataclasses import dataclass, fields

import numpy as np

from ..arrays import Array
from ..errors import RunError

_GAP_NATS = 1e-9
_MAX_ITERATIONS = 300
_COPIES = 4  # of each first move: the spare places are taken over by better moves
_CENTRING = 0.3


class _Moves:
    """Finds the best move of every entry.

    A move is three numbers: the rise in E[−log p], the change in E[p], and minus the distance.
    Its worth is their dot product with the prices (π, μ, λ).
    """

    def __init__(self, observations: Array) -> None:
        count, self.shape = len(observations), observations.shape[1:]
        p = np.sort(observations.reshape(count, -1).T, axis=1)
        low, high = p[:, :1], p[:, -1:]
        fall, rise = p - low, high - p
        # A barred choice has no loss, but its entry can still absorb probability.
        positive = np.where(low > 0, p, 1.0)
        gain, loss = np.log(positive / positive[:, :1]), np.log(positive[:, -1:] / positive)
        self.nominal = -np.log(positive).mean(axis=1).reshape(self.shape)
        self.barred = (low <= 0).reshape(self.shape)
        self.low, self.high, self.log_range = low[:, 0], high[:, 0], gain[:, -1]

        self.down = self._totals(gain, -fall, -fall)
        self.up = self._totals(-loss[:, ::-1], rise[:, ::-1], -rise[:, ::-1])
        self.first = np.arange(len(p)) * (count + 1)
        self.count = count

        slopes = [_log_slope(positive, end) for end in (positive[:, :1], positive[:, -1:])]
        keys = np.maximum.accumulate(np.stack([-slopes[0], -slopes[1], p]), axis=2)
        # Each sorted list is squeezed into its own stretch of one axis, for one searchsorted.
        self.origin = keys[:, :, 0].copy()
        self.scale = 1 / np.maximum(keys[:, :, -1] - self.origin, 1e-100)
        self.lists = np.arange(self.origin.size).reshape(self.origin.shape)
        keys = (keys - self.origin[..., None]) * self.scale[..., None]
        self.keys = (keys + 2 * self.lists[..., None]).ravel()

    @staticmethod
    def _totals(*parts: Array) -> Array:
        entries, count = parts[0].shape
        totals = np.zeros((entries, count + 1, 3))
        for index, part in enumerate(parts):
            totals[:, 1:, index] = part.cumsum(axis=1) / count
        return totals.reshape(-1, 3)

    def extremes(self) -> tuple[Array, Array]:
        """The moves that send every observation down, and every one up."""
        last = self.first + self.count
        return self.down[last].reshape(*self.shape, 3), self.up[last].reshape(*self.shape, 3)

    def best(self, prices: Array) -> Array:
        share, balance, toll = prices.reshape(-1, 3).T
        rates = np.maximum(np.stack([balance + toll, balance - toll]), 1e-300)
        wanted = np.empty_like(self.origin)
        wanted[:2] = np.log(np.maximum(share, 1e-200)) - np.log(rates)
        wanted[:2] = np.where(self.barred.ravel(), np.where(rates > 1e-300, -1, 1), wanted[:2])
        wanted[2] = share * self.log_range - balance * (self.high - self.low)
        wanted[2] = (wanted[2] / toll + self.low + self.high) / 2
        wanted = np.minimum(np.maximum((wanted - self.origin) * self.scale, -0.4), 1.4)
        found = self.keys.searchsorted(wanted + 2 * self.lists) - self.lists * self.count
        worth_lowering, not_worth_raising, better_lowered = found
        lowered = np.minimum(worth_lowering, better_lowered)
        raised = self.count - np.maximum(not_worth_raising, better_lowered)
        move = self.down[self.first + lowered] + self.up[self.first + raised]
        return move.reshape(*self.shape, 3)


def _log_slope(p: Array, end: Array) -> Array:
    """The logarithm of the slope of log's chord from `p` to `end`."""
    ratio = p / end
    same = ratio == 1
    slope = np.where(same, 1.0, np.log(ratio) / np.where(same, 1.0, ratio - 1))
    return np.log(slope) - np.log(end)


@dataclass
class _Iterate:
    """The adversary's mix of moves and its multipliers, or a step in them."""

    mix: Array  # (rows, choices, moves)
    regret: Array  # (rows, choices, moves): how much less a move is worth than `worth`
    worth: Array  # (rows, choices, 1)
    loss: Array  # (rows, choices, 1): the rise in E[−log p] that the policy responds to
    spare: Array  # (rows, 1, 1): the unused radius
    toll: Array  # λ
    balance: Array  # μ


class DenseRows:
    """Worst cases for observations `(N, rows, choices)`."""

    def __init__(self, observations: Array, radius: float) -> None:
        self._moves = _Moves(observations)
        down, up = self._moves.extremes()
        first = np.stack([np.zeros_like(down), down, up], axis=2)
        self._first_moves = np.tile(first, (1, 1, _COPIES, 1))
        reach = -first[:, :, 1:, 2].sum(axis=1, keepdims=True)
        self._reach = np.maximum(reach, 1e-30)
        self._radius = np.clip(radius, 1e-30, 2 * self._reach.sum(axis=2, keepdims=True))

    @np.errstate(all="ignore")  # an overflow ends as a failure to converge
    def worst_loss(self, costs: Array) -> Array:
        """E[−log p] `(rows, choices)` under the worst distribution, for costs q/γ."""
        scores = np.where(self._moves.barred, -np.inf, -costs - self._moves.nominal)
        scores -= scores.max(axis=1, keepdims=True)
        moves, point = self._first_moves.copy(), self._start()
        for _ in range(_MAX_ITERATIONS):
            mixed = (point.mix[:, :, None] @ moves)[:, :, 0]
            prices = _prices(scores - point.loss[..., 0], point)
            best = self._moves.best(prices)
            best_worth = (best * prices).sum(axis=2, keepdims=True)
            gap = self._gap(point, mixed, prices, best_worth)
            if (gap < _GAP_NATS).all():
                loss = self._moves.nominal + mixed[..., 0]
                return np.where(self._moves.barred, np.inf, loss)
            active = ~(gap < _GAP_NATS)
            _swap_in(point, moves, best, prices, self._radius, active)
            try:
                _advance(point, _newton(point, moves, prices, self._radius), active)
            except np.linalg.LinAlgError:
                break
        raise RunError(
            f"The Wasserstein step did not converge: its duality gap is {np.max(gap):.1e}. "
            "Try solver = 'cvxpy'."
        )

    def _start(self) -> _Iterate:
        """A point well inside the ball, with all complementarity products alike."""
        rows, choices = self._moves.shape
        mass = np.minimum(self._radius / 4, self._reach.min(axis=2, keepdims=True) / 3)
        moved = np.broadcast_to(mass / self._reach, (rows, choices, 2))
        mix = np.concatenate([1 - moved.sum(axis=2, keepdims=True), moved], axis=2)
        mix = np.tile(mix, _COPIES) / _COPIES
        product = np.abs(self._first_moves[..., 0]).max(axis=(1, 2), keepdims=True) / choices
        product /= _COPIES
        spare = self._radius - 2 * mass
        worth = np.broadcast_to(mix.shape[2] * product, (rows, choices, 1)).copy()
        loss = (mix * self._first_moves[..., 0]).sum(axis=2, keepdims=True)
        toll, balance = product / spare, np.zeros_like(spare)
        return _Iterate(mix, product / mix, worth, loss, spare, toll, balance)

    def _gap(self, point: _Iterate, mixed: Array, prices: Array, best_worth: Array) -> Array:
        """The duality gap of each row, plus the worth of any constraint it still misses."""
        balance, toll = prices[:, 0, 1], prices[:, 0, 2]
        regret = (best_worth[..., 0] - (mixed * prices).sum(axis=2)).sum(axis=1)
        _, drift, distance = mixed.sum(axis=1).T
        spare = self._radius[:, 0, 0] + distance
        missed = (np.abs(drift) + np.maximum(-spare, 0)) * (np.abs(balance) + toll + 1)
        missed += np.abs(mixed[..., 0] - point.loss[..., 0]).max(axis=1) ** 2
        return (np.abs(regret) + toll * np.abs(spare) + missed)[:, None, None]


def _prices(scores: Array, point: _Iterate) -> Array:
    prices = np.empty((*scores.shape, 3))
    table = np.exp(scores - scores.max(axis=1, keepdims=True))
    prices[..., 0] = table / table.sum(axis=1, keepdims=True)
    prices[..., 1], prices[..., 2] = point.balance[..., 0], point.toll[..., 0]
    return prices


def _complementarity(point: _Iterate) -> Array:
    total = (point.mix * point.regret).sum(axis=(1, 2), keepdims=True) + point.spare * point.toll
    return total / (point.mix[0].size + 1)


def _swap_in(
    point: _Iterate, moves: Array, best: Array, prices: Array, radius: Array, active: Array
) -> None:
    """Where the best move beats the whole pool, let it replace the most regretted one."""
    level = _complementarity(point)[:, 0]
    best_worth = (best * prices).sum(axis=2)
    lead = best_worth - (moves @ prices[..., None]).max(axis=(2, 3))
    rows, choices = entry = np.nonzero((lead > np.maximum(level / 10, 1e-14)) & active[:, 0])
    place = (rows, choices, point.regret[entry].argmax(axis=1))
    moves[place] = best[entry]
    # Raising the entry's worth above the newcomer's keeps the point in the interior.
    floor = best_worth[entry] + np.maximum(level[rows, 0], lead[entry])
    rise = np.maximum(floor[:, None] - point.worth[entry], 0)
    point.worth[entry] += rise
    point.regret[entry] += rise
    point.regret[place] = point.worth[entry][:, 0] - best_worth[entry]
    distance = np.maximum(-best[entry][:, 2], 1e-300)
    point.mix[place] = np.minimum(0.3, 0.5 * radius[rows, 0, 0] / distance)
    point.mix /= point.mix.sum(axis=2, keepdims=True)


def _newton(point: _Iterate, moves: Array, prices: Array, radius: Array) -> _Iterate:
    """The primal-dual Newton step. Eliminating the moves leaves one small system per row."""
    target = np.maximum(_CENTRING * _complementarity(point), _GAP_NATS / 10 / point.mix[0].size)
    rows, choices = prices.shape[:2]
    residual = point.worth - (moves @ prices[..., None])[..., 0] - point.regret
    ease = point.mix / point.regret
    total_ease = ease.sum(axis=2, keepdims=True)
    push = target / point.regret - point.mix - ease * residual
    lift = push.sum(axis=2, keepdims=True) / total_ease
    push -= ease * lift
    centre = ease[:, :, None] @ moves / total_ease[..., None]
    centred = moves - centre
    response = (centred * ease[..., None]).swapaxes(2, 3) @ centred  # (rows, choices, 3, 3)
    pushed = (push[:, :, None] @ centred + point.mix[:, :, None] @ moves)[:, :, 0]
    loss_change = pushed[..., :1] - point.loss

    table = prices[..., 0]
    curvature = table[:, :, None] * (np.eye(choices) - table[:, None, :])
    system = np.empty((rows, choices + 2, choices + 2))
    system[:, :-2, :-2] = np.eye(choices) + curvature * response[:, None, :, 0, 0]
    system[:, :-2, -2:] = curvature @ response[:, :, 0, 1:]
    system[:, -2:, :-2] = response[:, :, 1:, 0].swapaxes(1, 2)
    system[:, -2:, -2:] = response[:, :, 1:, 1:].sum(axis=1) * (1 + 1e-13 * np.eye(2))
    system[:, -1, -1] += (point.spare / point.toll)[:, 0, 0]
    wanted = np.empty((rows, choices + 2, 1))
    wanted[:, :-2] = -curvature @ loss_change
    wanted[:, -2:, 0] = -pushed[..., 1:].sum(axis=1)
    wanted[:, -1:] += target / point.toll - radius
    solution = np.linalg.solve(system, wanted)

    change = np.empty((rows, choices, 3, 1))
    change[:, :, 0], change[:, :, 1:] = solution[:, :-2], solution[:, None, -2:]
    gain = (centred @ change)[..., 0]
    toll = solution[:, -1:]
    return _Iterate(
        mix=push + ease * gain,
        regret=residual + lift - gain,
        worth=lift + (centre @ change)[..., 0],
        loss=loss_change + (response[:, :, :1] @ change)[..., 0],
        spare=(target - point.spare * toll) / point.toll - point.spare,
        toll=toll,
        balance=solution[:, -2:-1],
    )


def _advance(point: _Iterate, step: _Iterate, active: Array) -> None:
    """Step as far as positivity and the softmax's curvature allow. Finished rows stay put."""
    shrink = np.minimum(step.mix / point.mix, step.regret / point.regret)
    shrink = np.minimum(shrink.min(axis=(1, 2), keepdims=True), step.spare / point.spare)
    shrink = np.minimum(shrink, step.toll / point.toll)
    limit = np.maximum(-shrink / 0.97, np.abs(step.loss).max(axis=1, keepdims=True))
    length = active / np.maximum(limit, 1)
    for field in fields(point):
        getattr(point, field.name)[...] += length * getattr(step, field.name)
