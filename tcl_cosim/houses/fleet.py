"""Houses that differ a little, stepped many at a time."""

from collections.abc import Callable
from functools import cache, partial
from operator import itemgetter

import numpy as np

from ..basics import compiled
from ..basics.arrays import Array
from ..basics.randomness import Draws, Streams
from .keys import Houses
from .physics import Conditions, drives, heat_and_power, respond, steady_load_kw

_BLOCK = 16_384  # units whose arrays fit the processor's cache together
_WORTH_A_KERNEL = 2000  # units, for their random numbers


class Fleet:
    """Each unit's parameters and state.

    `stage` is 0 when it is off, 1 when it runs, and 2 with backup heat. `nodes_c` `(nodes, units)`
    is the excess of its air and of any mass, as physics.py defines it. `size` scales its house's
    heat capacities.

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
        self.interval = 0
        self._noise = Draws(streams.generator("noise"), partial(_draw, "standard_normal"), units)
        self._choices = Draws(streams.generator("choices"), partial(_draw, "random"), units)
        self.blocks = [slice(at, at + _BLOCK) for at in range(0, len(normal), _BLOCK)]
        self._responses = [self.response.each(itemgetter((..., block))) for block in self.blocks]

    @property
    def excess_c(self) -> Array:
        return self.nodes_c[0]

    def steady_kw(self, now: Conditions) -> Array:
        """Each unit's mean power, if the conditions lasted."""
        load_kw = steady_load_kw(self.houses, now, self.resistance)
        rated_kw, drawn_kw = self.rated_kw, np.zeros(load_kw.shape)
        steps = np.diff(heat_and_power(self.houses, now.t_amb_c))
        for heat, power in np.moveaxis(steps, -1, 0):
            duty = np.clip(load_kw / np.maximum(heat * rated_kw, 1e-12), 0, 1)
            drawn_kw += duty * power * rated_kw
            load_kw = load_kw - duty * heat * rated_kw
        return drawn_kw

    def scatter(self, now: Conditions) -> None:
        """Spread the units over their cycles, near the steady state."""
        houses = self.houses
        place, phase = self.streams.generator("start").random((self._whole, 2))[self._part].T
        load_kw = steady_load_kw(houses, now, self.resistance)
        most_kw = heat_and_power(houses, now.t_amb_c)[0, -1] * self.rated_kw
        reach_c = (load_kw - most_kw) * self.resistance, load_kw * self.resistance
        self.nodes_c[:] = np.clip((2 * place - 1) * houses.deadband_c, *reach_c)
        if houses.nodes == 2:
            sun_kw = houses.sign * houses.solar_aperture_m2 * now.sun_w_m2 / 1000
            coupling = houses.mass_coupling_kw_per_c * self.size
            self.nodes_c[1] = np.clip(0, *reach_c) + sun_kw / coupling
        self.stage = (phase * most_kw < load_kw).astype(np.intp)

    def lots(self) -> Array:
        """A uniform random number for each unit and this interval, the same under any control."""
        return self._choices.at(self.interval)[self._part]

    def step(self, stage: Array, now: Conditions) -> None:
        """Run each unit at its `stage` for one interval. `power` is then each stage's per kW."""
        heat, self.power = heat_and_power(self.houses, now.t_amb_c)
        move = self._move_compiled if compiled.use_for(1, len(stage)) else self._move
        move(stage, now, heat, self._noise.at(self.interval)[self._part])
        self.stage = stage
        self.interval += 1

    def _move(self, stage: Array, now: Conditions, heat: Array, noise: Array) -> None:
        for block, response in zip(self.blocks, self._responses, strict=True):
            after = response.idle_c(self.houses, now)
            after -= response.per_rating * heat.take(stage[block])
            for node, excess_c in enumerate(self.nodes_c[:, block]):
                after += response.kept[:, node] * excess_c
            after[0] += noise[block] * self.noise_c
            self.nodes_c[:, block] = after

    def _move_compiled(self, stage: Array, now: Conditions, heat: Array, noise: Array) -> None:
        from ..kernels.fleet import step

        outdoors_c, gain_kw, sun_kw, move_c = map(float, drives(self.houses, now))
        own, driven = self.response, (outdoors_c, gain_kw, sun_kw, move_c)
        houses = own.kept, own.per_gain_kw, own.per_sun_kw, self.resistance, self.rated_kw
        step(self.nodes_c, stage, noise, self.noise_c, heat, driven, *houses)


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
