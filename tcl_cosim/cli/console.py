"""Plain output of at most 100 columns, in which users' text is never markup or a command."""

from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from ..errors import printable

_WIDTH = 100


def _console() -> Console:
    return Console(width=_WIDTH, markup=False, highlight=False, emoji=False)


def say(*paragraphs: str) -> None:
    for paragraph in paragraphs:
        _console().print(printable(paragraph))


def print_table(
    headers: Sequence[str], rows: Iterable[Sequence[str]], left: Iterable[int], alarming: bool
) -> None:
    """The columns `left` hold text, which may wrap. Cells that end in * stand out."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    textual, emphasis = set(left), "red" if alarming else "bold"
    for index, header in enumerate(map(printable, headers)):
        if index in textual:
            table.add_column(header, overflow="fold")
        else:
            table.add_column(header, justify="right", no_wrap=True)
    for row in rows:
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
