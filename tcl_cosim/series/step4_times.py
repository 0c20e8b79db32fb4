"""Works out when each row of a table applies."""

import re
from dataclasses import dataclass, field, replace
from datetime import UTC, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

import numpy as np

from ..arrays import Array
from ..clock import DAY_S, parse_zone
from ..errors import InputError
from ..keys import fold, plain
from .keys import SeriesKeys
from .notation.dates import (
    ZONE_HOURS,
    day_number,
    parse_stamp,
    read_days,
    serial_seconds,
    split_range,
    time_of_day,
)
from .notation.numbers import decimal_mark, is_number, parse_numbers
from .step3_table import TIME_WORDS, Table

_END = r"(?<![a-z])(end|ending|ende|bis|to|until)\b|endtime|enddate|hourend|intervalend|^he$"
_HOUR = r"hour(?! ?flag)|^he$|\bhr\b|stunde|^hora$|^heure$"
_HOUR_ENDING = _END + r"|delivery ?hour|opr hr"
_QUARTER = r"^(delivery ?)?interval$"
_REPEATED = r"dst ?flag|repeated"
_HEADER_ZONES = {
    r"\bcest\b": "Europe/Berlin",
    r"\beest\b": "Europe/Athens",
    r"\bwet/west\b": "Europe/Lisbon",
    r"\bept\b": "America/New_York",
}
# Publishers that write month first, in their own local time, and say neither.
_PUBLISHERS = {r"\blbmp\b": "America/New_York", r"settlement ?point": "America/Chicago"}
_LEAP_YEAR = 2000


@dataclass(frozen=True)
class RowTimes:
    """`wall_s` is each row's time as written, in seconds from 1970.

    It marks the interval's end if `ending`; None means the file does not say. Rows with
    `uncertain` set cannot be placed.
    """

    wall_s: Array
    columns: list[int] = field(default_factory=list)
    ending: bool | None = None
    length_s: Array | None = None
    offset_s: Array | None = None
    repeated: Array | None = None
    uncertain: Array | None = None
    zone: tzinfo | None = None
    usual_zone: tzinfo | None = None
    typical: bool = False


def fixed_zone(hours: float) -> tzinfo:
    return timezone(timedelta(hours=hours))


def read_times(table: Table, keys: SeriesKeys, study_has_zone: bool) -> RowTimes:
    parts = [table.matching(f"^{name}$") for name in ("year", "month", "day", "hour", "minute")]
    if keys.time_column is None and all(parts[1:4]):
        return _from_parts(table, parts, keys)
    dated = [c for c in range(len(table.header)) if _is_dated(table, c)]
    column = _stamp_column(table, dated, keys, study_has_zone)
    timing = _from_stamps(table, column, keys)
    if not (timing.wall_s % DAY_S).any() and timing.length_s is None:
        timing = _add_time_of_day(table, timing, keys)
    elif timing.length_s is None and not timing.ending:
        timing = _add_end_column(table, timing, dated, keys)
    clocks = [c for c in range(len(table.header)) if _is_clock(table, c)]
    timing = replace(timing, columns=timing.columns + dated + clocks)
    return _add_flags(table, timing)


def integers(table: Table, column: int) -> Array:
    values = numbers(table, column)
    if (wrong := ~(values == np.round(values))).any():
        raise InputError(
            f"line {table.lines[wrong.argmax()]}: '{table.header[column]}' must be a whole number."
        )
    return values.astype(int)


def numbers(table: Table, column: int) -> Array:
    cells = table.cells(column)
    return parse_numbers(cells, table.lines, decimal_mark(cells, [], ","))


def dates_s(year: Array, month: Array, day: Array, lines: list[int]) -> Array:
    dates = zip(year.tolist(), month.tolist(), day.tolist(), strict=True)
    days = np.array([day_number(*date) for date in dates])
    if np.isnan(days).any():
        raise InputError(f"line {lines[np.isnan(days).argmax()]}: there is no such date. Mend it.")
    return days * DAY_S


def _from_parts(table: Table, parts: list[list[int]], keys: SeriesKeys) -> RowTimes:
    year, month, day, hour, minute = (integers(table, p[0]) if p else None for p in parts)
    assert month is not None
    assert day is not None
    assert hour is not None
    years = np.full(len(month), _LEAP_YEAR) if year is None else year
    wall_s = dates_s(years, month, day, table.lines) + 3600 * hour
    return RowTimes(
        wall_s if minute is None else wall_s + 60 * minute,
        columns=[p[0] for p in parts if p],
        ending=_hours_are_ends(table.header[parts[3][0]], hour, keys),
        typical=year is None,
    )


