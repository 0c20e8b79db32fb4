"""A house of air and mass. Equation (24) is the case with no mass, sun, gain or slopes.

    C_air  dT/dt = (T_out − T)/R + H (M − T) + gain ∓ Q(T_out)
    C_mass dM/dt = H (T − M) + A · sun

A house that heats and cools is made of two *sides*, each a house of one mode.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import exprel

from ...common.arrays import Array
from .conditions import Conditions
from .fleet import Response

if TYPE_CHECKING:
    from .house_keys import Houses

HEATING_SETPOINT_C = 21.0
RATING_C = {"cooling": 35.0, "heating": 8.3}
UNIT_BY_SIDE = "rated_kw", "cop", "capacity_slope_pct", "cop_slope_pct"
BY_SIDE = "setpoint_c", "setpoint_daily_c", *UNIT_BY_SIDE
"""With `mode = "auto"` these keys are for cooling, and each has a twin that begins `heating_`."""
_HEATING_SLOPES = {"capacity_slope_pct": 2.0, "cop_slope_pct": 1.4}  # from fits to OCHRE
_LEAST_FACTOR = 0.2
_CYCLING_DUTY = 0.15, 0.85


def slope_factor(slope_pct: float, t_amb_c: Any, mode: str) -> Array:
    """Capacity or COP in this weather, over that at the rating."""
    return np.maximum(1 + slope_pct / 100 * (t_amb_c - RATING_C[mode]), _LEAST_FACTOR)


def heat_and_power(houses: Houses, t_amb_c: Any, backup_waits: Any = 0.0) -> Array:
    """`(2, ..., stages)`: the heat moved and the power drawn at full speed in one mode, for each kW
    of `rated_kw`.
    """
    capacity = slope_factor(houses.capacity_slope_pct, t_amb_c, houses.mode)
    if houses.mode == "heating":
        capacity = capacity * (t_amb_c > houses.compressor_above_c)
    by_home = isinstance(backup_waits, np.ndarray)
    shape = np.broadcast(capacity, backup_waits).shape if by_home else capacity.shape
    table = np.zeros((2, *shape, stages := houses.stages))
    table[0, ..., 1] = houses.cop * capacity
    table[1, ..., 1] = capacity / slope_factor(houses.cop_slope_pct, t_amb_c, houses.mode)
    if stages == 3:
        backup = houses.backup_kw / houses.rated_kw * (t_amb_c < houses.backup_below_c)
        backup = backup * (1 - backup_waits) * (houses.mode == "heating")
        table[0, ..., 2] = table[0, ..., 1] + houses.backup_efficiency * backup
        table[1, ..., 2] = table[1, ..., 1] + backup
    return table


def steady_load_kw(houses: Houses, now: Conditions, resistance: Any) -> Array:
    """The heat to move to hold the setpoint, if the conditions lasted."""
    gains_kw = houses.gain_kw + now.extra_gain_kw + houses.solar_aperture_m2 * now.sun_w_m2 / 1000
    return houses.sign * ((now.t_amb_c - now.setpoint_c) / resistance + gains_kw)


def respond(houses: Houses, hours: float, resistance: Array, size: Array, kw: Array) -> Response:
    """The exact step of houses whose heat capacities and coupling are `size` times the keys'."""
    capacities = np.array([houses.capacitance_kwh_per_c * size, houses.mass_kwh_per_c * size])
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


def sides_of(houses: Houses) -> list[Houses]:
    """The sides of a house, each as a house of one mode. Heating comes first."""
    if not houses.auto:
        return [houses]
    usual = {name: pct * bool(getattr(houses, name)) for name, pct in _HEATING_SLOPES.items()}
    twins = {name: getattr(houses, f"heating_{name}") for name in BY_SIDE}
    given = {name: value for name, value in twins.items() if value is not None}
    unset = {"setpoint_c": HEATING_SETPOINT_C, "setpoint_daily_c": None}
    heating = usual | unset | given
    return [
        houses.model_copy(update=heating | {"mode": "heating"}),
        houses.model_copy(update={"mode": "cooling"}),
    ]


def output_by_side(sides: Sequence[Houses], t_amb_c: Any, backup_waits: Any = 0.0) -> Array:
    """`Device.output`, for the house that has these sides."""
    tables = [heat_and_power(side, t_amb_c, backup_waits) for side in sides]
    if len(sides) == 1:
        return tables[0][..., None]
    tables[0] *= np.asarray(sides[0].rated_kw / sides[1].rated_kw)[..., None]
    tables[0][0] *= -1
    return np.stack(tables, axis=-1)


def side_load_kw(houses: Houses, sign: int, now: Conditions, resistance: Any) -> Array:
    """The heat that the side of this `sign` must move to hold its setpoint in the long run."""
    held = now._replace(setpoint_c=now.setpoint_c + sign * (houses.half_gap_c + now.widen_c))
    return sign * houses.sign * steady_load_kw(houses, held, resistance)


def cycling_conditions(houses: Houses, mean: Conditions) -> Conditions:
    """The conditions nearest to `mean` in which a typical compressor cycles."""
    tried = mean._replace(t_amb_c=mean.t_amb_c + np.arange(-1500, 1501) / 10)
    duties = (
        side_load_kw(houses, side.sign, tried, houses.resistance_c_per_kw)
        / np.maximum(side.rated_kw * heat_and_power(side, tried.t_amb_c)[0, :, 1], 1e-9)
        for side in sides_of(houses)
    )
    duty = np.max([*duties], axis=0)
    miss = np.abs(duty - np.clip(duty, *_CYCLING_DUTY)) + 1e-9 * np.abs(
        tried.t_amb_c - mean.t_amb_c
    )
    return Conditions(tried.t_amb_c[miss.argmin()], mean.sun_w_m2, mean.setpoint_c)


def why_idle(side: Houses, t_amb_c: Array, sun_w_m2: Array) -> str | None:
    """A reason, if even the harshest weather does not start the unit of this one-mode house."""
    harshest_c = t_amb_c.max() if side.sign > 0 else t_amb_c.min()
    keenest_c = min(side.schedules_c[0], key=lambda value: side.sign * value)
    worst = Conditions(harshest_c, sun_w_m2.mean() * (side.sign > 0), keenest_c)
    resistance = side.resistance_c_per_kw
    if resistance * steady_load_kw(side, worst, resistance) > -side.deadband_c:
        return None
    return (
        f"it is at {'most' if side.sign > 0 else 'least'} {harshest_c:.3g} °C outdoors, against a "
        f"setpoint of {keenest_c:g} °C for {side.mode}, so its units hardly run. Check the "
        "weather, the date and the house's mode."
    )
