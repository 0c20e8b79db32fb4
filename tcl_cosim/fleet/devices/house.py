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
from ...common.compiled import Home, PerHome
from ...common.randomness import PerInterval, Streams, normal_draws
from .device import MILD_C, Conditions
from .fleet import Fleet, LinearModel, Response, UnitOutput

if TYPE_CHECKING:
    from .house_keys import Houses

RATING_C = {"cooling": 35.0, "heating": 8.3}
BY_SIDE = "setpoint_c", "rated_kw", "cop", "capacity_slope_pct", "cop_slope_pct"
"""With `mode = "auto"` these keys are for cooling, and each has a twin that begins `heating_`."""
_HEATING_SLOPES = {"capacity_slope_pct": 2.0, "cop_slope_pct": 1.4}  # from fits to OCHRE
_LEAST_FACTOR = 0.2
_DESIGN_INDOORS_C = {"cooling": 24.0, "heating": 21.0}
_DESIGN_SUN_W_M2 = {"cooling": 615.0, "heating": 0.0}
_STEP_KW = 0.5  # half a ton
_CYCLING_DUTY = 0.15, 0.85
_BUSY = {1: Conditions(36, 600, 24), -1: Conditions(-5, 0, 21)}  # by `sign`

_Drives = tuple[Any, Any, Any, Any]
"""The outdoor excess, the gain and the sun in kW, and the setpoint's move, mirrored to heat."""


class HouseFleet(Fleet):
    """Houses that differ a little. Their nodes are the air and any mass. It is its own model."""

    device: Houses
    shared = (*Fleet.shared, "resistance", "response", "sides")

    def __init__(
        self, houses: Houses, units: int, streams: Streams, part: Array | None = None
    ) -> None:
        super().__init__(houses, units, streams, part)
        hours, self.sides = houses.decision_s / 3600, sides_of(houses)
        self.resistance = houses.resistance_c_per_kw * self.resistance_factor
        self.response = respond(houses, hours, self.resistance, self.size, self.rated_kw)
        self.noise_c = houses.noise_c * np.sqrt(hours)
        self.capacitance_kwh_per_c = houses.capacitance_kwh_per_c
        self._noise = PerInterval(streams.generator("noise"))

    def scatter(self, now: Conditions, last_day: Conditions) -> None:
        """Spread the units over their cycles, near the steady state."""
        houses = self.device
        if houses.nodes == 2:  # such a house remembers the day, not the moment
            now = now._replace(t_amb_c=last_day.t_amb_c, sun_w_m2=last_day.sun_w_m2)
        side = self.sides[-1 if houses.sign_in(now) > 0 else 0]
        place, phase = self.streams.generator("start").random((self.whole, 2))[self.part].T
        load_kw = side_load_kw(houses, side, now, self.resistance)
        rated_kw = self.rated_kw * (side.rated_kw / houses.rated_kw)
        most_kw = heat_and_power(side, now.t_amb_c)[0, -1] * rated_kw
        reach_c = (load_kw - most_kw) * self.resistance, load_kw * self.resistance
        self.nodes_c[:] = np.clip((2 * place - 1) * houses.deadband_c, *reach_c)
        if houses.nodes == 2:
            sun_kw = side.sign * houses.solar_aperture_m2 * now.sun_w_m2 / 1000
            coupling = houses.mass_coupling_kw_per_c * self.size
            self.nodes_c[1] = np.clip(0, *reach_c) + sun_kw / coupling
        self.stage = (phase * most_kw < load_kw).astype(np.intp)
        if houses.auto:
            self.nodes_c[:] = side.sign * (self.nodes_c + houses.half_gap_c)
            self.speed = np.full(len(place), float(side.sign))

    def move(self, output: UnitOutput, now: Conditions) -> None:
        noise = normal_draws(self._noise.at(self.interval), self.whole)[self.part]
        inputs = tuple(map(float, self._drives(now))), output.heat, output.level
        _move(len(noise), self.nodes_c, tuple(self.response), *inputs, noise, self.noise_c)

    def output_table(self, now: Conditions) -> Array:
        return output_by_side(self.sides, now.t_amb_c)

    def steady_kw(self, now: Conditions) -> Array:
        drawn_kw: Any = 0.0
        for side in self.sides:
            load_kw = side_load_kw(self.device, side, now, self.resistance)
            rated_kw = self.rated_kw * (side.rated_kw / self.device.rated_kw)
            for heat, power in np.moveaxis(np.diff(heat_and_power(side, now.t_amb_c)), -1, 0):
                duty = np.clip(load_kw / np.maximum(heat * rated_kw, 1e-12), 0, 1)
                drawn_kw = drawn_kw + duty * power * rated_kw
                load_kw = load_kw - duty * heat * rated_kw
        return drawn_kw

    def similar_homes(self) -> Array:
        """Six groups. With one node they are thirds by duty, each cut in two by speed of cycling.

        With a mass, what matters is which units run flat out, so they are sixths by duty.
        """
        houses, group = self.device, super().similar_homes()
        if houses.parameter_spread == 0 or len(group) < 6:
            return group
        load_kw = self.load_kw(_BUSY[houses.sign])
        duty, speed = load_kw / self.rated_kw, load_kw * self.response.per_gain_kw[0]
        within = speed if houses.nodes == 1 else duty
        for index, third in enumerate(np.array_split(np.argsort(-duty), 3)):
            low, high = np.array_split(third[np.argsort(within[third])], 2)
            group[low], group[high] = 2 * index, 2 * index + 1
        return group

    def linear_model(self) -> LinearModel:
        return self

    def response_over(self, hours: float, grouped: Callable[[Array], Array]) -> Response:
        conductance, size, rated_kw = map(grouped, (1 / self.resistance, self.size, self.rated_kw))
        return respond(self.device, hours, 1 / conductance, size, rated_kw)

    def idle_c(self, response: Response, now: Conditions) -> Array:
        return _idle_c(response, ..., self._drives(now))

    def load_kw(self, now: Conditions) -> Array:
        return steady_load_kw(self.device, now, self.resistance)

    def _drives(self, now: Conditions) -> _Drives:
        houses, sign = self.device, self.device.sign
        return (
            sign * (now.t_amb_c - now.setpoint_c),
            sign * (houses.gain_kw + now.extra_gain_kw),
            sign * houses.solar_aperture_m2 * now.sun_w_m2 / 1000,
            sign * now.move_c,
        )


