"""A house of air and mass. Equation (24) is the case with no mass, sun, gain or slopes.

    C_air  dT/dt = (T_out − T)/R + H (M − T) + gain ∓ Q(T_out)
    C_mass dM/dt = H (T − M) + A · sun

Temperatures are kept as their *excess*: how far they lie from the setpoint on the side that calls
for the unit. So heating is cooling, mirrored. sides.py has the house that does both.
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
LEAST_RISE_C = 0.25
"""A setpoint that rises by more than this at once makes backup heat wait."""
_LEAST_FACTOR = 0.2


class Conditions(NamedTuple):
    """For one interval, or as arrays for many. The setpoint moves by `move_c` at the end.

    The internal gain is `extra_gain_kw` above its daily mean. `backup_waits` is 1 while backup heat
    waits after a rise of this setpoint.
    """

    t_amb_c: Any
    sun_w_m2: Any
    setpoint_c: Any
    move_c: Any = 0.0
    extra_gain_kw: Any = 0.0
    backup_waits: Any = 0.0

    def each(self, change: Callable[[Array], Any]) -> "Conditions":
        return Conditions(*map(change, self))

    def at(self, index: int | slice) -> "Conditions":
        return self.each(lambda values: values[index])


@dataclass(frozen=True)
class Surroundings:
    weather: Signal
    sun: Signal
    setpoint: Signal
    extra_gain: Signal | None = None
    backup_delay_s: float = 0.0

    def sample(self, start_s: float, step_s: float, count: int) -> Conditions:
        setpoint_c = self.setpoint.sample(start_s, step_s, count + 1)
        return Conditions(
            self.weather.sample(start_s, step_s, count),
            np.maximum(self.sun.sample(start_s, step_s, count), 0),
            setpoint_c[:-1],
            np.diff(setpoint_c),
            self.extra_gain.sample(start_s, step_s, count) if self.extra_gain else np.zeros(count),
            self._backup_waits(start_s, step_s, count),
        )

    def _backup_waits(self, start_s: float, step_s: float, count: int) -> Array:
        if not (wait := intervals_in(self.backup_delay_s, step_s)):
            return np.zeros(count)
        return after_rises(
            self.setpoint.sample(start_s - wait * step_s, step_s, wait + count), wait
        )


def intervals_in(seconds: float, interval_s: float) -> int:
    return int(np.ceil(seconds / interval_s - 1e-9))


def after_rises(setpoint_c: Array, wait: int) -> Array:
    """1 in the `wait` intervals that begin with a rise. The first `wait` values are the past."""
    rises = np.diff(setpoint_c) > LEAST_RISE_C
    return (np.convolve(rises, np.ones(wait), "valid") > 0).astype(float)


def slope_factor(slope_pct: float, t_amb_c: Any, mode: str) -> Array:
    return np.maximum(1 + slope_pct / 100 * (t_amb_c - RATING_C[mode]), _LEAST_FACTOR)


def heat_and_power(houses: Houses, t_amb_c: Any, backup_waits: Any = 0.0) -> Array:
    """`(2, ..., stages)`: the heat moved and the power drawn at full speed in one mode, for each kW
    of `rated_kw`.
    """
    capacity = slope_factor(houses.capacity_slope_pct, t_amb_c, houses.mode)
    if houses.mode == "heating":
        capacity = capacity * (t_amb_c > houses.compressor_above_c)
    table = np.zeros((2, *np.shape(t_amb_c), houses.stages))
    table[0, ..., 1] = houses.cop * capacity
    table[1, ..., 1] = capacity / slope_factor(houses.cop_slope_pct, t_amb_c, houses.mode)
    if houses.backup_kw:
        backup = houses.backup_kw / houses.rated_kw * (t_amb_c < houses.backup_below_c)
        backup = backup * (1 - backup_waits) * (houses.mode == "heating")
        table[0, ..., 2] = table[0, ..., 1] + houses.backup_efficiency * backup
        table[1, ..., 2] = table[1, ..., 1] + backup
    return table


def power_share(houses: Houses, speed: Any) -> Any:
    """A variable unit's mean power at this share of its most heat, over that at full speed.

    It is linear between the least speed and the full one. Below the least, the unit cycles.
    """
    least = houses.least_speed
    return np.interp(speed, [0, least, 1], [0, least / houses.least_speed_cop_factor, 1])


def steady_load_kw(houses: Houses, now: Conditions, resistance: Any) -> Array:
    """The heat to move to hold the setpoint, if the conditions lasted."""
    gains_kw = houses.gain_kw + now.extra_gain_kw + houses.solar_aperture_m2 * now.sun_w_m2 / 1000
    return houses.sign * ((now.t_amb_c - now.setpoint_c) / resistance + gains_kw)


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
        if houses.gain_kw:
            change += self.per_gain_kw * gain_kw
        if houses.solar_aperture_m2:
            change += self.per_sun_kw * sun_kw
        if houses.setpoint_daily_c:
            change -= move_c
        return change


def drives(houses: Houses, now: Conditions) -> tuple[Any, Any, Any, Any]:
    """The outdoor excess, the gain and the sun in kW, and the setpoint's move, mirrored to heat."""
    sign = houses.sign
    return (
        sign * (now.t_amb_c - now.setpoint_c),
        sign * (houses.gain_kw + now.extra_gain_kw),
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
