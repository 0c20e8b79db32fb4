"""An ensemble's weather, sun and price: what happens, and what a controller expects."""

from typing import NamedTuple

import numpy as np

from ...common.arrays import Array
from ...common.clock import DAY_S
from ...common.copying import PartlyShared
from ...common.signals import Computed, Constant, Stepwise
from ..devices.conditions import Conditions, Surroundings
from .forecast import Forecast
from .setup import Setup

_FADE_S = {"weather": np.inf, "sun": 7200.0, "price": 7200.0}
_TEMPERATURE_TOLERANCE_C = 0.5
_SUN_TOLERANCE_W_M2 = 100.0
_PRICE_TOLERANCE = 0.05
_LOW_PRICE = 1 / 3  # of a plan's mean price. A lower price is given the tolerance of this one
_BLOCK = 288  # intervals that are sampled at once
_CONDITIONS = len(Conditions._fields)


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


class Inputs(PartlyShared):
    """An ensemble's inputs by the number of the decision interval. `forecasts` go by name."""

    shared = "_setup", "_signals", "_errors_at_plan", "_low_price", "_rows"

    def __init__(self, setup: Setup, step_s: float) -> None:
        self._setup, self._signals, series = setup, dict(setup.signals), dict(setup.forecast_series)
        self.interval_s = setup.history.interval_s if setup.history else setup.device.decision_s
        if step_s > setup.device.decision_s:  # it sees the prices that the bill is made from
            self._signals["price"] = Stepwise(setup.signals["price"], step_s)
            if "price" in series:
                series["price"] = series["price"].stepwise(step_s)
        # For the sun, a clear day is a better guess than the last day's mean.
        made_up = setup.stand_ins - {"sun"}
        self.forecasts = {
            name: Forecast(self._signals[name], name in made_up, fade_s, series.get(name))
            for name, fade_s in _FADE_S.items()
        }
        self._errors_at_plan, self._block = np.full(3, np.nan), -1
        self._low_price, self._told = 0.0, -1

    @property
    def live(self) -> dict[str, float]:
        """The values that other simulators have sent."""
        return {name: f.live for name, f in self.forecasts.items() if f.live is not None}

    def before(self) -> Surroundings:
        """The warm-up's inputs. The aggregate model looks past the start, so it gets forecasts."""
        setup, signals = self._setup, dict(self._signals)
        if setup.device.model != "thermal":
            signals["sun"] = setup.expected("sun")
        if setup.device.model != "thermal" or "weather" in self.live:
            signals["weather"] = self.forecasts["weather"]
        return setup.surroundings(signals)

    def now(self, interval: int) -> Present:
        """What happens in this interval. A live value replaces its series."""
        block, at = divmod(interval, _BLOCK)
        if block != self._block:
            self._rows, self._block = self._sampled(block), block
        row, (weather, sun, price) = self._rows[at].tolist(), self.forecasts.values()
        seen = Present(interval, Conditions._make(row[:_CONDITIONS]), *row[_CONDITIONS:])
        if weather.live is sun.live is price.live is None:
            return seen
        now, live = seen.conditions, self.live
        sun_w_m2 = max(live.get("sun", now.sun_w_m2), 0)
        now = now._replace(t_amb_c=live.get("weather", now.t_amb_c), sun_w_m2=sun_w_m2)
        return seen._replace(conditions=now, price_per_mwh=live.get("price", seen.price_per_mwh))

    def coming_t_amb_c(self) -> Array | None:
        """The weather that `now` has sampled ahead. None if it was given before, or is live."""
        told, self._told = self._told, self._block
        if told == self._block or "weather" in self.live:
            return None
        return Conditions._make(self._rows.T[:_CONDITIONS]).t_amb_c.copy()

    def true_conditions(self, first: int, count: int) -> Array:
        """`(fields, count)`: the conditions that `now` gives from interval `first`, if not live."""
        around, step_s = self._setup.surroundings(self._signals), self.interval_s
        blocks = range(first // _BLOCK, (first + count - 1) // _BLOCK + 1)
        sampled = np.hstack([around.sample(k * _BLOCK * step_s, step_s, _BLOCK) for k in blocks])
        return sampled[:, first % _BLOCK :][:, :count]

    def _sampled(self, block: int) -> Array:
        """For each interval of a block, the numbers of its `Present` if nothing is live."""
        setup, grid = self._setup, (block * _BLOCK * self.interval_s, self.interval_s, _BLOCK)
        others = (
            self._signals["price"].sample(*grid),
            (setup.cap_mw or Constant(np.inf)).sample(*grid),
            (setup.target_mw or Constant(np.nan)).sample(*grid),
            setup.target_mw.variance(*grid) if setup.target_mw else np.zeros(_BLOCK),
        )
        return np.column_stack([*self.true_conditions(block * _BLOCK, _BLOCK), *others])

    def ahead(self, interval: int, count: int) -> tuple[Conditions, Array]:
        """The conditions and prices of `count` intervals, as forecast for a plan made now."""
        self._errors_at_plan = self._errors(interval)
        expected = {name: Computed(forecast.ahead) for name, forecast in self.forecasts.items()}
        grid = interval * self.interval_s, self.interval_s, count
        price = expected["price"].sample(*grid)
        self._low_price = _LOW_PRICE * np.abs(price).mean()
        return self._setup.surroundings(expected).sample(*grid), price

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

    def departed(self, interval: int, ahead: Conditions, prices: Array, at: int) -> bool:
        """Whether this interval, a plan's step `at`, differs so much that it needs a new plan."""
        if interruptions := self._setup.interruptions:  # plans know nothing of an outage
            was, now_dead = (
                interruptions.at(k * self.interval_s) for k in (interval - 1, interval)
            )
            if interval and (was & ~now_dead).any():
                return True
        if not (self._setup.forecast_series or self.live):
            return False
        (_, now, true_price, *_), planned, price = self.now(interval), ahead.at(at), prices[at]
        tolerances = (
            _TEMPERATURE_TOLERANCE_C,
            _SUN_TOLERANCE_W_M2 if self._setup.device.feels_sun else np.inf,
            _PRICE_TOLERANCE * max(abs(true_price), self._low_price),
        )
        off = [now.t_amb_c - planned.t_amb_c, now.sun_w_m2 - planned.sun_w_m2, true_price - price]
        if all(abs(by) <= tolerance for by, tolerance in zip(off, tolerances, strict=True)):
            return False
        # A forecast's error that only lasts longer than expected is no news.
        news = np.abs(self._errors(interval) - self._errors_at_plan)
        return bool((np.fmin(np.abs(off), news) > tolerances).any())

    def _errors(self, interval: int) -> Array:
        grid = interval * self.interval_s, self.interval_s
        return np.array([forecast.error(*grid) for forecast in self.forecasts.values()])
