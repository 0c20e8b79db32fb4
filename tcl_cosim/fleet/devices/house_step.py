"""One house through one interval, written once for numpy and for the compiled loops."""

from typing import Any

import numpy as np

from ...common.arrays import Array
from ...common.compiled import Home, PerHome
from .fleet import beyond_lag

Drives = tuple[Any, Any, Any]
"""The outdoor excess, and the gain and the sun in kW, mirrored to heat."""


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
def follow_setpoint(
    home: Home,
    resting_c: Array,
    nodes_c: Array,
    per_degree: Array,
    sign: int,
    offset_c: Array,
    next_c: Array,
    before_c: Array,
    per_rating: Array,
    heat: Array,
    level: Array,
    noise: Array,
    noise_c: float,
) -> None:
    """Allow for a home's own setpoint, and find how its air would have moved with its unit off."""
    eased_c, move_c = sign * offset_c[home], sign * (next_c[home] - offset_c[home])
    air_c = nodes_c[0, home] - per_degree[0, home] * eased_c
    by_unit_c = per_rating[home] * heat[level[home]]
    resting_c[home] = air_c - before_c[home] + by_unit_c - noise[home] * noise_c
    nodes_c[0, home] = air_c - move_c
    if len(nodes_c) == 2:
        nodes_c[1, home] -= per_degree[1, home] * eased_c + move_c


@PerHome
def follow_lag(
    home: Home,
    lag_c: Array,
    resting_c: Array,
    outwards: int,
    full_c: Array,
    swing_c: Array,
    move_c: Array,
) -> None:
    """A positive lag falls as the air would at full power, and a negative one follows its drift.

    Only a move of the setpoint makes it positive, so a unit that is too small is not excused.
    """
    rested_c = lag_c[home] + outwards * resting_c[home]
    most_c = swing_c[home] * (lag_c[home] > 0)
    run_c = np.minimum(np.maximum(rested_c - full_c[home], 0.0), most_c)
    lag_c[home] = np.minimum(rested_c, run_c) + move_c[home]


def whole_interval(
    home: Home,
    t: int,
    stages: Array,
    house: tuple[Any, ...],
    own: tuple[Any, ...],
    felt_c: Array,
    indoors_c: Array,
    room: Array,
) -> None:
    """The steps above in the order of `HouseFleet.move`, for interval t of `step_through`.

    Where setpoints do not vary, `offsets_c` is empty, and `indoors_c` is `felt_c`.
    """
    nodes_c, response, drives, heat, noise, noise_c = house
    offsets_c, sign, lag_c, swing_c, edges_c, may_backup = own
    before_c, resting_c, full_c, move_c = room[0], room[1], room[2], room[3]
    if len(offsets_c):
        before_c[home] = nodes_c[0, home]
    now = drives[0][t], drives[1][t], drives[2][t]
    unit = heat[t], stages[t + 1], noise[t], noise_c
    move_home(home, nodes_c, response, now, *unit)
    if not len(offsets_c):
        felt_c[t, home] = nodes_c[0, home]
        return
    offset_c, next_c, per_rating = offsets_c[t], offsets_c[t + 1], response[4][0]
    follow_setpoint(
        home, resting_c, nodes_c, response[1], sign, offset_c, next_c, before_c, per_rating, *unit
    )
    backup = (before_c[home] > edges_c[stages[t, home]]) & may_backup[t, home]
    full_c[home] = per_rating[home] * heat[t][1 + backup]
    move_c[home] = sign * (offset_c[home] - next_c[home])
    follow_lag(home, lag_c, resting_c, 1, full_c, swing_c, move_c)
    beyond_lag(home, felt_c[t], nodes_c[0], lag_c)
    indoors_c[t, home] = nodes_c[0, home] + sign * next_c[home]
