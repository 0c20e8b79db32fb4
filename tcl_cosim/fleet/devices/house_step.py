"""One house through one interval, written once for numpy and for the compiled loops."""

from typing import Any

import numpy as np

from ...common.arrays import Array
from ...common.compiled import Home, PerHome
from .fleet import beyond_lag
from .setpoints import middle_c, widening_c

Drives = tuple[Any, Any, Any]
"""The outdoor excess, and the gain and the sun in kW, mirrored to heat."""
Recovery = tuple[int, float, Array, Array, Array]
"""What a home's lag goes by: the device's `sign` and `half_gap_c`, the setpoints' `swing_c`, the
excess that calls for any backup heat at each stage, and where the home's heat begins in a table."""


@PerHome
def move_home(
    home: Home,
    nodes_c: Array,
    response: tuple[Array, ...],
    drives: Drives,
    heat: Array,
    level: Array,
    noise: Array,
    noise_c: float,
) -> None:
    """One interval of the equations in house.py. `response` has the arrays of a `Response`."""
    kept, per_rating, moved = response[0], response[4], heat[level[home]]
    air_c = idle_change_c(response, (0, home), drives) - per_rating[0, home] * moved
    air_c += kept[0, 0, home] * nodes_c[0, home]
    if len(nodes_c) == 2:
        air_c += kept[0, 1, home] * nodes_c[1, home]
        mass_c = idle_change_c(response, (1, home), drives) - per_rating[1, home] * moved
        mass_c += kept[1, 0, home] * nodes_c[0, home]
        nodes_c[1, home] = mass_c + kept[1, 1, home] * nodes_c[1, home]
    nodes_c[0, home] = air_c + noise[home] * noise_c


def idle_change_c(response: tuple[Array, ...], at: Any, drives: Drives) -> Any:
    """What the conditions add to the excess, for the nodes and homes `at`."""
    _, per_degree, per_gain_kw, per_sun_kw, _ = response
    outdoors_c, gain_kw, sun_kw = drives
    return per_degree[at] * outdoors_c + per_gain_kw[at] * gain_kw + per_sun_kw[at] * sun_kw


@PerHome
def move_with_setpoints(
    home: Home, house: tuple[Any, ...], own: tuple[Any, ...], full: tuple[Array, Array, Array]
) -> None:
    """`move_home` with the arguments `house`, for a home that has setpoints of its own.

    `own` has their offsets `(sides, homes)` before and after the interval, the lag, and the
    `Recovery`. `full` has the heat of an `output_table`, flat, with each unit's last stage and
    whether it may use backup heat.
    """
    nodes_c, response, _, heat, level, noise, noise_c = house
    offsets_c, next_c, lag_c, (sign, half_gap_c, swing_c, edges_c, first) = own
    (heats, stage, may_backup), sides = full, len(lag_c)
    per_degree, per_rating = response[1], response[4][0, home]
    before_c = 1.0 * nodes_c[0, home]  # a copy
    move_home(home, *house)

    # That step took the setpoint of the keys.
    offset_c = middle_c(offsets_c[:, home])
    eased_c, move_c = sign * offset_c, sign * (middle_c(next_c[:, home]) - offset_c)
    air_c = nodes_c[0, home] - per_degree[0, home] * eased_c
    resting_c = air_c - before_c + per_rating * heat[level[home]] - noise[home] * noise_c
    nodes_c[0, home] = air_c - move_c
    if len(nodes_c) == 2:
        nodes_c[1, home] -= per_degree[1, home] * eased_c + move_c

    for side in range(sides):
        outwards = 1 if side == sides - 1 else -1
        at = first[home] + (sides + side)
        if len(edges_c):  # as the home's own thermostat would call for backup heat
            half_c = half_gap_c + widening_c(offsets_c[:, home])
            at += sides * ((outwards * before_c - half_c > edges_c[stage[home]]) & may_backup[home])
        full_c = per_rating * (outwards * heats[at])
        lagging_c = _lag_c(lag_c[side, home], outwards * resting_c, full_c, swing_c[side, home])
        tightened_c = outwards * sign * (offsets_c[side, home] - next_c[side, home])
        lag_c[side, home] = lagging_c + tightened_c


def _lag_c(lag_c: Any, resting_c: Any, full_c: Any, swing_c: Any) -> Any:
    """A positive lag falls as the air would at full power, and a negative one follows its drift.

    `resting_c` is how the air would have moved with the unit off. Only a move of the setpoint makes
    the lag positive, so a unit that is too small is not excused.
    """
    rested_c = lag_c + resting_c
    run_c = np.minimum(np.maximum(rested_c - full_c, 0.0), swing_c * (lag_c > 0))
    return np.minimum(rested_c, run_c)


def whole_interval(
    home: Home,
    t: int,
    stages: Array,
    house: tuple[Any, ...],
    own: tuple[Any, ...],
    felt_c: Array,
    indoors_c: Array,
) -> None:
    """Interval t of `HouseFleet.step_through`, with what the meters need of it.

    Where setpoints do not vary, `offsets_c` is empty, and `indoors_c` is `felt_c`.
    """
    nodes_c, response, drives, heat, noise, noise_c = house
    offsets_c, lag_c, recovery, may_backup = own
    now = drives[0][t], drives[1][t], drives[2][t]
    step = nodes_c, response, now, heat[t], stages[t + 1], noise[t], noise_c
    if not len(offsets_c):
        move_home(home, *step)
        felt_c[t, home] = nodes_c[0, home]
        return
    setpoints = offsets_c[t], offsets_c[t + 1], lag_c, recovery
    move_with_setpoints(home, step, setpoints, (heat[t], stages[t], may_backup[t]))
    beyond_lag(home, felt_c[t], nodes_c[0], lag_c[0])
    indoors_c[t, home] = nodes_c[0, home] + recovery[0] * offsets_c[t + 1, 0, home]
