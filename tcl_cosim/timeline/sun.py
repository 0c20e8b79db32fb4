"""Where the sun stands, and what a clear sky lets through."""

from dataclasses import dataclass

import numpy as np

from ..basics.arrays import Array
from .clock import DAY_S, Clock
from .signals import edges

_YEAR_DAYS = 365.2422
CLEAR_DAY_LATITUDE = 40.0


def sun_height(mean_solar_s: Array, latitude: float) -> Array:
    """The cosine of the zenith angle, or 0 at night, by Spencer's (1971) series.

    `mean_solar_s` counts from 1970, on a clock that shows noon when the mean sun is highest.
    """
    year = 2 * np.pi * ((mean_solar_s / DAY_S - 0.5) % _YEAR_DAYS) / _YEAR_DAYS
    waves = np.array([f(n * year) for n in (1, 2, 3) for f in (np.cos, np.sin)])
    declination = 0.006918 + [-0.399912, 0.070257, -0.006758, 0.000907, -0.002697, 0.00148] @ waves
    early = 0.0000075 + [0.001868, -0.032077, -0.014615, -0.040849] @ waves[:4]
    hour_angle, place = 2 * np.pi * (mean_solar_s / DAY_S - 0.5) + early, np.radians(latitude)
    height = np.cos(place) * np.cos(declination) * np.cos(hour_angle)
    return np.maximum(height + np.sin(place) * np.sin(declination), 0)


def clear_sky_w_m2(wall_s: Array) -> Array:
    """Haurwitz's (1945) irradiance at 40° north, with noon at twelve."""
    height = sun_height(wall_s, CLEAR_DAY_LATITUDE)
    return 1098 * height * np.exp(-0.059 / np.maximum(height, 1e-9))


@dataclass(frozen=True)
class ClearSky:
    clock: Clock

    def sample(self, start_s: float, step_s: float, count: int) -> Array:
        parts = int(np.ceil(step_s / 1800))
        middles_s = edges(start_s + step_s / parts / 2, step_s / parts, count * parts)[:-1]
        return clear_sky_w_m2(self.clock.wall_s(middles_s)).reshape(count, parts).mean(axis=1)
