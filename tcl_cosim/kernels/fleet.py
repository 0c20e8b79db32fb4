"""One decision interval of a fleet.

Choices and temperatures take the reference's operations in its order, so they agree to the bit.
"""

import numpy as np

from ..basics.arrays import Array
from .jit import REORDERED, kernel

_BLOCK = 256
_LANES = 4


@kernel()
def choose(
    need_c: Array,
    before: Array,
    first_state: Array,
    lots: Array,
    width_c: float,
    bin_of_cell: Array,
    chance: Array,
    stage_if_on: Array,
    stage: Array,
) -> None:
    """Fill `stage`. The reference is `_draw_stages` in delivery/simulated_homes.py."""
    reach, last_cell, bins = len(bin_of_cell) // 2, len(bin_of_cell) - 1.0, bin_of_cell[-1] + 1
    cells = np.empty(_BLOCK, np.uint32)
    for start in range(0, len(stage), _BLOCK):
        first, count = np.uint32(start), min(_BLOCK, len(stage) - start)
        for index in range(count):  # apart from the look-ups, several units are divided at once
            cell = need_c[first + index] / width_c + reach
            cell = cell if cell > 0 else 0.0  # so too a NaN
            cells[index] = np.int32(cell if cell < last_cell else last_cell)
        for index in range(count):
            unit = first + index
            state = np.uint64(first_state[unit] + before[unit] * bins + bin_of_cell[cells[index]])
            running = stage_if_on[state] if len(stage_if_on) else 1
            stage[unit] = running * (lots[unit] < chance[state])


@kernel()
def step(
    nodes_c: Array,
    stage: Array,
    noise: Array,
    noise_c: float,
    heat: Array,
    own_heat: Array,
    drives: tuple[float, float, float, float],
    kept: Array,
    per_gain_kw: Array,
    per_sun_kw: Array,
    resistance: Array,
    rated_kw: Array,
) -> None:
    """Move `nodes_c`. The reference is `Fleet.step`, and `drives` is what `idle_c` multiplies.

    A large fleet waits for memory, so what follows from `per_gain_kw` is worked out, and not read.
    """
    outdoors_c, gain_kw, sun_kw, move_c = drives
    idle, running, backup = heat[0], heat[1], heat[-1]
    by_unit = len(own_heat) > 0

    def added_c(node: int, unit: int) -> float:
        own = per_gain_kw[node, unit]
        moved = idle if stage[unit] == 0 else running if stage[unit] == 1 else backup
        moved = own_heat[unit] if by_unit else moved
        total = own / resistance[unit] * outdoors_c + own * gain_kw
        return total + per_sun_kw[node, unit] * sun_kw - move_c - own * rated_kw[unit] * moved

    if len(nodes_c) == 1:
        for unit in range(len(stage)):
            air_c = added_c(0, unit) + kept[0, 0, unit] * nodes_c[0, unit]
            nodes_c[0, unit] = air_c + noise[unit] * noise_c
        return
    for unit in range(len(stage)):
        air_c, mass_c = nodes_c[0, unit], nodes_c[1, unit]
        next_air_c = added_c(0, unit) + kept[0, 0, unit] * air_c + kept[0, 1, unit] * mass_c
        next_mass_c = added_c(1, unit) + kept[1, 0, unit] * air_c + kept[1, 1, unit] * mass_c
        nodes_c[0, unit], nodes_c[1, unit] = next_air_c + noise[unit] * noise_c, next_mass_c


@kernel(REORDERED)
def read_meters(
    excess_c: Array,
    moved_c: float,
    edge_c: float,
    before: Array,
    stage: Array,
    power: Array,
    own_power: Array,
    rated_mw: Array,
    bus_of_unit: Array,
    bus_p_mw: Array,
) -> tuple[int, float, float, float, float, float]:
    """Add to `bus_p_mw`, and give the rest of `Sums` in houses/meters.py."""
    starts, total_c, beyond_c, short_c, squares = 0, 0.0, 0.0, 0.0, 0.0
    for unit in range(len(stage)):
        felt_c = excess_c[unit] + moved_c
        starts += (stage[unit] > 0) & (before[unit] == 0)
        total_c += excess_c[unit]
        beyond_c += max(felt_c - edge_c, 0.0)
        short_c += max(-edge_c - felt_c, 0.0)
        squares += felt_c * felt_c
    # With sums of its own for each lane, a unit does not wait for the one before it.
    by_lane_mw, worst_c = np.zeros((len(bus_p_mw), _LANES)), np.full(_LANES, -np.inf)
    for unit in range(len(stage)):
        drawn = own_power[unit] if len(own_power) else power[np.uint64(stage[unit])]
        lane, p_mw = unit & (_LANES - 1), rated_mw[unit] * drawn
        by_lane_mw[np.uint64(bus_of_unit[unit]), lane] += p_mw
        worst_c[lane] = max(worst_c[lane], excess_c[unit])
    for lane in range(_LANES):
        worst_c[0] = max(worst_c[0], worst_c[lane])
        for bus in range(len(bus_p_mw)):
            bus_p_mw[bus] += by_lane_mw[bus, lane]
    return starts, total_c, beyond_c, short_c, squares, worst_c[0] + moved_c
