"""The backward and forward passes. The reference is `Problem` in policies/planning.py.

Tables are `(T, choices, states)` here, and states are ordered (group, stage, bin).
"""

import math
from typing import NamedTuple

import numpy as np

from ...common.arrays import Array
from ...common.jit import FUSED, REORDERED, helper, kernel
from .dynamics import NEGLIGIBLE, Dynamics, aim, choose, empty_landings, move_mass

_LN_2 = math.log(2)
_LN_2_HEAD = 0.6931471803691238  # whose multiples are exact
_LN_2_TAIL = 1.9082149292705877e-10
_LEAST_EXPONENT = -700.0
_EXP_SERIES = tuple(1 / math.factorial(n) for n in range(13, -1, -1))
_ARTANH_SERIES = tuple(1 / n for n in range(21, 0, -2))


class PairRule(NamedTuple):
    """A rule in which each state has two choices: to rest, or to run.

    A unit that runs has backup heat in the states marked `backup`. `weights` `(2, states)` is the
    table itself if that is `fixed`, and else the logarithms for a softmax.

    Wasserstein's weights depend on q in the `worst_states`, as in `PairRows`: each has a row of
    `spans` (least advantage, most advantage, offset), and a knot to start its search from.
    """

    weights: Array
    fixed: bool
    backup: Array
    worst_states: Array
    spans: Array
    start_knots: Array
    knots: Array
    losses: Array


@kernel(FUSED)
def backward(
    dynamics: Dynamics,
    rule: PairRule,
    gamma: float,
    cost: Array,
    mass_price: Array,
    distribution: Array,
    tables: Array,
    penalties: Array,
    values: Array,
) -> None:
    """Fill `tables` and `penalties`, and take `values` from the last step back to the first.

    `cost` is `(T, groups, choices, sides)`. Given a `distribution`, it finds `mass_price` on the
    way. Otherwise that is held as it is.
    """
    (steps, groups, choices, _), states = cost.shape, len(values)
    cells, room = empty_landings(dynamics)
    by_choice, q = np.empty(states), np.empty((2, states))
    weights, at_knots = rule.weights.copy(), rule.start_knots.copy()
    shape = groups, choices, len(dynamics.centres_c)
    for t in range(steps - 1, -1, -1):
        if len(distribution):
            later = distribution[t + 1].reshape(shape)
            _price_mass(dynamics, t, later, values.reshape(shape), mass_price)
        _costs(dynamics, t, cost[t], mass_price[t + 1], by_choice.reshape(shape))
        aim(dynamics, t, cells, room[0])
        _add_expected(dynamics, t, cells, room[0], values, by_choice)
        _pair_costs(by_choice.reshape(shape), rule.backup, q)
        table = tables[t]
        if rule.fixed:
            for state in range(states):
                table[0, state], table[1, state] = weights[0, state], weights[1, state]
                values[state] = weights[0, state] * q[0, state] + weights[1, state] * q[1, state]
        else:
            _worst_weights(rule, q, gamma, at_knots, weights)
            softmax(weights, q, gamma, table, values)
        for state in range(states):
            expected = table[0, state] * q[0, state] + table[1, state] * q[1, state]
            penalties[t, state] = values[state] - expected
        if choices == 3:
            for state in range(states):
                table[2, state] = table[1, state] * rule.backup[state]
                table[1, state] -= table[2, state]


@helper(REORDERED)
def _price_mass(dynamics: Dynamics, t: int, later: Array, values: Array, price: Array) -> None:
    """λ_t = a_TM · E[φ′] + a_MM · λ_{t+1}, over the `later` distribution."""
    groups, stages, bins = values.shape
    for group in range(groups):
        total = 0.0
        for stage in range(stages):
            for b in range(bins - 1):
                rise = values[group, stage, b + 1] - values[group, stage, b]
                beside = later[group, stage, b] + later[group, stage, b + 1]
                total += beside * rise * dynamics.per_gap_c[b]
        through_air = dynamics.kept[0, 1, group] * total / (2 * dynamics.group_share[group])
        price[t, group] = through_air + dynamics.kept[1, 1, group] * price[t + 1, group]


