"""What our simulators tell each other, as plain JSON, so that it crosses processes."""

from base64 import b64decode, b64encode
from collections.abc import Iterable, Mapping
from dataclasses import asdict, fields
from typing import Any

import numpy as np

from ..basics.arrays import Array
from ..errors import InputError
from ..grid.engines.interface import Flow, OwnPower

Message = dict[str, Any]


def packed(values: Array) -> str:
    """Exact, and far quicker for mosaik to pass on than a list."""
    kind = complex if np.iscomplexobj(values) else float
    return b64encode(np.ascontiguousarray(values, dtype=kind).tobytes()).decode()


def unpacked(text: str, kind: type = float) -> Array:
    return np.frombuffer(bytearray(b64decode(text)), dtype=kind)


def with_arrays_packed(values: Mapping[str, Any]) -> Message:
    """For named values, none of which is text."""
    return {k: packed(v) if isinstance(v, np.ndarray) else v for k, v in values.items()}


def with_arrays_unpacked(message: Message) -> dict[str, Any]:
    return {k: unpacked(v) if isinstance(v, str) else v for k, v in message.items()}


def of_flow(flow: Flow) -> Message:
    return with_arrays_packed(asdict(flow) | {"converged": bool(flow.converged)})


def flow_in(message: Message) -> Flow:
    values = with_arrays_unpacked({field.name: message[field.name] for field in fields(Flow)})
    return Flow(own_mw=OwnPower(*values.pop("own_mw")), **values)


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
