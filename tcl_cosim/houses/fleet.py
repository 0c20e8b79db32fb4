"""Air conditioners that follow equation (24), many at a time."""

import numpy as np

from ..arrays import Array
from .keys import Houses
from .randomness import PerInterval, Streams


class Fleet:
    """Each unit's parameters, its temperature less the setpoint, and whether it runs."""

    def __init__(self, houses: Houses, units: int, streams: Streams) -> None:
        self.houses = houses
        self._streams = streams
        sigma = np.sqrt(np.log1p(houses.parameter_spread**2))
        normal = streams.generator("parameters").standard_normal((units, 3))
        factors = np.exp(sigma * normal - sigma**2 / 2)  # lognormal, with mean 1
        self.resistance = houses.resistance_c_per_kw * factors[:, 0]
        self.capacitance = houses.capacitance_kwh_per_c * factors[:, 1]
        self.rated_kw = houses.rated_kw * factors[:, 2]

        hours = houses.decision_s / 3600
        self.leak = -np.expm1(-hours / (self.resistance * self.capacitance))  # 1 − ϱ
        self.cooling_c = self.leak * houses.cop * self.resistance * self.rated_kw
        self.noise_c = houses.noise_c * np.sqrt(hours)

        self.excess_c = np.zeros(units)
        self.on = np.zeros(units, dtype=bool)
        self._interval = 0
        self._noise = PerInterval(streams.generator("noise"))
        self._choices = PerInterval(streams.generator("choices"))

    def duty(self, t_amb_c: float) -> Array:
        """The share of time each unit must run to hold its setpoint."""
        lift = t_amb_c - self.houses.setpoint_c
        return np.clip(lift * self.leak / self.cooling_c, 0, 1)

    def scatter(self, t_amb_c: float) -> None:
        """Spread the units over their cycles, near the steady state for `t_amb_c`."""
        place, phase = self._streams.generator("start").random((len(self.on), 2)).T
        lift = t_amb_c - self.houses.setpoint_c
        cycling = (2 * place - 1) * self.houses.deadband_c
        self.excess_c = np.clip(cycling, lift - self.cooling_c / self.leak, lift)
        self.on = phase < self.duty(t_amb_c)

    def draw(self, chance_on: Array) -> Array:
        """Each unit's choice for the coming interval."""
        return self._choices.at(self._interval).random(len(self.on)) < chance_on

    def step(self, on: Array, t_amb_c: float) -> None:
        """Equation (24), over one decision interval."""
        change = self._noise.at(self._interval).standard_normal(len(on))
        change *= self.noise_c
        change += self.leak * (t_amb_c - self.houses.setpoint_c - self.excess_c)
        change -= self.cooling_c * on
        self.excess_c += change
        self.on = on
        self._interval += 1
