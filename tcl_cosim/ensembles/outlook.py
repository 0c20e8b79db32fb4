"""An input whose forecast differs from what happens. docs/uncertainty.md has the method."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..basics.arrays import Array
from ..basics.randomness import Streams
from ..timeline.clock import DAY_S
from ..timeline.signals import Computed, Held, Interpolated, Signal, Stepwise, edges

_MEMORY_STEP_S = 900.0


@dataclass(frozen=True)
class Outlook:
    """`told` is the forecast from the start of the run, and its errors fade over `fade_s`.

    Errors are added, or with a `floor` they are shares of the value, and are judged as if it were
    at least that. With no `sd`, those seen in the last day stand in for it.
    """

    truth: Signal
    told: Signal
    sd: float | None
    fade_s: float
    floor: float | None = None

    @cached_property
    def expected(self) -> Signal:
        """The truth before the start of the run, and the forecast from then on."""

        def spliced(*grid: Any) -> Array:
            past = edges(*grid)[:-1] < 0
            return np.where(past, self.truth.sample(*grid), self.told.sample(*grid))

        return Computed(spliced)

    def stepwise(self, step_s: float) -> "Outlook":
        return replace(self, truth=Stepwise(self.truth, step_s), told=Stepwise(self.told, step_s))

    def _errors(self, start_s: float, step_s: float, count: int) -> Array:
        truth, told = (signal.sample(start_s, step_s, count) for signal in (self.truth, self.told))
        return (truth - told) / (1 if self.floor is None else np.maximum(np.abs(told), self.floor))

    def seen_at(self, now_s: float, step_s: float) -> Signal:
        """The forecast, moved by its error in the step from `now_s`. Later truth plays no part."""
        (error,) = self._errors(now_s, step_s, 1)

        def fading(*grid: Any) -> Array:
            return error * np.exp(-np.maximum(edges(*grid)[:-1] - now_s, 0) / self.fade_s)

        return with_error(self.told, Computed(fading), self.floor is not None)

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
    """The `error` is added, or if `relative` it is a share of the value."""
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
