"""Houses that differ a little, stepped many at a time."""

from collections.abc import Callable
from functools import cache, cached_property, partial
from operator import itemgetter
from typing import Any

import numpy as np

from ..basics import compiled
from ..basics.arrays import Array
from ..basics.randomness import Draws, Streams
from .keys import Houses
from .physics import Conditions, drives, heat_and_power, power_share, respond, steady_load_kw
from .sides import output_by_side, side_load_kw, sides_of

_BLOCK = 16_384  # units whose arrays fit the processor's cache together
_CYCLE_S = 1800.0  # of a variable unit below its least speed
_MOST_OF_A_CYCLE = 0.382  # in one interval. The golden section never repeats a place
_NO_UNITS = np.zeros(0)
_WORTH_A_KERNEL = 2000  # units, for their random numbers


class Fleet:
    """Each unit's parameters and state.

    `stage` is 0 when it is off, 1 when it runs, and 2 with backup heat. `nodes_c` `(nodes, units)`
    is the excess of its air and of any mass, as physics.py defines it. `size` scales its house's
    heat capacities. A variable or `auto` unit also has a `speed`: its share of its most heat while
    it runs, negative on the heating side of `auto`.

    Of so many `units`, it may hold only those at the positions `part`. Each then has the house and
    the random numbers that it has in the whole.
    """

    def __init__(
        self, houses: Houses, units: int, streams: Streams, part: Array | None = None
    ) -> None:
        self.houses, self.streams, self._whole = houses, streams, units
        self._part = slice(None) if part is None else part
        self.identity = houses, streams, units, part
        sigma = np.sqrt(np.log1p(houses.parameter_spread**2))
        normal = streams.generator("parameters").standard_normal((units, 3))[self._part]
        factors = np.exp(sigma * normal - sigma**2 / 2)  # lognormal, with mean 1
        self.resistance = houses.resistance_c_per_kw * factors[:, 0]
        self.size = factors[:, 1].copy()
        self.rated_kw = houses.rated_kw * factors[:, 2]
        self.rated_mw = self.rated_kw / 1000

        hours = houses.decision_s / 3600
        self.response = respond(houses, hours, self.resistance, self.size, self.rated_kw)
        self.noise_c = houses.noise_c * np.sqrt(hours)

        self.nodes_c = np.zeros((houses.nodes, len(normal)))
        self.stage = np.zeros(len(normal), dtype=np.intp)
        self.speed = np.ones(len(normal)) if houses.auto or houses.variable else None
        self.sides, self.interval = sides_of(houses), 0
        self._noise = Draws(streams.generator("noise"), partial(_draw, "standard_normal"), units)
        self._choices = Draws(streams.generator("choices"), partial(_draw, "random"), units)
        self.blocks = [slice(at, at + _BLOCK) for at in range(0, len(normal), _BLOCK)]
        self._responses = [self.response.each(itemgetter((..., block))) for block in self.blocks]

    @property
    def excess_c(self) -> Array:
        return self.nodes_c[0]

    def steady_kw(self, now: Conditions) -> Array:
        """Each unit's mean power at single speed, if the conditions lasted."""
        drawn_kw: Any = 0.0
        for side in self.sides:
            load_kw = side_load_kw(self.houses, side, now, self.resistance)
            rated_kw = self.rated_kw * (side.rated_kw / self.houses.rated_kw)
            for heat, power in np.moveaxis(np.diff(heat_and_power(side, now.t_amb_c)), -1, 0):
                duty = np.clip(load_kw / np.maximum(heat * rated_kw, 1e-12), 0, 1)
                drawn_kw = drawn_kw + duty * power * rated_kw
                load_kw = load_kw - duty * heat * rated_kw
        return drawn_kw

    def scatter(self, now: Conditions) -> None:
        """Spread the units over their cycles, near the steady state."""
        houses = self.houses
        side = self.sides[-1 if steady_load_kw(houses, now, houses.resistance_c_per_kw) > 0 else 0]
        place, phase = self.streams.generator("start").random((self._whole, 2))[self._part].T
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

    def lots(self) -> Array:
        """A uniform random number for each unit and this interval, the same under any control.

        A variable unit's goes round once in each of its cycles, so that it runs in one stretch.
        """
        if self.houses.variable:
            turned = self.interval * min(self.houses.decision_s / _CYCLE_S, _MOST_OF_A_CYCLE)
            place = self._place_in_cycle + turned % 1
            return place - (place >= 1)
        return self._choices.at(self.interval)[self._part]

    @cached_property
    def _place_in_cycle(self) -> Array:
        return self.streams.spread("cycles", self._whole)[self._part]

    def output(self, table: Array, stage: Array | int, speed: Array | None) -> Array:
        """Each unit's heat and power for each kW of its rating, from `output_by_side`."""
        if speed is None:
            return table[..., 0].take(stage, axis=1)
        own = table.reshape(2, -1).take(2 * stage + (speed > 0) if self.houses.auto else stage, 1)
        if self.houses.variable:
            own[0] *= (share := np.abs(speed))
            own[1] *= power_share(self.houses, share)
        return own

    def step(self, stage: Array, now: Conditions, speed: Array | None = None) -> None:
        """Run each unit at its `stage` and any `speed` for one interval.

        `power` is then each stage's per kW on the first side, and `own_power` each unit's, if they
        have a speed.
        """
        table = output_by_side(self.sides, now.t_amb_c)
        heat, self.power = table[..., 0]
        own_heat = self.own_power = _NO_UNITS
        if speed is not None:
            own_heat, self.own_power = self.output(table, stage, speed)
        move = self._move_compiled if compiled.use_for(1, len(stage)) else self._move
        move(stage, now, heat, own_heat, self._noise.at(self.interval)[self._part])
        self.stage, self.speed = stage, speed
        self.interval += 1

    def _move(self, stage: Array, now: Conditions, heat: Array, own: Array, noise: Array) -> None:
        for block, response in zip(self.blocks, self._responses, strict=True):
            after = response.idle_c(self.houses, now)
            after -= response.per_rating * (own[block] if len(own) else heat.take(stage[block]))
            for node, excess_c in enumerate(self.nodes_c[:, block]):
                after += response.kept[:, node] * excess_c
            after[0] += noise[block] * self.noise_c
            self.nodes_c[:, block] = after

    def _move_compiled(
        self, stage: Array, now: Conditions, heat: Array, own_heat: Array, noise: Array
    ) -> None:
        from ..kernels.fleet import step

        outdoors_c, gain_kw, sun_kw, move_c = map(float, drives(self.houses, now))
        own, driven = self.response, (outdoors_c, gain_kw, sun_kw, move_c)
        houses = own.kept, own.per_gain_kw, own.per_sun_kw, self.resistance, self.rated_kw
        step(self.nodes_c, stage, noise, self.noise_c, heat, own_heat, driven, *houses)


def _draw(method: str, generator: np.random.Generator, units: int) -> Array:
    """The same numbers, with the kernels or without."""
    if units >= _WORTH_A_KERNEL and compiled.in_use() and (draws := _draw_kernels(method)):
        return draws(generator, method, units)
    return getattr(generator, method)(units)


@cache
def _draw_kernels(method: str) -> Callable[[np.random.Generator, str, int], Array] | None:
    try:
        from ..kernels import draws
    except (ImportError, AttributeError):  # numba's tables of the ziggurat are private
        return None
    return draws.draw if draws.agrees_with_numpy(method) else None
