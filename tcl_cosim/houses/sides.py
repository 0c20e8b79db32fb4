"""A house that heats and cools, as two *sides* that each do one.

With `mode = "auto"`, `Conditions.setpoint_c` is the middle between the two setpoints, and the
excess is the temperature above that. A home below the middle is on the heating side. A house of one
mode has one side, so all that is here holds for it too.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..basics.arrays import Array
from .keys import BY_SIDE, Houses
from .physics import Conditions, heat_and_power, power_share, steady_load_kw

MILD_C = 15.0
"""Outdoors, about where a house needs neither heating nor cooling."""
_HEATING_SLOPES = {"capacity_slope_pct": 2.0, "cop_slope_pct": 1.4}  # from fits to OCHRE


def sides_of(houses: Houses) -> list[Houses]:
    """Each as a house of one mode. Heating comes first."""
    if not houses.auto:
        return [houses]
    usual = {name: own * bool(getattr(houses, name)) for name, own in _HEATING_SLOPES.items()}
    given = {
        name: own for name in BY_SIDE if (own := getattr(houses, f"heating_{name}")) is not None
    }
    heating = usual | given | {"setpoint_c": houses.setpoint_c - 2 * houses.half_gap_c}
    return [
        houses.model_copy(update=heating | {"mode": "heating"}),
        houses.model_copy(update={"mode": "cooling"}),
    ]


def output_by_side(sides: Sequence[Houses], t_amb_c: Any, backup_waits: Any = 0.0) -> Array:
    """`(2, ..., stages, sides)`: `heat_and_power`, for each kW of the whole house's `rated_kw`.

    The heat is what lowers the excess, so that of the first of two sides is negative.
    """
    tables = [heat_and_power(side, t_amb_c, backup_waits) for side in sides]
    if len(sides) == 1:
        return tables[0][..., None]
    tables[0] *= sides[0].rated_kw / sides[1].rated_kw
    tables[0][0] *= -1
    return np.stack(tables, axis=-1)


def at_least_speed(houses: Houses, output: Array) -> Array:
    """`(2, steps, sides)`: a variable unit's, from the `output_by_side` of those steps."""
    shares = np.array([houses.least_speed, power_share(houses, houses.least_speed)])
    return shares[:, None, None] * output[:, :, 1]


def full_power(houses: Houses, t_amb_c: Any) -> Array:
    """The most that a unit can draw in this weather, for each kW of `rated_kw`."""
    sides = sides_of(houses)
    power = output_by_side(sides, t_amb_c)[1].max(axis=-2)
    # Nobody heats while it is warmer outdoors than the cooling setpoint, where that power is high.
    heats = np.asarray(t_amb_c) < houses.setpoint_c
    return np.where(heats, power.max(axis=-1), power[..., -1])


def most_power(houses: Houses) -> float:
    """The most of `full_power`, in any weather on record."""
    return float(full_power(houses, np.arange(-50.0, 55)).max())


def on_its_side(houses: Houses, excess_c: Array) -> Array:
    """The excess over the nearer setpoint, on the side that calls for the unit."""
    return np.abs(excess_c) - houses.half_gap_c if houses.auto else excess_c


def beyond_c(houses: Houses, t_indoor_c: Any) -> Any:
    """The same for a temperature. A schedule counts by its mean."""
    return on_its_side(houses, houses.sign * (t_indoor_c - np.mean(houses.setpoints_c)))


def worst_c(houses: Houses, t_indoor_c: Any) -> float:
    """Of these temperatures, the one that calls for the unit most. NaN if none is known."""
    beyond = beyond_c(houses, np.asarray(t_indoor_c, dtype=float))
    return float(t_indoor_c[np.where(np.isnan(beyond), -np.inf, beyond).argmax()])


def side_load_kw(houses: Houses, side: Houses, now: Conditions, resistance: Any) -> Array:
    """The heat that this side must move to hold its own setpoint, if the conditions lasted."""
    own = now._replace(setpoint_c=now.setpoint_c + side.sign * houses.half_gap_c)
    return steady_load_kw(side, own, resistance)


def harshness(houses: Houses, t_amb_c: Array) -> Array:
    """It rises as the weather calls for the unit more."""
    return np.abs(t_amb_c - MILD_C) if houses.auto else houses.sign * t_amb_c
