"""A house of air and mass. Equation (24) is the case with no mass, sun, gain or slopes.

    C_air  dT/dt = (T_out − T)/R + H (M − T) + gain ∓ Q(T_out)
    C_mass dM/dt = H (T − M) + A · sun

Temperatures are kept as their *excess*: how far they lie from the setpoint on the side that calls
for the unit. So heating is cooling, mirrored.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np
from scipy.special import exprel

from ..basics.arrays import Array
from ..timeline.signals import Signal
from .keys import Houses

RATING_C = {"cooling": 35.0, "heating": 8.3}
_DESIGN_INDOORS_C = {"cooling": 24.0, "heating": 21.0}
_DESIGN_SUN_W_M2 = {"cooling": 615.0, "heating": 0.0}
_SIZE_STEP_KW = 0.5  # half a ton
_LEAST_FACTOR = 0.2


class Conditions(NamedTuple):
    """For one interval, or as arrays for many. The setpoint moves by `move_c` at the end."""

    t_amb_c: Any
    sun_w_m2: Any
    setpoint_c: Any
    move_c: Any = 0.0

    def each(self, change: Callable[[Array], Any]) -> "Conditions":
        return Conditions(*map(change, self))

    def at(self, index: int | slice) -> "Conditions":
        return self.each(lambda values: values[index])


@dataclass(frozen=True)
class Surroundings:
    weather: Signal
    sun: Signal
    setpoint: Signal

    def sample(self, start_s: float, step_s: float, count: int) -> Conditions:
        setpoint_c = self.setpoint.sample(start_s, step_s, count + 1)
        return Conditions(
            self.weather.sample(start_s, step_s, count),
            np.maximum(self.sun.sample(start_s, step_s, count), 0),
            setpoint_c[:-1],
            np.diff(setpoint_c),
        )


def slope_factor(slope_pct: float, t_amb_c: Any, mode: str) -> Array:
    return np.maximum(1 + slope_pct / 100 * (t_amb_c - RATING_C[mode]), _LEAST_FACTOR)


def heat_and_power(houses: Houses, t_amb_c: Any) -> Array:
    """`(2, ..., stages)`: the heat moved and the power drawn, for each kW of `rated_kw`."""
    capacity = slope_factor(houses.capacity_slope_pct, t_amb_c, houses.mode)
    if houses.mode == "heating":
        capacity = capacity * (t_amb_c > houses.compressor_above_c)
    table = np.zeros((2, *np.shape(t_amb_c), houses.stages))
    table[0, ..., 1] = houses.cop * capacity
    table[1, ..., 1] = capacity / slope_factor(houses.cop_slope_pct, t_amb_c, houses.mode)
    if houses.backup_kw:
        backup = houses.backup_kw / houses.rated_kw * (t_amb_c < houses.backup_below_c)
        table[0, ..., 2] = table[0, ..., 1] + houses.backup_efficiency * backup
        table[1, ..., 2] = table[1, ..., 1] + backup
    return table


def most_power(houses: Houses) -> float:
    """The most that a unit draws in any weather on record, for each kW of `rated_kw`."""
    return float(heat_and_power(houses, np.arange(-50.0, 55))[1].max())


def steady_load_kw(houses: Houses, now: Conditions, resistance: Any) -> Array:
    """The heat to move to hold the setpoint, if the conditions lasted."""
    gains_kw = houses.internal_gain_kw + houses.solar_aperture_m2 * now.sun_w_m2 / 1000
    return houses.sign * ((now.t_amb_c - now.setpoint_c) / resistance + gains_kw)


def sized_kw(houses: Houses) -> float:
    """The rating for `design_c`. It does not follow the setpoint, as a real unit would not."""
    design = Conditions(
        houses.design_c, _DESIGN_SUN_W_M2[houses.mode], _DESIGN_INDOORS_C[houses.mode]
    )
    load_kw = houses.sizing_factor * steady_load_kw(houses, design, houses.resistance_c_per_kw)
    per_kw = houses.cop * slope_factor(houses.capacity_slope_pct, houses.design_c, houses.mode)
    return _SIZE_STEP_KW * max(float(np.ceil(load_kw / per_kw / _SIZE_STEP_KW - 1e-9)), 1)


@dataclass(frozen=True)
class Response:
    """One interval's exact step, `(nodes, houses)`: what each input adds to the next excess.

    `kept[i, j]` is the share of node j's excess that is found in node i's.
    """

    kept: Array
    per_degree: Array
    per_gain_kw: Array
    per_sun_kw: Array
    per_rating: Array

    def each(self, change: Callable[[Array], Array]) -> "Response":
        return Response(*(change(getattr(self, field.name)) for field in fields(self)))

    def idle_c(self, houses: Houses, now: Conditions) -> Array:
        """What the conditions add. Inputs that a house lacks cost no time."""
        outdoors_c, gain_kw, sun_kw, move_c = drives(houses, now)
        change = self.per_degree * outdoors_c
        if houses.internal_gain_kw:
            change += self.per_gain_kw * gain_kw
        if houses.solar_aperture_m2:
            change += self.per_sun_kw * sun_kw
        if houses.setpoint_daily_c:
            change -= move_c
        return change


def drives(houses: Houses, now: Conditions) -> tuple[Any, float, Any, Any]:
    """The outdoor excess, the gain and the sun in kW, and the setpoint's move, mirrored to heat."""
    sign = houses.sign
    return (
        sign * (now.t_amb_c - now.setpoint_c),
        sign * houses.internal_gain_kw,
        sign * houses.solar_aperture_m2 * now.sun_w_m2 / 1000,
        sign * now.move_c if houses.setpoint_daily_c else 0.0,
    )


def respond(houses: Houses, hours: float, resistance: Array, size: Array, kw: Array) -> Response:
    """For houses whose two heat capacities and coupling are `size` times the keys'."""
    capacities = np.outer([houses.capacitance_kwh_per_c, houses.mass_kwh_per_c], size)
    coupling = houses.mass_coupling_kw_per_c * size
    flows = np.array([[-1 / resistance - coupling, coupling], [coupling, -coupling]])
    kept, gathered = _exponential(flows / capacities[:, None], hours)
    nodes = houses.nodes
    per_gain_kw, per_sun_kw = (gathered[:nodes, node] / capacities[node] for node in range(2))
    kept = kept[:nodes, :nodes].copy()
    return Response(kept, per_gain_kw / resistance, per_gain_kw, per_sun_kw, per_gain_kw * kw)


def _exponential(rates: Array, hours: float) -> tuple[Array, Array]:
    """exp(A·h) and its integral over h, for `(2, 2, houses)`, by Sylvester's formula."""
    (a, b), (c, d) = rates
    fast = (a + d) / 2 - np.sqrt(((a - d) / 2) ** 2 + b * c)
    slow = (a * d - b * c) / fast
    identity = np.eye(2)[..., None]
    to_slow = (rates - fast * identity) / (slow - fast)

    def of(function: Callable[[Array], Array]) -> Array:
        return function(fast) * identity + (function(slow) - function(fast)) * to_slow

    return of(lambda rate: np.exp(rate * hours)), of(lambda rate: hours * exprel(rate * hours))
