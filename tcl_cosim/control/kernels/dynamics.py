"""Where a unit's choice leads. The reference is `drift.py` and `mass.py` in control/markov."""

from typing import NamedTuple

import numpy as np

from ...common.arrays import Array
from ...common.jit import FUSED, REORDERED, helper

NEGLIGIBLE = 1e-20
"""A share of the units that is not worth moving. Most of the outer bins hold less."""


class Dynamics(NamedTuple):
    """A `ThermalDrift` as arrays. A house of one node has a mass that nothing reaches.

    `air_added_c` and `mass_added_c` are `(T, groups, choices, sides)`, and the lowest `split`
    `(T,)` bins are on the first side. `mass_c` is `(T + 1, groups)`, and `kept` is `(2, 2,
    groups)`. The fields of its `Sides` and its `Scatter` keep their names. The bins' centres lie on
    an even lattice of cells, so that `bin_of_cell` finds the centre below a point without a search.
    `per_gap_c` is 1 over the distance from each centre to the next.
    """

    air_added_c: Array
    mass_added_c: Array
    split: Array
    changeover_c: Array
    gap_c: Array
    mass_c: Array
    kept: Array
    group_share: Array
    points_c: Array
    chances: Array
    centres_c: Array
    per_gap_c: Array
    cells_per_c: float
    bin_of_cell: Array


@helper()
def empty_landings(dynamics: Dynamics) -> tuple[Array, Array]:
    """Room for `land` to fill. Half of the second array is enough for `aim`."""
    _, groups, choices, _ = dynamics.air_added_c.shape
    shape = dynamics.points_c.shape[1], groups * choices * len(dynamics.centres_c)
    return np.empty(shape, np.uint32), np.empty((2, *shape))


@helper(FUSED)
def aim(dynamics: Dynamics, t: int, cells: Array, landing_c: Array) -> None:
    """Where step t leads from each (group, choice, bin), for each point of the scatter.

    Fills `landing_c` with the excess, and `cells` with the cell of the lattice that holds it.
    """
    centres_c, cells_per_c = dynamics.centres_c, dynamics.cells_per_c
    (_, groups, choices, _), bins = dynamics.air_added_c.shape, len(centres_c)
    lowest_c, highest_c, split = centres_c[0], centres_c[-1], dynamics.split[t]
    for point in range(len(cells)):
        point_cells, point_c = cells[point], landing_c[point]
        for group in range(groups):
            kept = dynamics.kept[0, 0, group]
            changeover_c, gap_c = dynamics.changeover_c[t], dynamics.gap_c[t, group]
            both_c = dynamics.kept[0, 1, group] * dynamics.mass_c[t, group]
            both_c += dynamics.points_c[t, point, group]
            for choice in range(choices):
                low_c = both_c + dynamics.air_added_c[t, group, choice, 0]
                high_c = both_c + dynamics.air_added_c[t, group, choice, -1]
                first = np.uint32((group * choices + choice) * bins)
                for b in range(bins):
                    to_c = kept * centres_c[b] + (low_c if b < split else high_c)
                    point_c[first + b] = to_c + (gap_c if to_c >= changeover_c else -gap_c)
        for cell in range(len(point_c)):
            to_c = point_c[cell]
            to_c = to_c if to_c > lowest_c else lowest_c  # so too a NaN
            to_c = to_c if to_c < highest_c else highest_c
            point_c[cell], point_cells[cell] = to_c, np.int32((to_c - lowest_c) * cells_per_c)


@helper(FUSED)
def land(dynamics: Dynamics, t: int, below: Array, share: Array) -> None:
    """As `aim`, by state, for a kernel that moves many columns.

    Fills `below` with the state at or below the landing point, and `share` with the chances of
    going there and to the one above.
    """
    centres_c, per_gap_c, bin_of_cell = dynamics.centres_c, dynamics.per_gap_c, dynamics.bin_of_cell
    (_, groups, choices, _), bins = dynamics.air_added_c.shape, len(centres_c)
    aim(dynamics, t, below, share[1])
    for point in range(len(below)):
        point_below, point_down, point_share = below[point], share[0, point], share[1, point]
        for row in range(groups * choices):
            first, chance = np.uint32(row * bins), dynamics.chances[t, point, row // choices]
            for b in range(bins):
                lower = bin_of_cell[point_below[first + b]]
                above_c = point_share[first + b] - centres_c[lower]
                upwards = chance * above_c * per_gap_c[lower]
                point_down[first + b], point_share[first + b] = chance - upwards, upwards
                point_below[first + b] = first + lower


@helper(FUSED)
def choose(now: Array, table: Array, bins: int, chosen: Array) -> None:
    """Fill `chosen`, by (group, choice, bin), from a distribution and a `(choices, states)`."""
    stages = len(table)
    for group in range(len(now) // (stages * bins)):
        idle = np.uint32(group * stages * bins)
        running = np.uint32(idle + bins)
        for choice in range(stages):
            first = np.uint32(idle + choice * bins)
            for b in range(bins):
                total = now[idle + b] * table[choice, idle + b]
                chosen[first + b] = total + now[running + b] * table[choice, running + b]
            for stage in range(2, stages):
                other = np.uint32(idle + stage * bins)
                for b in range(bins):
                    chosen[first + b] += now[other + b] * table[choice, other + b]


@helper(REORDERED)
def move_mass(dynamics: Dynamics, t: int, chosen: Array) -> None:
    """Set the mass after step t, from the share `(groups, choices, bins)` that made each choice."""
    (groups, choices, bins), split = chosen.shape, dynamics.split[t]
    for group in range(groups):
        from_air, total_c = dynamics.kept[1, 0, group], 0.0
        for choice in range(choices):
            low_c = dynamics.mass_added_c[t, group, choice, 0]
            high_c = dynamics.mass_added_c[t, group, choice, -1]
            for b in range(bins):
                added_c = low_c if b < split else high_c
                total_c += chosen[group, choice, b] * (from_air * dynamics.centres_c[b] + added_c)
        kept_c = dynamics.kept[1, 1, group] * dynamics.mass_c[t, group]
        dynamics.mass_c[t + 1, group] = total_c / dynamics.group_share[group] + kept_c
