"""What a controller expects of one input, from its forecast and its live value."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..signals import Signal

_MEMORY_S = 86_400


class Forecast:
    """The forecast, moved by the live value's departure from it, which fades over `fade_s`.

    If the forecast is only a stand-in, the mean of the last day's live values takes its place.
    """

    def __init__(self, signal: Signal, stand_in: bool, fade_s: float = np.inf) -> None:
        self._signal, self._stand_in, self._fade_s = signal, stand_in, fade_s
        self.live: float | None = None
        self._recent: deque[tuple[float, float]] = deque()

    def observe(self, time_s: float, value: float | None) -> None:
        """Note this step's input. None holds the last one."""
        if value is not None:
            self.live = value
        if self.live is not None and self._stand_in:
            self._recent.append((time_s, self.live))
            while self._recent[0][0] <= time_s - _MEMORY_S:
                self._recent.popleft()

    def departs(self, planned: float, tolerance: float) -> bool:
        return self.live is not None and abs(self.live - planned) > tolerance

    def ahead(self, start_s: float, step_s: float, count: int) -> Array:
        """The expected values from `start_s`, which is now."""
        usual = self._usual(start_s, step_s, count)
        if self.live is None:
            return usual
        return usual + (self.live - usual[0]) * np.exp(-step_s * np.arange(count) / self._fade_s)

    def sample(self, start_s: float, step_s: float, count: int) -> Array:
        """The values around the start of the run, for warming up and fitting."""
        usual = self._usual(start_s, step_s, count)
        return usual if self.live is None else usual + self.live - self._usual(0, step_s, 1)[0]

    def _usual(self, start_s: float, step_s: float, count: int) -> Array:
        if self._recent:
            return np.full(count, sum(value for _, value in self._recent) / len(self._recent))
        return self._signal.sample(start_s, step_s, count)


@dataclass(frozen=True)
class Ahead:
    """A forecast as a signal, for sampling from now."""

    forecast: Forecast

    def sample(self, start_s: float, step_s: float, count: int) -> Array:
        return self.forecast.ahead(start_s, step_s, count)
