"""An ensemble's weather, sun and price: what happens, and what a controller is told of it."""

from typing import NamedTuple

import numpy as np

from ..basics.arrays import Array
from ..houses.physics import Conditions, Surroundings
from ..timeline.clock import DAY_S
from ..timeline.signals import Computed, Constant, Stepwise
from .forecast import Forecast
from .setup import Setup

_FADE_S = {"weather": np.inf, "sun": 7200.0, "price": 7200.0}
_TEMPERATURE_TOLERANCE_C = 0.5
_SUN_TOLERANCE_W_M2 = 100.0
_PRICE_TOLERANCE = 0.05
_LOW_PRICE = 1 / 3  # of a plan's mean price. A lower price is given the tolerance of this one
_BLOCK = 288  # intervals that are sampled at once


class Present(NamedTuple):
    """What holds in decision interval number `interval`, with the scheduled cap and target.

    The target is its mean over the interval, about which it varies by `target_variance_mw2`.
    """

    interval: int
    conditions: Conditions
    price_per_mwh: float
    cap_mw: float
    target_mw: float
    target_variance_mw2: float


class Inputs:
    """Time goes by the number of the decision interval. `forecasts` go by the signals' names."""

    def __init__(self, setup: Setup, step_s: float) -> None:
        self._setup, self._signals, outlooks = setup, dict(setup.signals), dict(setup.outlooks)
        self.interval_s = setup.history.interval_s if setup.history else setup.houses.decision_s
        if step_s > setup.houses.decision_s:  # it sees the prices that the bill is made from
            self._signals["price"] = Stepwise(setup.signals["price"], step_s)
            if "price" in outlooks:
                outlooks["price"] = outlooks["price"].stepwise(step_s)
        made_up = setup.stand_ins - {
            "sun"
        }  # a clear day is a better guess than the last day's mean
        self.forecasts = {
            name: Forecast(self._signals[name], name in made_up, fade_s, outlooks.get(name))
            for name, fade_s in _FADE_S.items()
        }
        self._errors_at_plan, self._block = np.full(3, np.nan), -1
        self._low_price = 0.0

    @property
    def live(self) -> dict[str, float]:
        """The values that other simulators have sent."""
        return {name: f.live for name, f in self.forecasts.items() if f.live is not None}

    def before(self) -> Surroundings:
        """For the warm-up. The aggregate model looks past the start, so it gets the forecasts."""
        setup, signals = self._setup, dict(self._signals)
        if setup.houses.model != "thermal":
            signals["sun"] = setup.expected("sun")
        if setup.houses.model != "thermal" or "weather" in self.live:
            signals["weather"] = self.forecasts["weather"]
        return setup.surroundings(signals)

    def now(self, interval: int) -> Present:
        """What happens in this interval. A live value replaces its series."""
        block, at = divmod(interval, _BLOCK)
        if block != self._block:
            grid = block * _BLOCK * self.interval_s, self.interval_s, _BLOCK
            self._conditions = self._setup.surroundings(self._signals).sample(*grid)
            self._price, self._block = self._signals["price"].sample(*grid), block
            target = self._setup.target_mw
            self._target_mw = (target or Constant(np.nan)).sample(*grid)
            self._variance_mw2 = target.variance(*grid) if target else np.zeros(_BLOCK)
            self._cap_mw = (self._setup.cap_mw or Constant(np.inf)).sample(*grid)
        now, live = self._conditions.at(at), self.live
        if live:
            sun_w_m2 = max(live.get("sun", now.sun_w_m2), 0)
            now = now._replace(t_amb_c=live.get("weather", now.t_amb_c), sun_w_m2=sun_w_m2)
        price = live.get("price", self._price[at])
        scheduled = self._cap_mw[at], self._target_mw[at], self._variance_mw2[at]
        return Present(interval, now, price, *scheduled)

    def ahead(self, interval: int, count: int) -> tuple[Conditions, Array]:
        """The conditions and prices of `count` intervals, as forecast for a plan made now."""
        self._errors_at_plan = self._errors(interval)
        told = {name: Computed(forecast.ahead) for name, forecast in self.forecasts.items()}
        grid = interval * self.interval_s, self.interval_s, count
        price = told["price"].sample(*grid)
        self._low_price = _LOW_PRICE * np.abs(price).mean()
        return self._setup.surroundings(told).sample(*grid), price

    def day_after(self, end_s: float, step_s: float) -> tuple[Conditions, Array]:
        """The conditions and prices of the day that would follow a run of such days.

        That is the run's last 24 hours again. After a shorter run, it is the hours that do follow.
        """
        whole, signals = end_s >= DAY_S, dict(self._signals)
        for name in self.live:
            forecast = self.forecasts[name]
            signals[name] = forecast.last_day if whole else Computed(forecast.ahead)
        grid = end_s - DAY_S * whole, step_s, round(DAY_S / step_s)
        return self._setup.surroundings(signals).sample(*grid), signals["price"].sample(*grid)

    def departed(self, interval: int, planned: Conditions, price: float) -> bool:
        """Whether this interval differs so much from the last plan's that it needs a new one."""
        if not (self._setup.outlooks or self.live):
            return False
        _, now, true_price, *_ = self.now(interval)
        tolerances = (
            _TEMPERATURE_TOLERANCE_C,
            _SUN_TOLERANCE_W_M2 if self._setup.houses.solar_aperture_m2 else np.inf,
            _PRICE_TOLERANCE * max(abs(true_price), self._low_price),
        )
        off = [now.t_amb_c - planned.t_amb_c, now.sun_w_m2 - planned.sun_w_m2, true_price - price]
        # A forecast's error that only lasts longer than expected is no news.
        news = np.abs(self._errors(interval) - self._errors_at_plan)
        return bool((np.fmin(np.abs(off), news) > tolerances).any())

    def _errors(self, interval: int) -> Array:
        grid = interval * self.interval_s, self.interval_s
        return np.array([forecast.error(*grid) for forecast in self.forecasts.values()])
