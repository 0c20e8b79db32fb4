"""A sheet's rows of text, and those of them that `header_row` and `skip_rows` leave.

The rows are packed: as Python's strings they would take ten times the file's size.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyarrow as pa

from ....common.arrays import Array
from ....errors import InputError
from ..keys import SeriesKeys
from ..notation.numbers import TypedNumber

MAX_ROWS, MAX_CELLS = 5_000_000, 110_000_000
_BLOCK_CELLS = 2**19
_TYPED = "\x01"  # stands before a TypedNumber

_MOST_TITLES = 3000


@dataclass(frozen=True)
class PackedRows:
    """Rows of text. Row `i` is `widths[i]` cells from `starts[i]`, counted through the `blocks`.

    Trailing empty cells are left out. With them, the row had `written_widths[i]`.
    """

    blocks: list[pa.Array]
    typed: bool
    starts: Array
    widths: Array
    written_widths: Array
    lines: Array

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, row: int) -> list[str]:
        return self._cells(self.starts[row] + np.arange(self.widths[row]))

    def __iter__(self) -> Iterator[list[str]]:
        return map(self.__getitem__, range(len(self)))

    def take(self, rows: Array | slice) -> "PackedRows":
        """Some of the rows, which must keep their order."""
        parts = ("starts", "widths", "written_widths", "lines")
        return replace(self, **{name: getattr(self, name)[rows] for name in parts})

    def head(self, count: int) -> list[list[str]]:
        return list(self.take(slice(count)))

    def column(self, column: int) -> list[str]:
        held = self.widths > column
        cells = self._cells(self.starts[held] + column)
        if held.all():
            return cells
        found = iter(cells)
        return [next(found) if there else "" for there in held.tolist()]

    def _cells(self, positions: Array) -> list[str]:
        cells: list[str] = []
        first = 0
        for block in self.blocks:
            low, high = positions.searchsorted([first, first + len(block)])
            if high > low:
                taken = block.take(positions[low:high] - first)
                cells += taken.to_numpy(zero_copy_only=False).tolist()
            first += len(block)
        if self.typed:
            return [TypedNumber(cell[1:]) if cell[:1] == _TYPED else cell for cell in cells]
        return cells


@dataclass(frozen=True)
class Sheet:
    """A file's rows, or one worksheet's. The `titles` are known to be no part of its table.

    `delimiter` is empty where the cells were never in doubt, as in a workbook.
    """

    name: str
    rows: PackedRows
    delimiter: str
    titles: list[list[str]] = field(default_factory=list)


def pack(numbered: Iterable[tuple[int, Sequence[str]]], typed: bool) -> PackedRows:
    """Trim the rows, each with its line number, and keep those that are not blank."""
    blocks, pending, total = [], list[str](), 0
    shapes: list[int] = []
    for line, cells in numbered:
        row = [_marked(cell) for cell in cells] if typed else _trimmed(cells)
        while row and not row[-1]:
            row.pop()
        if not row:
            continue
        shapes += total, len(row), len(cells), line
        total += len(row)
        if total > MAX_CELLS or len(shapes) > 4 * MAX_ROWS:
            raise too_large()
        pending += row
        if len(pending) >= _BLOCK_CELLS:
            blocks.append(_block(pending))
            pending = []
    return PackedRows(
        [*blocks, _block(pending)], typed, *np.array(shapes, dtype=int).reshape(-1, 4).T
    )


def too_large() -> InputError:
    return InputError(
        f"it has more than {MAX_ROWS:,} rows or {MAX_CELLS:,} cells. Cut it down to the study's "
        "period."
    )


def _block(cells: list[str]) -> pa.Array:
    return pa.array(cells, pa.string(), memory_pool=pa.system_memory_pool())


def _marked(cell: str) -> str:
    return _TYPED + cell if type(cell) is TypedNumber else _trim(cell).lstrip(_TYPED)


def _trimmed(cells: Sequence[str]) -> list[str]:
    joined = "".join(cells)
    marked = "'" in joined or '"' in joined or "\u200b" in joined
    return list(map(_trim if marked else str.strip, cells))


def _trim(cell: str) -> str:
    """A cell without spaces, nor the marks that make a spreadsheet keep it as text."""
    cell = cell.strip().strip("\u200b")
    if cell[:2] == '="' and cell[-1] == '"':
        return cell[2:-1]
    return cell.strip("'")


def left_out(lines: Any, keys: SeriesKeys) -> Any:
    """Whether a line, or each of an array of them, is no part of the table."""
    header, skipped = keys.header_row or 0, keys.skip_rows or 0
    if isinstance(skipped, list):
        return (lines < header) | np.isin(lines, skipped)
    return (lines != header) & (lines <= header + skipped)


def chosen_rows(sheet: Sheet, keys: SeriesKeys) -> Sheet:
    """Apply `header_row` and `skip_rows`. Rows above the table stay as titles, for their units."""
    if not (keys.header_row or keys.skip_rows):
        return sheet
    kept = ~left_out(sheet.rows.lines, keys)
    titles = sheet.rows.head(min(int(kept.argmax()), _MOST_TITLES))
    return replace(sheet, rows=sheet.rows.take(kept), titles=titles)


def check_header_row(sheet: Sheet, keys: SeriesKeys) -> None:
    if keys.header_row and keys.header_row not in sheet.rows.lines[:1]:
        raise InputError(
            f"header_row is {keys.header_row}, but that row is empty, or among skip_rows. Give the "
            "row of the columns' names, counted from 1."
        )
