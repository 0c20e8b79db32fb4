"""Reads a column of dates or time stamps."""

import re
from dataclasses import replace
from datetime import UTC

import numpy as np

from ...basics.arrays import Array
from ...basics.keys import fold, plain
from ...errors import InputError
from ...timeline.clock import DAY_S
from ..keys import SeriesKeys
from ..notation.dates import parse_stamp, read_days, serial_seconds, split_range, time_of_day
from ..notation.numbers import is_number
from ..step3_table.header import TIME_WORDS
from ..step3_table.table import Table
from .row_times import RowTimes, mostly, numbers
from .zones import header_zone, publisher_of

END = r"(?<![a-z])(end|ending|ende|bis|to|until)\b|endtime|enddate|hourend|intervalend|^he$"


def dated_columns(table: Table) -> list[int]:
    """Dates with no year count only where none has one, as much else looks like them."""
    columns = range(len(table.header))
    return [c for c in columns if _is_dated(table, c, False)] or [
        c for c in columns if _is_dated(table, c, True)
    ]


def _is_dated(table: Table, column: int, any_year: bool) -> bool:
    cells = table.some(column)
    if mostly([is_number(cell) for cell in cells]):
        named = TIME_WORDS.search(fold(table.header[column]))
        return bool(named) and all(re.match(r"\d{5}", cell) for cell in cells)
    return mostly([parse_stamp(cell, any_year) is not None for cell in cells])


def stamp_column(table: Table, dated: list[int], named: int | None, study_has_zone: bool) -> int:
    if named is not None:
        # Naming the time of day of a pair of columns means the pair.
        return dated[0] if named not in dated and len(dated) == 1 else named
    if not dated:
        raise InputError("found no column of dates. Name it with time_column.")
    starts = [c for c in dated if c not in table.matching(END)] or dated
    in_utc = [c for c in starts if str(header_zone(table.header[c])) == "UTC"]
    found = [c for c in starts if (c in in_utc) == study_has_zone] or starts
    if len(found) > 1:
        found = [c for c in found if any(":" in cell for cell in table.some(c))] or found
    if len({tuple(table.some(c)) for c in found}) > 1:
        raise InputError(f"several columns hold times: {table.names(found)}. Set time_column.")
    return found[0]


def from_stamps(table: Table, column: int, keys: SeriesKeys) -> RowTimes:
    cells, name = table.cells(column), plain(table.header[column])
    publisher = publisher_of(table)
    ending = bool(re.search(END, name)) or bool(publisher and publisher.ending)
    timing = RowTimes(np.empty(0), [column], ending or None)
    numeric = parse_stamp(cells[0]) is None and all(map(is_number, cells))
    if numeric and (serial := serial_seconds(numbers(table, column))):
        return replace(timing, wall_s=serial[0], zone=UTC if serial[1] else None)

    hint = "mdy" if (publisher and publisher.month_first) or re.search(r"mm.dd", name) else ""
    if re.search(r"dd.mm", name) or re.match(r"\d\d?\.\d\d?\.", cells[0]):
        hint = "dmy"
    typical = parse_stamp(cells[0]) is None
    wall_s, offset_s = _parse_column(cells, table.lines, keys, hint, typical)
    timing = replace(timing, wall_s=wall_s, offset_s=offset_s, typical=typical)
    midnights = [cell for cell, wall in zip(cells, wall_s, strict=True) if wall % DAY_S == 0]
    if midnights and all("24:00" in split_range(cell)[0] for cell in midnights):
        timing = replace(timing, ending=True)
    ends = [split_range(cell)[1] for cell in cells]
    if not all(ends):
        return timing
    if time_of_day(ends[0]) is not None:
        length_s = (np.array([time_of_day(end) or 0 for end in ends]) - wall_s) % DAY_S
    else:
        both_s, _ = _parse_column(cells + ends, np.tile(table.lines, 2), keys, hint, typical)
        length_s = both_s[len(cells) :] - wall_s
    return replace(timing, ending=False, length_s=length_s)


def _parse_column(
    cells: list[str], lines: Array, keys: SeriesKeys, hint: str, any_year: bool
) -> tuple[Array, Array | None]:
    known = {cell: parse_stamp(cell, any_year) for cell in dict.fromkeys(cells)}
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


def add_end_column(table: Table, timing: RowTimes, dated: list[int], keys: SeriesKeys) -> RowTimes:
    ends = [c for c in table.matching(END) if c in dated]
    if len(ends) != 1:
        return timing
    length_s = from_stamps(table, ends[0], keys).wall_s - timing.wall_s
    same_zone = len({header_zone(table.header[c]) for c in (timing.columns[0], *ends)}) == 1
    return replace(timing, ending=False, length_s=length_s if same_zone else None)
