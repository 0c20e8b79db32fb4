"""What a controller expects of one input, from its forecast and its live value."""

from collections import deque

import numpy as np

from ..basics.arrays import Array
from ..timeline.signals import Held, Signal
from .outlook import Outlook

_MEMORY_S = 86_400


class Forecast:
    """The forecast, moved by the live value's departure from it, which fades over `fade_s`.

    If the forecast is only a stand-in, the mean of the last day's live values takes its place.
    With an `outlook`, its truth is what happens until a live value comes.
    """

    def __init__(
        self, signal: Signal, stand_in: bool, fade_s: float = np.inf, outlook: Outlook | None = None
    ) -> None:
        self._signal, self._stand_in, self._fade_s = signal, stand_in, fade_s
        if outlook:
            self._signal, self._fade_s = outlook.expected, outlook.fade_s
        self.outlook = outlook
        self.live: float | None = None
        self._recent: deque[tuple[float, float]] = deque()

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
        """How far the outlook's truth is from its forecast, or NaN if that truth is not in use."""
        if self.live is not None or not self.outlook:
            return np.nan
        grid = start_s, step_s, 1
        return float((self.outlook.truth.sample(*grid) - self.outlook.told.sample(*grid))[0])

    def error_sd(self, start_s: float, step_s: float, lead_s: Array) -> Array:
        """Standard deviation of the error in each interval from now, if forecast `lead_s` ahead."""
        if not self.outlook:
            return np.zeros(len(lead_s))
        sd = self.outlook.error_sd(start_s, step_s, lead_s)
        return sd if self.outlook.floor is None else sd * self.ahead(start_s, step_s, len(sd))

    def ahead(self, start_s: float, step_s: float, count: int) -> Array:
        """The expected values from `start_s`, which is now."""
        if self.outlook and self.live is None:
            return self.outlook.seen_at(start_s, step_s).sample(start_s, step_s, count)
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
