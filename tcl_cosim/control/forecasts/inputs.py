"""An ensemble's three inputs, and when they have departed from its plan."""

import numpy as np

from ...basics.arrays import Array
from ...houses.physics import Conditions, Surroundings
from ...timeline.signals import Stepwise
from ..setup import Setup
from .forecast import Ahead, Forecast

_FADE_S = 7200.0
_TEMPERATURE_TOLERANCE_C = 0.5
_SUN_TOLERANCE_W_M2 = 100.0
_PRICE_TOLERANCE = 0.05


class Inputs:
    """An `interval` is its start and its length."""

    def __init__(self, setup: Setup, step_s: float) -> None:
        price, outlooks, made_up = setup.price, dict(setup.outlooks), setup.stand_ins
        if step_s > setup.houses.decision_s:  # it sees the prices that the bill is made from
            price = Stepwise(price, step_s)
            if "price" in outlooks:
                outlooks["price"] = outlooks["price"].stepwise(step_s)
        self.weather = Forecast(
            setup.weather, "weather" in made_up, np.inf, outlooks.get("weather")
        )
        self.sun = Forecast(setup.sun, False, _FADE_S, outlooks.get("sun"))
        self.price = Forecast(price, "price" in made_up, _FADE_S, outlooks.get("price"))
        self._setup, self._all = setup, (self.weather, self.sun, self.price)
        self._errors_at_plan = np.full(3, np.nan)

    @property
    def live_without_forecast(self) -> bool:
        return any(getattr(self, name).live is not None for name in self._setup.stand_ins)

    def before(self) -> Surroundings:
        """For the warm-up. The aggregate model looks past the start, so it gets the forecasts."""
        setup = self._setup
        if setup.houses.model != "thermal":
            return Surroundings(self.weather, setup.expected("sun"), setup.setpoint)
        weather = setup.weather if self.weather.live is None else self.weather
        return Surroundings(weather, setup.sun, setup.setpoint)

    def ahead(self, start_s: float, interval_s: float, count: int) -> tuple[Conditions, Array]:
        """The conditions and the prices for a plan that is made now."""
        self._errors_at_plan = self._errors(start_s, interval_s)
        around = Surroundings(Ahead(self.weather), Ahead(self.sun), self._setup.setpoint)
        grid = start_s, interval_s, count
        return around.sample(*grid), self.price.ahead(*grid)

    def now(self, planned: Conditions, price: float, *interval: float) -> tuple[Conditions, float]:
        """What happens, given what the plan has."""
        seen = (forecast.now(*interval) for forecast in self._all)
        pairs = zip(seen, (planned.t_amb_c, planned.sun_w_m2, price), strict=True)
        t_amb_c, sun_w_m2, price = (plan if value is None else value for value, plan in pairs)
        return planned._replace(t_amb_c=t_amb_c, sun_w_m2=max(sun_w_m2, 0)), price

    def depart(self, planned: Conditions, price: float, *interval: float) -> bool:
        now, true_price = self.now(planned, price, *interval)
        if (now, true_price) == (planned, price):
            return False
        tolerances = (
            _TEMPERATURE_TOLERANCE_C,
            _SUN_TOLERANCE_W_M2 if self._setup.houses.solar_aperture_m2 else np.inf,
            max(_PRICE_TOLERANCE * abs(true_price), 1.0),
        )
        off = np.abs([now.t_amb_c - planned.t_amb_c, now.sun_w_m2 - planned.sun_w_m2])
        # A forecast's error that only lasts longer than expected is no news.
        news = np.abs(self._errors(*interval) - self._errors_at_plan)
        return bool((np.fmin(np.append(off, abs(true_price - price)), news) > tolerances).any())

    def _errors(self, *interval: float) -> Array:
        return np.array([forecast.error(*interval) for forecast in self._all])