@helper(FUSED)
def _add_expected(
    dynamics: Dynamics, t: int, cells: Array, landing_c: Array, values: Array, by_choice: Array
) -> None:
    """Add the `values` where each choice leads. They follow a line from each centre to the next."""
    centres_c, bin_of_cell, bins = dynamics.centres_c, dynamics.bin_of_cell, len(dynamics.centres_c)
    choices, at_zero, slope = dynamics.air_added_c.shape[2], np.empty(bins), np.empty(bins)
    for row in range(len(values) // bins):  # of one group and choice
        first = np.uint32(row * bins)
        for b in range(bins - 1):
            slope[b] = (values[first + b + 1] - values[first + b]) * dynamics.per_gap_c[b]
            at_zero[b] = values[first + b] - slope[b] * centres_c[b]
        for point in range(len(cells)):
            chance = dynamics.chances[t, point, row // choices]
            point_cells, to_c = cells[point], landing_c[point]
            for b in range(bins):
                lower = bin_of_cell[point_cells[first + b]]
                by_choice[first + b] += chance * (at_zero[lower] + slope[lower] * to_c[first + b])


@helper(FUSED)
def _costs(dynamics: Dynamics, t: int, cost: Array, price: Array, by_choice: Array) -> None:
    """Fill in each choice's cost, with the price of the mass that it leads to."""
    (groups, choices, bins), split = by_choice.shape, dynamics.split[t]
    added_c = dynamics.mass_added_c[t]
    for group in range(groups):
        per_c = price[group] * dynamics.kept[1, 0, group]
        for choice in range(choices):
            low = cost[group, choice, 0] + price[group] * added_c[group, choice, 0]
            high = cost[group, choice, -1] + price[group] * added_c[group, choice, -1]
            for b in range(bins):
                level = low if b < split else high
                by_choice[group, choice, b] = level + per_c * dynamics.centres_c[b]


@helper()
def _pair_costs(by_choice: Array, backup: Array, q: Array) -> None:
    """Fill q `(2, states)`, the cost of resting and of running."""
    groups, stages, bins = by_choice.shape
    for group in range(groups):
        for stage in range(stages):
            first = np.uint32((group * stages + stage) * bins)
            for b in range(bins):
                q[0, first + b] = by_choice[group, 0, b]
            for b in range(bins):
                alone, helped = by_choice[group, 1, b], by_choice[group, stages - 1, b]
                q[1, first + b] = helped if backup[first + b] else alone


@helper(FUSED)
def _worst_weights(rule: PairRule, q: Array, gamma: float, at_knots: Array, weights: Array) -> None:
    """`PairRows.worst_loss`. The last step's knot is near, so the search walks from it."""
    knots, losses, spans = rule.knots, rule.losses, rule.spans
    for row in range(len(rule.worst_states)):
        state, knot = rule.worst_states[row], at_knots[row]
        advantage = (q[0, state] - q[1, state]) / gamma
        place = min(max(advantage, spans[row, 0]), spans[row, 1]) + spans[row, 2]
        while place < knots[knot]:
            knot -= 1
        while place >= knots[knot + 1]:
            knot += 1
        at_knots[row] = knot
        along = (place - knots[knot]) / (knots[knot + 1] - knots[knot])
        for choice in range(2):
            rise = losses[knot + 1, choice] - losses[knot, choice]
            weights[choice, state] = -(losses[knot, choice] + along * rise)


@kernel(FUSED)
def forward(dynamics: Dynamics, mass_moves: bool, tables: Array, distribution: Array) -> None:
    """Fill `distribution` after its first row. If the `mass_moves`, fill that in too."""
    (_, groups, choices, _), bins = dynamics.air_added_c.shape, len(dynamics.centres_c)
    cells, room = empty_landings(dynamics)
    chosen = np.empty(distribution.shape[1])
    for t in range(len(tables)):
        choose(distribution[t], tables[t], bins, chosen)
        if mass_moves:
            move_mass(dynamics, t, chosen.reshape(groups, choices, bins))
        aim(dynamics, t, cells, room[0])
        _move(dynamics, t, cells, room[0], chosen, distribution[t + 1])


@helper(FUSED)
def _move(
    dynamics: Dynamics, t: int, cells: Array, landing_c: Array, chosen: Array, after: Array
) -> None:
    """The units that land between two centres are shared by those, so as to keep their mean."""
    centres_c, bin_of_cell, bins = dynamics.centres_c, dynamics.bin_of_cell, len(dynamics.centres_c)
    choices, between, moment_c = dynamics.air_added_c.shape[2], np.empty(bins), np.empty(bins)
    for row in range(len(chosen) // bins):  # of one group and choice
        first, begin, end = np.uint32(row * bins), row * bins, (row + 1) * bins
        while begin < end and chosen[begin] <= NEGLIGIBLE:
            begin += 1
        while begin < end and chosen[end - 1] <= NEGLIGIBLE:
            end -= 1
        between.fill(0.0)
        moment_c.fill(0.0)
        for point in range(len(cells)):
            chance = dynamics.chances[t, point, row // choices]
            point_cells, to_c = cells[point], landing_c[point]
            for start in range(np.uint64(begin), np.uint64(end)):
                lower, moved = bin_of_cell[point_cells[start]], chance * chosen[start]
                between[lower] += moved
                moment_c[lower] += moved * to_c[start]
        upwards = moment_c
        for b in range(bins - 1):
            upwards[b] = (moment_c[b] - between[b] * centres_c[b]) * dynamics.per_gap_c[b]
        after[first] = max(between[0] - upwards[0], 0.0)  # it can pass 0 by a rounding error
        for b in range(bins - 1):
            after[first + b + 1] = max(between[b + 1] - upwards[b + 1] + upwards[b], 0.0)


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
    """Equation (2) for rows of two choices, as `softmax_step` in policies/base.py has it.

    It fills `table` and `values`. All but `values` are `(choices, states)`. The C library's exp and
    log take one number at a time, so it uses series that take several, and are as exact.
    """
    per_gamma = 1 / gamma
    for state in range(len(values)):
        off = log_weights[0, state] - q[0, state] * per_gamma
        on = log_weights[1, state] - q[1, state] * per_gamma
        odds = _exp(-abs(off - on))
        likelier = 1 / (1 + odds)
        table[0, state] = likelier if off >= on else odds * likelier
        table[1, state] = odds * likelier if off >= on else likelier
        values[state] = -gamma * (max(off, on) + _log1p(odds))
