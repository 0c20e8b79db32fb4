"""Where on earth a study is, as far as its inputs tell."""

import re
from dataclasses import dataclass
from datetime import tzinfo
from functools import cache
from importlib.resources import files

import numpy as np

from ..errors import InputError
from .arrays import Array
from .clock import DAY_S, YEAR_DAYS

USUAL_LATITUDE = 40.0
_MILD_C, _WARMEST_DAY = 16.0, 200  # between the seasons; and 20 July, in the north
_NORTH_ABOVE_C, _SOUTH_BELOW_C = -2.0, -5.0


@dataclass(frozen=True)
class Location:
    """In degrees north and east. `standard_h` is the UTC offset of its standard time."""

    latitude: float | None = None
    longitude: float | None = None
    standard_h: float | None = None


def city_of(zone: tzinfo | None) -> Location:
    """The city that a zone such as Australia/Sydney is named for. A fixed offset has none."""
    return _cities().get(str(zone), Location())


@cache
def _cities() -> dict[str, Location]:
    """From the IANA database: zone.tab has ±DDMM[SS]±DDDMM[SS], and tzdata.zi the older names."""
    folder = files("tzdata") / "zoneinfo"
    table, rules = ((folder / name).read_text("utf-8") for name in ("zone.tab", "tzdata.zi"))
    row = r"(?m)^\w\w\t([+-]\d\d)(\d\d)\d*([+-]\d{3})(\d\d)\d*\t(\S+)"
    cities = {
        name: Location(_degrees(*angles[:2]), _degrees(*angles[2:]))
        for *angles, name in re.findall(row, table)
    }
    links = re.findall(r"(?m)^L (\S+) (\S+)", rules)
    return {alias: cities[name] for name, alias in links if name in cities} | cities


def _degrees(whole: str, minutes: str) -> float:
    return round(float(whole) + float(whole[0] + minutes) / 60, 2)


def northern_warmth_c(wall_s: Array, t_amb_c: Array) -> float:
    """Positive for weather that is warm in July and cold in January, and negative for the reverse.

    It is the mean distance from a mild temperature, weighted by the northern season.
    """
    season = np.cos(2 * np.pi * (wall_s / DAY_S - _WARMEST_DAY) / YEAR_DAYS)
    return float(np.nanmean((t_amb_c - _MILD_C) * season))


def latitude_by_season(wall_s: Array, t_amb_c: Array, remedy: str) -> float:
    """The usual latitude, in the hemisphere whose season has such weather on these dates."""
    warmth_c = northern_warmth_c(wall_s, t_amb_c)
    if _SOUTH_BELOW_C <= warmth_c <= _NORTH_ABOVE_C:
        raise InputError(
            f"nothing gives the irradiance or the site, and weather of {np.nanmean(t_amb_c):.0f} "
            f"°C on these dates could be that of either hemisphere. {remedy}"
        )
    return -USUAL_LATITUDE if warmth_c < _SOUTH_BELOW_C else USUAL_LATITUDE
