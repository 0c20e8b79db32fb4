"""What our simulators tell each other: plain values, arrays and power flows.

Within one process a message is passed as it is. Between processes it goes as JSON text.
"""

import json
from base64 import b64decode, b64encode
from collections.abc import Iterable, Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from ..common.arrays import Array
from ..errors import InputError
from ..grid.engines.interface import Flow, OwnPower

Message = dict[str, Any]

# The attributes that carry whole arrays between our simulators. `connect` wires them.
POWER = "_power"
"""From an ensemble to the grid: its power at each bus, for each step of the message."""
READINGS, FLOWS = "_readings", "_flows"
"""From an ensemble and from the grid: a list with its readings, or the `Flow`, of each step."""
ENSEMBLE_RECORD, GRID_RECORD = "_ensemble_record", "_grid_record"
"""What else a recorder must know of each."""
BUS_REPORT = "_bus_report"
"""From the grid to an ensemble that plans on the feeder: what all simulators draw at each bus."""
VOLTAGES = "_voltages"
"""From the grid to each ensemble that has a dead bus or follows its voltage: `outlet_voltages`."""
BALANCED = False
"""What a balanced grid reports before its first flow, so that ensembles plan for such a grid."""

# The attributes by which mosaik-pandapower-2's outputs reach us, element by element.
FOREIGN_BUS = {"P[MW]": "_bus_p", "Q[MVar]": "_bus_q"}
FOREIGN_REPORT = FOREIGN_BUS | {"Vm[pu]": "_bus_vm"}
DEAD_BUS = "_dead_bus"  # a list with its place among the ensemble's buses, if it has no voltage
FOREIGN_FLOW = {"Bus": FOREIGN_REPORT, "Line": {"loading[%]": "_line_pct"}}

REMOTE = "_remote"
"""The key, in our entities' `extra_info`, of whether their simulator has a process of its own."""


def encoded(message: Any) -> Any:
    """As text that can cross to another process. Arrays are exact, and far quicker than lists."""
    return (
        message if not message or isinstance(message, str) else json.dumps(message, default=_plain)
    )


def decoded(message: Any) -> Any:
    """The message itself, whether or not it has crossed."""
    return json.loads(message, object_hook=_restored) if isinstance(message, str) else message


def _plain(value: Any) -> Any:
    if isinstance(value, Flow):
        return {"_flow": {field.name: getattr(value, field.name) for field in fields(Flow)}}
    if isinstance(value, np.ndarray):
        return {"_array": [b64encode(value.tobytes()).decode(), value.dtype.str, value.shape]}
    return value.item()  # a numpy scalar


def _restored(table: dict[str, Any]) -> Any:
    if flow := table.get("_flow"):
        return Flow(**flow | {"own_mw": OwnPower(*flow["own_mw"])})
    if array := table.get("_array"):
        text, dtype, shape = array
        return np.frombuffer(bytearray(b64decode(text)), dtype).reshape(shape)
    return table


def messages_in(inputs: Mapping[str, Any], attribute: str) -> dict[str, Any]:
    """Those that one entity has been sent under this attribute, by their source."""
    return {source: decoded(message) for source, message in inputs.get(attribute, {}).items()}


def by_element(values: Mapping[str, Any], model: str, indices: Iterable[int]) -> Array:
    """One attribute of a grid's entities, from mosaik's full ids to the order of `indices`."""
    by_eid = {source.rpartition(".")[2]: value for source, value in values.items()}
    wanted = [f"{model}-{index}" for index in indices]
    if odd := set(wanted) ^ set(by_eid):
        raise InputError(
            f"the grid and the feeder are different nets: only one has {min(odd)}. Give both the "
            "same."
        )
    return np.array([by_eid[eid] for eid in wanted], dtype=float)