def _mostly(flags: list[bool]) -> bool:
    return sum(flags) > len(flags) / 2


def _is_clock(table: Table, column: int) -> bool:
    return _mostly([time_of_day(cell) is not None for cell in table.some(column)])


def _is_dated(table: Table, column: int) -> bool:
    cells = table.some(column)
    if _mostly([is_number(cell) for cell in cells]):
        named = TIME_WORDS.search(fold(table.header[column]))
        return bool(named) and all(re.match(r"\d{5}", cell) for cell in cells)
    return _mostly([parse_stamp(cell) is not None for cell in cells])


def _stamp_column(table: Table, dated: list[int], keys: SeriesKeys, study_has_zone: bool) -> int:
    if keys.time_column is not None:
        column = table.find(keys.time_column, "time_column")
        # Naming the time of day of a pair of columns means the pair.
        return dated[0] if column not in dated and len(dated) == 1 else column
    if not dated:
        raise InputError("found no column of dates. Name it with time_column.")
    starts = [c for c in dated if c not in table.matching(_END)] or dated
    in_utc = table.matching(r"\b(utc|gmt)\b")
    found = [c for c in starts if (c in in_utc) == study_has_zone] or starts
    if len(found) > 1:
        found = [c for c in found if any(":" in cell for cell in table.some(c))] or found
    if len({tuple(table.some(c)) for c in found}) > 1:
        raise InputError(f"several columns hold times: {table.names(found)}. Set time_column.")
    return found[0]


def _from_stamps(table: Table, column: int, keys: SeriesKeys) -> RowTimes:
    cells, name = table.cells(column), plain(table.header[column])
    usual = next((z for pattern, z in _PUBLISHERS.items() if table.matching(pattern)), None)
    timing = RowTimes(
        np.empty(0),
        columns=[column],
        ending=True if re.search(_END, name) else None,
        zone=_header_zone(name),
        usual_zone=ZoneInfo(usual) if usual else None,
    )
    numeric = parse_stamp(cells[0]) is None and all(map(is_number, cells))
    if numeric and (serial := serial_seconds(numbers(table, column))):
        return replace(timing, wall_s=serial[0], zone=UTC if serial[1] else timing.zone)

    hint = "mdy" if usual or re.search(r"mm.dd", name) else ""
    if re.search(r"dd.mm", name) or re.match(r"\d\d?\.\d\d?\.", cells[0]):
        hint = "dmy"
    wall_s, offset_s = _parse_column(cells, table.lines, keys, hint)
    timing = replace(timing, wall_s=wall_s, offset_s=offset_s)
    midnights = [cell for cell, wall in zip(cells, wall_s, strict=True) if wall % DAY_S == 0]
    if midnights and all("24:00" in split_range(cell)[0] for cell in midnights):
        timing = replace(timing, ending=True)
    ends = [split_range(cell)[1] for cell in cells]
    if not all(ends):
        return timing
    if time_of_day(ends[0]) is not None:
        length_s = (np.array([time_of_day(end) or 0 for end in ends]) - wall_s) % DAY_S
    else:
        length_s = (
            _parse_column(cells + ends, table.lines * 2, keys, hint)[0][len(cells) :] - wall_s
        )
    return replace(timing, ending=False, length_s=length_s)


def _parse_column(
    cells: list[str], lines: list[int], keys: SeriesKeys, hint: str
) -> tuple[Array, Array | None]:
    known = {cell: parse_stamp(cell) for cell in dict.fromkeys(cells)}
    stamps = [stamp for cell in cells if (stamp := known[cell])]
    if len(stamps) < len(cells):
        bad = next(i for i, cell in enumerate(cells) if known[cell] is None)
        raise InputError(
            f"line {lines[bad]}: '{cells[bad]:.40}' is not a date and time such as "
            "2024-07-15 13:00. Correct or remove the row, or set time_column."
        )
    days = read_days(stamps, cells, lines, keys.date_order, hint)
    offset_s = np.array([stamp.offset_s for stamp in stamps])
    wall_s = days * DAY_S + np.array([stamp.seconds for stamp in stamps])
    return wall_s, None if np.isnan(offset_s).all() else offset_s


def _header_zone(name: str) -> tzinfo | None:
    for pattern, zone in _HEADER_ZONES.items():
        if re.search(pattern, name):
            return ZoneInfo(zone)
    if match := re.search(r"\b(?:utc|gmt) ?[+-]\d\d?(?::\d\d)?", name):
        return parse_zone(match[0])
    if re.search(r"\bcet\b", name):  # publishers write CET for the clock that follows summer time
        return ZoneInfo("Europe/Berlin")
    hours = {ZONE_HOURS[word] for word in re.findall(r"[a-z]{3,}", name) if word in ZONE_HOURS}
    return fixed_zone(hours.pop()) if len(hours) == 1 else None


