"""Weather files with a layout of their own: EPW, TMY2, TMY3 and NSRDB."""

import re
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ..clock import DAY_S
from ..errors import InputError
from ..keys import plain
from ..sun import sun_height
from .notation.numbers import TypedNumber
from .step2_cells import Sheet
from .step3_table import Table
from .step4_times import RowTimes, dates_s, fixed_zone, integers, numbers

_TMY2_STATION = re.compile(r"\d{5} .* ([+-]?\d{1,2}) +[NS] +\d+ +\d+ +[EW] +\d+ +\d+ +-?\d+")
_CALENDAR = ["Year", "Month", "Day", "Hour"]
_GHI = "GHI (W/m2)"
_EPW_COLUMNS = [
    *(*_CALENDAR, "Minute", "Flags", "Dry-bulb (C)", "Dew point (C)"),
    *(f"column {number}" for number in range(9, 14)),
    _GHI,
]


def headerless_weather(sheet: Sheet) -> tuple[str, Table, RowTimes] | None:
    """The format's name, table and timing of an EPW or a TMY2 file."""
    for index, row in enumerate(sheet.rows[:10]):
        if plain(row[0]) == "location" and any(
            plain(r[0]) == "data periods" for r in sheet.rows[:20]
        ):
            return "EPW", *_epw(sheet, index)
        if match := _TMY2_STATION.fullmatch(" ".join(row)):
            return "TMY2", *_tmy2(sheet, index, float(match[1]))
    return None


def _epw(sheet: Sheet, location: int) -> tuple[Table, RowTimes]:
    first = 1 + next(i for i, row in enumerate(sheet.rows) if plain(row[0]) == "data periods")
    rows = [row[: len(_EPW_COLUMNS)] for row in sheet.rows[first:]]
    table = Table(_EPW_COLUMNS, sheet.lines[first:], rows, [], sheet.delimiter)
    timing = _hour_ending(table, _offset_hours(sheet.rows[location], 8))
    if sheet.rows[first - 1][2:3] not in (["1"], []):  # several records an hour
        minutes = integers(table, 4)
        timing = replace(timing, wall_s=timing.wall_s + 60 * (np.where(minutes, minutes, 60) - 60))
    return table, replace(timing, columns=[0, 1, 2, 3, 4, 5])


def _tmy2(sheet: Sheet, station: int, offset_h: float) -> tuple[Table, RowTimes]:
    rows, lines = [], sheet.lines[station + 1 :]
    for line, (text, *_) in zip(lines, sheet.rows[station + 1 :], strict=True):
        tenths = text[66:70]
        if not re.fullmatch(r" *-?\d+", tenths) or len(text) < 71:
            raise InputError(f"line {line} is not a TMY2 record. Use the file as published.")
        calendar = ["19" + text[:2], text[2:4], text[4:6], text[6:8]]
        rows.append([*calendar, TypedNumber(int(tenths) / 10), text[16:20].strip()])
    table = Table([*_CALENDAR, "Dry-bulb (C)", _GHI], lines, rows, [], "")
    return table, _hour_ending(table, offset_h)


def _hour_ending(table: Table, offset_h: float) -> RowTimes:
    if not table.rows:
        raise InputError("it has a weather file's header but no records. Download it again.")
    month, day, hour = (integers(table, column) for column in (1, 2, 3))
    wall_s = dates_s(np.full(len(day), 2000), month, day, table.lines) + 3600 * hour
    return RowTimes(wall_s, [0, 1, 2, 3], ending=True, zone=fixed_zone(offset_h), typical=True)


def _offset_hours(row: list[str], column: int) -> float:
    try:
        hours = float(row[column].replace(",", ".").replace("−", "-"))
    except (IndexError, ValueError):
        hours = np.nan
    if not abs(hours) <= 14:
        raise InputError(
            f"field {column + 1} of the station's line should be its UTC offset in hours. Mend it."
        )
    return hours


def recognise(table: Table, timing: RowTimes) -> tuple[str, RowTimes]:
    """The name of a table's format, and its timing with what that format implies."""
    if table.matching(r"^dry-bulb") and table.matching(r"^date \(mm/dd") and table.above:
        zone = fixed_zone(_offset_hours(table.above[-1], 3))
        return "TMY3", replace(timing, ending=True, zone=zone, typical=True)
    timing = replace(timing, typical=timing.typical or _is_patchwork(timing))
    for names, values in zip(table.above, table.above[1:], strict=False):
        folded = [plain(name) for name in names]
        if "time zone" in folded:
            zone = fixed_zone(_offset_hours(values, folded.index("time zone")))
            return "NSRDB", replace(timing, zone=zone)
    return "table", timing


def with_global_irradiance(table: Table, timing: RowTimes) -> Table:
    """An NSRDB download may have only the direct and the diffuse part. Add their sum."""
    parts = table.matching("^dni$") + table.matching("^dhi$")
    if len(parts) != 2 or table.matching("^ghi$"):
        return table
    site = {
        plain(name): value
        for names, values in pairwise(table.above)
        for name, value in zip(names, values, strict=False)
    }
    try:
        keys = ("latitude", "longitude", "time zone")
        latitude, longitude, offset_h = (float(site[key].replace(",", ".")) for key in keys)
    except (KeyError, ValueError):
        return table
    direct, diffuse = (numbers(table, column) for column in parts)
    height = sun_height(timing.wall_s + 240 * longitude - 3600 * offset_h, latitude)
    total = np.where((direct >= 0) & (diffuse >= 0), diffuse + direct * height, -9999).round(1)
    width = len(table.header)
    rows = [
        [*row, *[""] * (width - len(row)), TypedNumber(value)]
        for row, value in zip(table.rows, total.tolist(), strict=True)
    ]
    return replace(table, header=[*table.header, "GHI from DNI and DHI (W/m2)"], rows=rows)


def _is_patchwork(timing: RowTimes) -> bool:
    """Whether the rows make one calendar year out of months from different years."""
    days = np.unique((timing.wall_s - bool(timing.ending)) // DAY_S).astype("datetime64[D]")
    calendar = {text[5:] for text in days.astype(str)}
    return len(calendar) == len(days) >= 365 and np.ptp(days).astype(int) > 366
