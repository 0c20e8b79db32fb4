"""A net's controllers, and how to speak of them."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import pandas as pd

from ....errors import InputError, TclCosimError
from ...sources.nets import Net

MOST_ROUNDS = 30  # pandapower's limit, in one step and level

OUTPUT_KEYS = ("element", "output_element")

Cue = Callable[[int, int], Any]
"""From a controller's index and a step to the label of its data's row."""


def a_row_a_step(controller: int, step: int) -> int:
    return step


def controllers_of(net: Net) -> dict[int, Any]:
    """Those in service, by index."""
    if "controller" not in net:
        return {}
    return net.controller.object[net.controller.in_service.to_numpy(dtype=bool)].to_dict()


def describe_controller(index: int, controller: Any) -> str:
    return f"controller {index} ({type(controller).__name__})"


@contextmanager
def blamed(index: int, controller: Any) -> Iterator[None]:
    """A controller may raise anything, above all one that did not survive being saved."""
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


def tables_of(controller: Any, keys: tuple[str, ...] = ("input_element", *OUTPUT_KEYS)) -> set[str]:
    """The tables that it says it works on."""
    return {name for key in keys if isinstance(name := getattr(controller, key, None), str)}


def missing_row(index: int, when: str) -> InputError:
    return InputError(
        f"the net's controller {index} has no data for {when}. Give it rows for the whole run, or "
        "take it out of service."
    )