def _add_end_column(table: Table, timing: RowTimes, dated: list[int], keys: SeriesKeys) -> RowTimes:
    ends = [c for c in table.matching(_END) if c in dated]
    if len(ends) != 1:
        return timing
    length_s = _from_stamps(table, ends[0], keys).wall_s - timing.wall_s
    same_zone = len({_header_zone(plain(table.header[c])) for c in (timing.columns[0], *ends)}) == 1
    return replace(timing, ending=False, length_s=length_s if same_zone else None)


def _add_time_of_day(table: Table, timing: RowTimes, keys: SeriesKeys) -> RowTimes:
    """Join a column of dates with one of clock times or of hour numbers, if there is one."""
    others = [c for c in range(len(table.header)) if c not in timing.columns]
    clocks = [c for c in others if _is_clock(table, c)]
    numbered = [
        c
        for c in table.matching(_HOUR + r"|^time$")
        if c in others and all(re.fullmatch(r"\d\d?([.,]\d+)?", cell) for cell in table.some(c))
    ]
    candidates = sorted(clocks, key=lambda c: c in table.matching(_END)) + numbered
    if not candidates:
        return timing
    column = candidates[0]
    name = plain(table.header[column])
    hours = _clock_hours(table, column) if column in clocks else _numbered_hours(table, column)
    if column in clocks and not re.search(_HOUR_ENDING, name):
        # Excel shows 24:00 as 0:00, still under the date of the day that it ends.
        wraps = (hours[1:] == 0) & (hours[:-1] >= 23) & (np.diff(timing.wall_s) == 0)
        hours[1:][wraps] = 24
        ending = True if hours.max() == 24 and hours.min() > 0 else None
    else:
        ending = _hours_are_ends(name, hours, keys)
        if ending and not (np.diff(timing.wall_s)[hours[1:] == 0] > 0).any():
            hours[hours == 0] = 24

    columns = [*timing.columns, column, *table.matching(_QUARTER)]
    if quarters := table.matching(_QUARTER):
        quarter = integers(table, quarters[0])
        hours += (quarter - 1) / max(quarter.max(), 4) - bool(ending)
        ending = False
    long_days = timing.wall_s[hours > 24]  # publishers differ on which hour is number 25
    return replace(
        timing,
        wall_s=timing.wall_s + np.round(hours * 3600),
        columns=columns,
        ending=ending,
        uncertain=np.isin(timing.wall_s, long_days),
        zone=timing.zone or _header_zone(name),
    )


def _clock_hours(table: Table, column: int) -> Array:
    cells = table.cells(column)
    known = {cell: time_of_day(cell) for cell in set(cells)}
    hours = np.array([known[cell] for cell in cells], dtype=float) / 3600
    if np.isnan(hours).any():
        bad = int(np.isnan(hours).argmax())
        raise InputError(
            f"line {table.lines[bad]}: '{cells[bad]:.40}' is not a time such as 13:00."
        )
    return hours


def _numbered_hours(table: Table, column: int) -> Array:
    values = numbers(table, column)
    if values.max() <= 1 and (values % 1).any():  # Excel's fractions of a day
        return np.round(values * 1440) / 60
    return integers(table, column).astype(float)


def _hours_are_ends(name: str, hours: Array, keys: SeriesKeys) -> bool:
    if keys.stamps is not None:
        return keys.stamps == "end"
    if re.search(_HOUR_ENDING, plain(name)) or (hours.max() >= 24 and hours.min() > 0):
        return True
    if hours.min() == 0 or re.search("begin|start", plain(name)):
        return False
    raise InputError(
        f"the hours in '{name}' could count from 0 or from 1. Set stamps = \"start\" if hour 1 "
        'begins at 01:00, or stamps = "end" if it ends then.'
    )


def _add_flags(table: Table, timing: RowTimes) -> RowTimes:
    """Columns that settle the repeated hour: ERCOT's flag, or NYISO's name of the zone."""
    for column in table.matching(_REPEATED)[:1]:
        flags = np.array([fold(cell) in ("y", "yes", "true", "1") for cell in table.cells(column)])
        timing = replace(timing, repeated=flags, columns=[*timing.columns, column])
    for column in table.matching(r"^time ?zone$")[:1]:
        hours = np.array([ZONE_HOURS.get(fold(cell), np.nan) for cell in table.cells(column)])
        if not np.isnan(hours).any():
            timing = replace(timing, offset_s=hours * 3600)
    return timing
