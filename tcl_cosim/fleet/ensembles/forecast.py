"""Forecasts of the weather, sun, price and load, and their errors.

docs/uncertainty.md has the method.
"""

from collections import deque
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...common.arrays import Array
from ...common.clock import DAY_S
from ...common.copying import Shared
from ...common.randomness import Streams
from ...common.signals import Computed, Held, Interpolated, Signal, Stepwise, edges

_MEMORY_STEP_S = 900.0
_MEMORY_S = 86_400


@dataclass(frozen=True)
class ForecastSeries(Shared):
    """A series' `truth`, and a `forecast` that was made at the start of the run.

    Errors fade over `fade_s`. They are added, or with a `floor` they are shares of the value, and
    are judged as if it were at least that. With no `sd`, those of the last day stand in for it.
    """

    truth: Signal
    forecast: Signal
    sd: float | None
    fade_s: float
    floor: float | None = None

    @cached_property
    def expected(self) -> Signal:
        """The truth before the start of the run, and the forecast from then on."""

        def spliced(*grid: Any) -> Array:
            past = edges(*grid)[:-1] < 0
            return np.where(past, self.truth.sample(*grid), self.forecast.sample(*grid))

        return Computed(spliced)

    def stepwise(self, step_s: float) -> "ForecastSeries":
        return replace(
            self, truth=Stepwise(self.truth, step_s), forecast=Stepwise(self.forecast, step_s)
        )

    def _errors(self, start_s: float, step_s: float, count: int) -> Array:
        forecast = self.forecast.sample(start_s, step_s, count)
        errors = self.truth.sample(start_s, step_s, count) - forecast
        return errors if self.floor is None else errors / np.maximum(np.abs(forecast), self.floor)

    def seen_at(self, now_s: float, step_s: float) -> Signal:
        """The forecast, moved by its error in the step from `now_s`. Later truth plays no part."""
        (error,) = self._errors(now_s, step_s, 1)

        def fading(*grid: Any) -> Array:
            return error * np.exp(-np.maximum(edges(*grid)[:-1] - now_s, 0) / self.fade_s)

        return with_error(self.forecast, Computed(fading), self.floor is not None)

    def error_sd(self, now_s: float, step_s: float, lead_s: Array) -> Array:
        """Standard deviation of the forecast error at each lead time: sd·√(1 − exp(−2·lead/fade)).

        With a `floor`, it is a share of the value.
        """
        if (sd := self.sd) is None:
            count = int(min(now_s, DAY_S) // _MEMORY_STEP_S)
            seen = [self._errors(now_s, step_s, 1)]
            if count:
                seen.append(self._errors(now_s - count * _MEMORY_STEP_S, _MEMORY_STEP_S, count))
            sd = float(np.sqrt(np.mean(np.concatenate(seen) ** 2)))
        return sd * np.sqrt(-np.expm1(-2 * lead_s / self.fade_s))


def with_error(signal: Signal, error: Signal, relative: bool) -> Signal:
    """A signal with an `error`, which is added, or if `relative` it is a share of the value."""
    if relative:
        return Computed(lambda *grid: signal.sample(*grid) * np.maximum(1 + error.sample(*grid), 0))
    return Computed(lambda *grid: signal.sample(*grid) + error.sample(*grid))


class RandomError:
    """An Ornstein–Uhlenbeck process that is 0 until the start, drawn at each hour of the clock.

    Drawn at every step, it would be jagged, and a plan would chase the noise in a price.
    """

    def __init__(
        self, streams: Streams, sd: float, fade_s: float, past_hour_s: float, interpolated: bool
    ) -> None:
        self._streams, self._sd, self._interpolated = streams, sd, interpolated
        self._knot_s = min(fade_s, 3600.0)
        self._first_s, self._kept = -(past_hour_s % self._knot_s), np.exp(-self._knot_s / fade_s)
        self._until_s = -np.inf

    def sample(self, start_s: float, step_s: float, count: int) -> Array:
        if (end_s := max(start_s + step_s * count, 0)) > self._until_s:
            self._draw(int((2 * end_s + DAY_S) / self._knot_s))
        return self._signal.sample(start_s, step_s, count)

    def _draw(self, count: int) -> None:
        """Draw `count` values. They begin as fewer would, so a run's length changes nothing."""
        fresh = self._streams.generator("forecast error").standard_normal(count)
        errors = np.append(0, self._sd * np.sqrt(1 - self._kept**2) * fresh)
        for k in range(count):
            errors[k + 1] += self._kept * errors[k]
        times_s = np.maximum(edges(self._first_s, self._knot_s, count), 0)
        self._signal: Signal = Held(times_s, errors)
        if self._interpolated:
            self._signal = Interpolated(times_s, errors, self._knot_s)
        self._until_s = times_s[-1]


class Forecast:
    """What a controller expects of one input.

    It is the forecast, moved by the live value's departure from it, which fades over `fade_s`.
    If the forecast is only a stand-in, the mean of the last day's live values takes its place.
    With a `series`, its truth is what happens until a live value comes.
    """

    def __init__(
        self,
        signal: Signal,
        stand_in: bool,
        fade_s: float = np.inf,
        series: ForecastSeries | None = None,
    ) -> None:
        self._signal, self._stand_in, self._fade_s = signal, stand_in, fade_s
        if series:
            self._signal, self._fade_s = series.expected, series.fade_s
        self.series = series
        self.live: float | None = None
        self._recent: deque[tuple[float, float]] = deque()

    def __deepcopy__(self, memo: dict[int, Any]) -> "Forecast":
        twin = copy(self)
        vars(twin)["_recent"] = self._recent.copy()
        return twin

    def observe(self, time_s: float, value: float | None) -> None:
        """Take this step's live value from another simulator. None keeps the last one."""
        if value is not None:
            self.live = value
        if self.live is not None:
            self._recent.append((time_s, self.live))
            while self._recent[0][0] <= time_s - _MEMORY_S:
                self._recent.popleft()

    @property
    def last_day(self) -> Signal:
        """The live values of the last 24 hours."""
        return Held(*np.transpose(self._recent))

    def error(self, start_s: float, step_s: float) -> float:
        """How far the series' truth is from its forecast, or NaN if that truth is not in use."""
        if self.live is not None or not self.series:
            return np.nan
        grid = start_s, step_s, 1
        return float((self.series.truth.sample(*grid) - self.series.forecast.sample(*grid))[0])

    def error_sd(self, start_s: float, step_s: float, lead_s: Array) -> Array:
        """Standard deviation of the error in each interval from now, if forecast `lead_s` ahead."""
        if not self.series:
            return np.zeros(len(lead_s))
        sd = self.series.error_sd(start_s, step_s, lead_s)
        return sd if self.series.floor is None else sd * self.ahead(start_s, step_s, len(sd))

    def ahead(self, start_s: float, step_s: float, count: int) -> Array:
        """The expected values from `start_s`, which is now."""
        if self.series and self.live is None:
            return self.series.seen_at(start_s, step_s).sample(start_s, step_s, count)
        usual = self._usual(start_s, step_s, count)
        if self.live is None:
            return usual
        return usual + (self.live - usual[0]) * np.exp(-step_s * np.arange(count) / self._fade_s)

    def sample(self, start_s: float, step_s: float, count: int) -> Array:
        """The values around the start of the run, for warming up and fitting."""
        usual = self._usual(start_s, step_s, count)
        return usual if self.live is None else usual + self.live - self._usual(0, step_s, 1)[0]

    def _usual(self, start_s: float, step_s: float, count: int) -> Array:
        if self._recent and self._stand_in:
            return np.full(count, sum(value for _, value in self._recent) / len(self._recent))
        return self._signal.sample(start_s, step_s, count)
