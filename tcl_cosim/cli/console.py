"""Plain output of at most 100 columns, in which users' text is never markup or a command."""

from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from ..errors import printable

_WIDTH = 100
_GAP, _LEAST_TEXT = 2, 8


def _console() -> Console:
    return Console(width=_WIDTH, markup=False, highlight=False, emoji=False)


def say(*paragraphs: str) -> None:
    for paragraph in paragraphs:
        _console().print(printable(paragraph))


def print_table(
    headers: Sequence[str], rows: Iterable[Sequence[str]], left: Iterable[int], alarming: bool
) -> None:
    """The columns `left` hold text, which may wrap. Cells that end in * stand out.

    Where the numbers would be cut short, the later columns go on in a second table.
    """
    lines, left = [headers, *rows], set(left)
    widths = [
        max(len(part) for cell in column for part in cell.split("\n"))
        for column in zip(*lines, strict=True)
    ]
    needed = min(widths[0], _LEAST_TEXT) + sum(_GAP + width for width in widths[1:])
    if needed > _WIDTH and left == {0} and len(widths) > 2:
        half = (len(widths) + 1) // 2
        for part in slice(1, half), slice(half, None):
            top, *body = ([line[0], *line[part]] for line in lines)
            print_table(top, body, left, alarming)
            say(*[""] * (part.stop == half))
        return
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    emphasis = "red" if alarming else "bold"
    for index, header in enumerate(map(printable, headers)):
        if index in left:
            table.add_column(header, overflow="fold")
        else:
            table.add_column(header, justify="right", no_wrap=True)
    for row in lines[1:]:
        table.add_row(
            *(Text(printable(cell), emphasis if cell.endswith("*") else "") for cell in row)
        )
    _console().print(table)


def print_pairs(title: str, pairs: Iterable[tuple[str, str]]) -> None:
    grid = Table.grid(padding=(0, 2))
    grid.add_column(min_width=12, max_width=30, overflow="fold")
    grid.add_column(overflow="fold")
    for name, text in pairs:
        grid.add_row(Text(printable(f"  {name}")), Text(printable(text)))
    _console().print(Text(printable(title), "bold"), grid, "", sep="\n")
