"""Finds the table in a sheet: its header, its rows, and its columns by name."""

import itertools
import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from ..errors import InputError, did_you_mean, listing, suggest
from ..keys import fold, plain
from .notation.dates import parse_stamp
from .notation.numbers import is_missing, is_number
from .notation.units import Quantity
from .step2_cells import Sheet

TIME_WORDS = re.compile(r"time|date|datum|zeit|stamp|mtu|fecha|period|opr_dt|epoch|utc|^day$")
_UNIT_CELL = re.compile(
    r"[\[(].*[\])]|°? ?[cfk]|deg ?[cf]|.*/ ?[mk]wh|[mk]?w|[-%$€£¢]|pu|eur|usd", re.I
)
_SCANNED_ROWS = 300


@dataclass(frozen=True)
class Table:
    """`above` has the rows before the header, where weather files keep their zone."""

    header: list[str]
    lines: list[int]
    rows: list[list[str]]
    above: list[list[str]]
    delimiter: str

    def cells(self, column: int) -> list[str]:
        return [row[column] if column < len(row) else "" for row in self.rows]

    def some(self, column: int) -> list[str]:
        """A sample of the column's cells that are not missing."""
        rows = self.rows[:: len(self.rows) // 199 + 1]
        return [row[column] for row in rows if column < len(row) and not is_missing(row[column])]

    def matching(self, pattern: str) -> list[int]:
        return [i for i, name in enumerate(self.header) if re.search(pattern, plain(name))]

    def named_for(self, quantity: Quantity) -> list[int]:
        """The columns whose names suggest `quantity`, and nothing that is easily taken for it."""
        decoys = self.matching(quantity.decoy)
        return [column for column in self.matching(quantity.hint) if column not in decoys]

    def find(self, name: str, key: str) -> int:
        """The column called `name`, or else the only one whose name holds it."""
        names = [plain(cell) for cell in self.header]
        found = [i for i, cell in enumerate(names) if cell == plain(name)]
        found = found or self.matching(rf"(?<!\w){re.escape(plain(name))}(?!\w)")
        if len(found) == 1:
            return found[0]
        if found:
            raise InputError(
                f"{key} = '{name}' fits several columns: {self.names(found)}. Give the whole name, "
                "or rename one."
            )
        hint = suggest(name, self.header)
        if did_you_mean(name, self.header):
            hint += f" The columns are: {listing(self.header, 30)}."
        raise InputError(f"{key}: there is no column '{name}'. {hint}")

    def names(self, columns: list[int]) -> str:
        return listing(f"'{self.header[column]}'" for column in columns)

    def where(self, wanted: Mapping[str, Any]) -> "Table":
        table = self
        for name, value in wanted.items():
            cells = table.cells(table.find(name, "where"))
            same = {cell: _same(cell, value) for cell in dict.fromkeys(cells)}
            if not any(same.values()):
                raise InputError(
                    f"where: no row has {name} = '{value}'. The column holds: {listing(same, 30)}."
                )
            kept = [i for i, cell in enumerate(cells) if same[cell]]
            rows, lines = [table.rows[i] for i in kept], [table.lines[i] for i in kept]
            table = replace(table, rows=rows, lines=lines)
        return table


def _same(cell: str, value: Any) -> bool:
    if isinstance(value, int | float) and re.fullmatch(r"-?\d+(\.\d*)?", cell):
        return float(cell) == value
    return fold(cell) == fold(value)


def find_table(sheet: Sheet) -> Table:
    kept = [i for i, row in enumerate(sheet.rows) if row[0][:1] != "#" or len(row) > 1]
    rows, lines = [sheet.rows[i] for i in kept], [sheet.lines[i] for i in kept]
    first, anchor = _first_data_row(rows)
    header = _header(rows[:first], rows[first], anchor)
    written = [plain(cell) for cell in rows[first - 1]] if first else None

    end = len(rows)  # notes and totals may follow the table
    while not (anchor < len(rows[end - 1]) and _starts_a_time(rows[end - 1][anchor])):
        end -= 1
    body = [
        i
        for i in range(first, end)
        if rows[i][0][:1] != "#"
        and (rows[i][0][:1].isdigit() or [plain(cell) for cell in rows[i]] != written)
    ]
    if wide := [i for i in body if len(rows[i]) > len(header)]:
        raise InputError(
            f"line {lines[wide[0]]} has {len(rows[wide[0]])} cells under a header of "
            f"{len(header)}. Name every column, and quote numbers that hold the delimiter."
        )
    above = rows[: max(first - 1, 0)]
    return Table(header, [lines[i] for i in body], [rows[i] for i in body], above, sheet.delimiter)


def _starts_a_time(cell: str) -> bool:
    return cell[:1].isdigit() or parse_stamp(cell) is not None


def _first_data_row(rows: list[list[str]]) -> tuple[int, int]:
    """The index of the first row of data, and of a column that dates it."""
    head = rows[:_SCANNED_ROWS]
    for index, row in enumerate(head[:-1]):
        names = [plain(cell) for cell in row]
        if "month" in names and "day" in names and "hour" in names:
            return index + 1, names.index("month")
    dated = [{c for c, cell in enumerate(row[:50]) if parse_stamp(cell)} for row in head]
    for anchor, _ in Counter(column for row in dated for column in sorted(row)).most_common(1):
        for index in range(len(head) - 1):
            if anchor in dated[index] & dated[index + 1]:
                return index, anchor
    for index, (row, following) in enumerate(itertools.pairwise(head)):
        for anchor, (name, cell) in enumerate(zip(row, following, strict=False)):
            if TIME_WORDS.search(fold(name)) and is_number(cell) and len(cell) >= 5:
                return index + 1, anchor
    shown = f" It starts: {listing(rows[0], 5):.120}" if rows else " It is empty."
    raise InputError(
        "found no column with two or more dates. A table needs one, such as 2024-07-15 13:00, "
        f"with commas, semicolons or tabs between columns.{shown}"
    )


def _header(above: list[list[str]], first_row: list[str], anchor: int) -> list[str]:
    if not above or (len(above[-1]) == 1 and len(first_row) > 1):
        return [f"column {index + 1}" for index in range(len(first_row))]
    names = above[-1]
    units = [cell for index, cell in enumerate(names) if cell and index != anchor]
    if len(above) > 1 and len(above[-2]) >= len(names) and all(map(_UNIT_CELL.fullmatch, units)):
        padded = names + [""] * len(above[-2])
        names = [f"{a} ({b})" if b else a for a, b in zip(above[-2], padded, strict=False)]
    return [name or f"column {index + 1}" for index, name in enumerate(names)]
