"""Where the sun stands, and what a clear sky lets through."""

from dataclasses import dataclass

import numpy as np

from .arrays import Array
from .clock import DAY_S, YEAR_DAYS, Clock, offsets_h
from .signals import edges


def sun_height(mean_solar_s: Array, latitude: float) -> Array:
    """The cosine of the zenith angle, or 0 at night, by Spencer's (1971) series.

    `mean_solar_s` counts from 1970, on a clock that shows noon when the mean sun is highest.
    """
    year = 2 * np.pi * ((mean_solar_s / DAY_S - 0.5) % YEAR_DAYS) / YEAR_DAYS
    waves = np.array([f(n * year) for n in (1, 2, 3) for f in (np.cos, np.sin)])
    declination = 0.006918 + [-0.399912, 0.070257, -0.006758, 0.000907, -0.002697, 0.00148] @ waves
    early = 0.0000075 + [0.001868, -0.032077, -0.014615, -0.040849] @ waves[:4]
    hour_angle, place = 2 * np.pi * (mean_solar_s / DAY_S - 0.5) + early, np.radians(latitude)
    height = np.cos(place) * np.cos(declination) * np.cos(hour_angle)
    return np.maximum(height + np.sin(place) * np.sin(declination), 0)


@dataclass(frozen=True)
class ClearSky:
    """Haurwitz's (1945) irradiance at a place, in degrees north and east.

    With no longitude, the sun is highest at twelve in the clock's standard time.
    """

    clock: Clock
    latitude: float
    longitude: float | None = None

    def at(self, times_s: Array) -> Array:
        zone, ahead_h = self.clock.zone, 0.0
        if zone and self.longitude is not None:
            ahead_h = self.longitude / 15
        elif zone:
            ahead_h = offsets_h(zone, self.clock.year)[0]
        height = sun_height(self.clock.origin_s + times_s + 3600 * ahead_h, self.latitude)
        return 1098 * height * np.exp(-0.059 / np.maximum(height, 1e-9))

    def sample(self, start_s: float, step_s: float, count: int) -> Array:
        parts = int(np.ceil(step_s / 1800))
        middles_s = edges(start_s + step_s / parts / 2, step_s / parts, count * parts)[:-1]
        return self.at(middles_s).reshape(count, parts).mean(axis=1)

    def __str__(self) -> str:
        place = f"{abs(self.latitude):g}° {'south' if self.latitude < 0 else 'north'}"
        if self.longitude is not None and self.clock.zone:
            place += f", {abs(self.longitude):g}° {'west' if self.longitude < 0 else 'east'}"
        return f"a made-up clear day at {place}"