@PerHome
def _move(
    home: Home,
    nodes_c: Array,
    response: tuple[Array, ...],
    drives: _Drives,
    heat: Array,
    level: Array,
    noise: Array,
    noise_c: float,
) -> None:
    """One interval of the equations above. `response` has the arrays of a `Response`."""
    kept, per_rating, moved = response[0], response[4], heat[level[home]]
    air_c = _idle_c(response, (0, home), drives) - per_rating[0, home] * moved
    air_c += kept[0, 0, home] * nodes_c[0, home]
    if len(nodes_c) == 2:
        air_c += kept[0, 1, home] * nodes_c[1, home]
        mass_c = _idle_c(response, (1, home), drives) - per_rating[1, home] * moved
        mass_c += kept[1, 0, home] * nodes_c[0, home]
        nodes_c[1, home] = mass_c + kept[1, 1, home] * nodes_c[1, home]
    nodes_c[0, home] = air_c + noise[home] * noise_c


def _idle_c(response: tuple[Array, ...], at: Any, drives: _Drives) -> Any:
    """What the conditions add to the excess, for the nodes and homes `at`."""
    _, per_degree, per_gain_kw, per_sun_kw, _ = response
    outdoors_c, gain_kw, sun_kw, move_c = drives
    return (
        per_degree[at] * outdoors_c + per_gain_kw[at] * gain_kw + per_sun_kw[at] * sun_kw - move_c
    )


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
    table = np.zeros((2, *capacity.shape, houses.stages))
    table[0, ..., 1] = houses.cop * capacity
    table[1, ..., 1] = capacity / slope_factor(houses.cop_slope_pct, t_amb_c, houses.mode)
    if houses.backup_kw:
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


def sides_of(houses: Houses) -> list[Houses]:
    """The sides of a house, each as a house of one mode. Heating comes first."""
    if not houses.auto:
        return [houses]
    usual = {name: pct * bool(getattr(houses, name)) for name, pct in _HEATING_SLOPES.items()}
    twins = {name: getattr(houses, f"heating_{name}") for name in BY_SIDE}
    given = {name: value for name, value in twins.items() if value is not None}
    heating = usual | given | {"setpoint_c": houses.setpoint_c - 2 * houses.half_gap_c}
    return [
        houses.model_copy(update=heating | {"mode": "heating"}),
        houses.model_copy(update={"mode": "cooling"}),
    ]


def output_by_side(sides: Sequence[Houses], t_amb_c: Any, backup_waits: Any = 0.0) -> Array:
    """`Device.output`, for the house that has these sides."""
    tables = [heat_and_power(side, t_amb_c, backup_waits) for side in sides]
    if len(sides) == 1:
        return tables[0][..., None]
    tables[0] *= sides[0].rated_kw / sides[1].rated_kw
    tables[0][0] *= -1
    return np.stack(tables, axis=-1)


def side_load_kw(houses: Houses, side: Houses, now: Conditions, resistance: Any) -> Array:
    """The heat that this side must move to hold its own setpoint, if the conditions lasted."""
    held = now._replace(setpoint_c=now.setpoint_c + side.sign * houses.half_gap_c)
    return steady_load_kw(side, held, resistance)


def sized_kw(houses: Houses) -> float:
    """The rating for `design_c`. It does not follow the setpoint, as a real unit would not.

    With `auto`, a cold `design_c` sizes it for heating, and a warm one for cooling.
    """
    assert houses.design_c is not None
    side = sides_of(houses)[0 if houses.design_c < MILD_C else -1]
    design = Conditions(houses.design_c, _DESIGN_SUN_W_M2[side.mode], _DESIGN_INDOORS_C[side.mode])
    load_kw = side.sizing_factor * steady_load_kw(side, design, side.resistance_c_per_kw)
    per_kw = side.cop * slope_factor(side.capacity_slope_pct, houses.design_c, side.mode)
    return _STEP_KW * max(float(np.ceil(load_kw / per_kw / _STEP_KW - 1e-9)), 1)


def cycling_conditions(houses: Houses, mean: Conditions) -> Conditions:
    """The conditions nearest to `mean` in which a typical compressor cycles."""
    tried = mean._replace(t_amb_c=mean.t_amb_c + np.arange(-1500, 1501) / 10)
    duties = (
        side_load_kw(houses, side, tried, houses.resistance_c_per_kw)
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
    keenest_c = min(side.setpoints_c, key=lambda value: side.sign * value)
    worst = Conditions(harshest_c, sun_w_m2.mean() * (side.sign > 0), keenest_c)
    resistance = side.resistance_c_per_kw
    if resistance * steady_load_kw(side, worst, resistance) > -side.deadband_c:
        return None
    return (
        f"it is at {'most' if side.sign > 0 else 'least'} {harshest_c:.3g} °C outdoors, against a "
        f"setpoint of {keenest_c:g} °C for {side.mode}, so its units hardly run. Check the "
        "weather, the date and the house's mode."
    )
