"""A net's controllers, and how to speak of them."""

from collections.abc import Callable, Container, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ....common.arrays import Array
from ....errors import InputError, TclCosimError
from ...sources.nets import Net, in_service

MOST_ROUNDS = 30  # pandapower's limit, in one step and level

Cue = Callable[[int, int], Any]
"""From a controller's index and a step to the label of its data's row."""


def a_row_a_step(controller: int, step: int) -> int:
    return step


def controllers_of(net: Net) -> dict[int, Any]:
    """The net's controllers in service, by index."""
    if "controller" not in net:
        return {}
    return net.controller.object[in_service(net.controller)].to_dict()


def describe_controller(index: int, controller: Any) -> str:
    return f"controller {index} ({type(controller).__name__})"


@contextmanager
def blamed(index: int, controller: Any) -> Iterator[None]:
    """Turn any error inside into one that names the controller.

    A controller may raise anything, above all one that did not survive being saved.
    """
    try:
        yield
    except TclCosimError:
        raise
    except Exception as error:
        raise failure_of(describe_controller(index, controller), error) from None


def failure_of(culprit: str, error: Exception) -> InputError:
    return InputError(
        f"the net's {culprit} fails ({type(error).__name__}: {error!s:.200}). Check it with "
        "pandapower's run_timeseries, or take it out of service."
    )


def data_of(controller: Any) -> pd.DataFrame | None:
    frame = getattr(getattr(controller, "data_source", None), "df", None)
    return frame if isinstance(frame, pd.DataFrame) else None


@dataclass(frozen=True)
class Link:
    """The cells of a table that a controller reads or sets.

    It names them in its attributes `element`, `variable` and `element_index`, each after `prefix`.
    """

    name: str
    controller: Any
    prefix: str

    @property
    def table(self) -> str:
        return getattr(self.controller, f"{self.prefix}element")

    @property
    def column(self) -> str | None:
        """The column's name, or None if the controller's class decides it, as for taps."""
        return getattr(self.controller, f"{self.prefix}variable", None)

    @property
    def index(self) -> Any:
        return getattr(self.controller, f"{self.prefix}element_index", [])

    def rows(self, net: Net) -> Array:
        """The positions of the rows that the controller works on."""
        wanted, table = np.atleast_1d(self.index), self.table.removeprefix("res_")
        rows = net[table].index.get_indexer(wanted)
        if (rows < 0).any():
            raise InputError(
                f"the net's {self.name} works on {table} {wanted[rows < 0][0]}, which does not "
                "exist. Drop it."
            )
        return rows

    def move(self, table: str, column: str, index: Any) -> None:
        """Make the controller work on other cells."""
        for key, value in {"element": table, "variable": column, "element_index": index}.items():
            setattr(self.controller, self.prefix + key, value)


def links_of(net: Net) -> list[Link]:
    return [
        Link(describe_controller(index, controller), controller, prefix)
        for index, controller in controllers_of(net).items()
        for prefix in ("", "output_", "input_")
        if isinstance(getattr(controller, f"{prefix}element", None), str)
    ]


def setters_of(net: Net, table: str, columns: Container[str | None]) -> list[Link]:
    """The links by which controllers set any of these columns."""
    links = (link for link in links_of(net) if link.prefix != "input_")
    return [link for link in links if link.table == table and link.column in columns]


def rows_set(net: Net, table: str, columns: Container[str | None]) -> Array:
    """For each row of `table`, whether a controller sets any of these columns."""
    marks = np.zeros(len(net[table]), dtype=bool)
    for link in setters_of(net, table, columns):
        marks[link.rows(net)] = True
    return marks


def play_row(index: int, controller: Any, net: Net, row: Any) -> None:
    """Move a controller on to this row of its data."""
    frame = data_of(controller)
    if frame is not None and row not in frame.index:
        raise missing_row(index, f"step {row}")
    with blamed(index, controller):
        controller.time_step(net, row)


def missing_row(index: int, when: str) -> InputError:
    return InputError(
        f"the net's controller {index} has no data for {when}. Give it rows for the whole run, or "
        "take it out of service."
    )
