"""Converts between calendar time and seconds from the start of a run."""

import re
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from functools import cache
from typing import Any
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd

from ..errors import InputError, did_you_mean
from .arrays import Array
from .keys import fold

DAY_S = 86_400
YEAR_DAYS = 365.2422
MAX_STEPS = 2_000_000
DEFAULT_START = datetime(2024, 7, 15)
_OFFSET = re.compile(r"(?:utc|gmt)? ?([+-])(\d{1,2})(?::?(\d\d))?")


@cache
def _zone_names() -> dict[str, str]:
    return {fold(name): name for name in available_timezones()}


def parse_zone(text: str) -> tzinfo:
    """An IANA name in any letter case, or a fixed offset such as UTC-07:00."""
    if (match := _OFFSET.fullmatch(fold(text))) and int(match[2]) <= 14:
        sign, hours, minutes = match.groups("0")
        return timezone(int(sign + "1") * timedelta(hours=int(hours), minutes=int(minutes)))
    name = _zone_names().get(fold(text).replace(" ", "_"))
    if name is None:
        hint = did_you_mean(text, _zone_names().values())
        raise InputError(
            f"unknown time zone '{text}'. Give a name such as 'America/New_York', or an offset "
            f"such as 'UTC-05:00'. {hint}".strip()
        )
    return ZoneInfo(name)


def fixed_zone(hours: float) -> tzinfo:
    return timezone(timedelta(hours=hours)) if hours else UTC


def offsets_h(zone: tzinfo, year: int) -> list[float]:
    """A zone's UTC offsets in that year: its standard time's, and then any summer time's."""
    offsets = (datetime(year, month, 1, tzinfo=zone).utcoffset() for month in (1, 7))
    return sorted({(offset or timedelta()) / timedelta(hours=1) for offset in offsets})


def parse_start(value: Any) -> datetime:
    start = value
    if isinstance(value, str):
        try:
            start = datetime.fromisoformat(value.strip().upper())
        except ValueError:
            start = None
    elif isinstance(value, date) and not isinstance(value, datetime):
        start = datetime(value.year, value.month, value.day)
    if not isinstance(start, datetime) or not 1900 <= start.year <= 2200:
        raise InputError(
            f"{value!r} is not a date and time from 1900 to 2200. Write it as 2024-07-15T00:00:00."
        )
    return start


def wall_to_utc(wall_s: Array, zone: tzinfo, summer: Array) -> Array:
    """Epoch seconds of wall-clock times. `summer` settles repeated ones; skipped ones give NaN."""
    wall = pd.to_datetime(np.round(wall_s).astype(np.int64), unit="s")
    moments = wall.tz_localize(zone, ambiguous=summer, nonexistent="NaT")
    return (moments - pd.Timestamp(0, tz=UTC)).total_seconds().to_numpy()


@dataclass(frozen=True)
class Clock:
    """A run's calendar. `origin_s` is the start in epoch seconds.

    With no `zone`, times are taken as written.
    """

    origin_s: float
    zone: tzinfo | None

    @classmethod
    def starting(cls, start: datetime, zone_name: str | None) -> "Clock":
        zone = parse_zone(zone_name) if zone_name else start.tzinfo
        moment = start if start.tzinfo else start.replace(tzinfo=zone or UTC)
        if datetime.fromtimestamp(moment.timestamp(), moment.tzinfo).hour != moment.hour:
            raise InputError(f"the clocks of {zone} skip {start}. Start an hour later.")
        return cls(moment.timestamp(), zone)

    @property
    def year(self) -> int:
        return int(self.time(0).year)

    def times(self, seconds: Array) -> pd.DatetimeIndex:
        epoch_s = np.round(self.origin_s + seconds).astype(np.int64)
        times = pd.DatetimeIndex(epoch_s.astype("datetime64[s]").astype("datetime64[ns]"))
        return times.tz_localize(UTC).tz_convert(self.zone) if self.zone else times

    def time(self, seconds: float) -> pd.Timestamp:
        """One of the `times`, without the cost of an index."""
        return pd.Timestamp(round(self.origin_s + seconds) * 10**9, tz=self.zone)

    def wall_s(self, seconds: Array) -> Array:
        """What the wall clock shows, as seconds from 1970."""
        if self.zone is None:
            return self.origin_s + seconds
        return (self.times(seconds).tz_localize(None) - pd.Timestamp(0)).total_seconds().to_numpy()

    def day(self, seconds: Array) -> Array:
        """The calendar day, counted from 1970."""
        return (self.wall_s(seconds) // DAY_S).astype(int)

    def hour(self, seconds: Array) -> Array:
        return (self.wall_s(seconds) % DAY_S // 3600).astype(int)

    def text(self, seconds: float) -> str:
        return f"{self.time(seconds):%Y-%m-%d %H:%M}"


def is_weekend(wall_s: Array) -> Array:
    return ~np.is_busday((wall_s // DAY_S).astype("datetime64[D]"))
