"""What our simulators tell each other, as plain JSON, so that it crosses processes."""

from base64 import b64decode, b64encode
from collections.abc import Iterable, Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from ..basics.arrays import Array
from ..control.ensemble import Reading
from ..errors import InputError
from ..grid.engines.interface import Flow, OwnPower

Message = dict[str, Any]
_FLOW_ARRAYS = ("vm_pu", "loading_pct", "switch_pct", "tap_pos", "unbalance_pct")
_SCALARS = [field.name for field in fields(Reading)][1:]


def packed(values: Array) -> str:
    """Exact, and far quicker for mosaik to pass on than a list."""
    kind = complex if np.iscomplexobj(values) else float
    return b64encode(np.ascontiguousarray(values, dtype=kind).tobytes()).decode()


def unpacked(text: str, kind: type = float) -> Array:
    return np.frombuffer(bytearray(b64decode(text)), dtype=kind)


def of_reading(reading: Reading) -> Message:
    return {"p": packed(reading.bus_p_mw), "means": [float(getattr(reading, n)) for n in _SCALARS]}


def reading_in(message: Message) -> Reading:
    return Reading(unpacked(message["p"]), *message["means"])


def of_flow(flow: Flow) -> Message:
    totals = [float(value) for value in (flow.losses_mw, flow.import_mw, *flow.own_mw)]
    arrays = {name: packed(getattr(flow, name)) for name in _FLOW_ARRAYS}
    return {"totals": totals, "converged": bool(flow.converged), **arrays}


def flow_in(message: Message) -> Flow:
    losses_mw, import_mw, *own_mw = message["totals"]
    return Flow(
        losses_mw=losses_mw,
        import_mw=import_mw,
        own_mw=OwnPower(*own_mw),
        converged=message["converged"],
        **{name: unpacked(message[name]) for name in _FLOW_ARRAYS},
    )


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
