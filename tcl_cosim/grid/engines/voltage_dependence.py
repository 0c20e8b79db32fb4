"""Loads that go with their voltage v, as s·(1 + i·(v − 1) + z·(v² − 1)).

Shares are `(2, loads)`: i, then z. Their real part is for active power, and their imaginary part
for reactive power.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...common.arrays import Array
from ..sources.nets import Net

PERCENT_KEYS = ("const_i_p_percent", "const_i_q_percent", "const_z_p_percent", "const_z_q_percent")


def shares_of(percents: Mapping[str, Any]) -> Array:
    i_p, i_q, z_p, z_q = np.nan_to_num(np.array([percents[k] for k in PERCENT_KEYS], dtype=float))
    return np.array([i_p + 1j * i_q, z_p + 1j * z_q]) / 100


def load_shares(net: Net) -> Array | None:
    """The loads' shares i and z, or None if every load has constant power."""
    shares = shares_of(net.load)
    return (
        shares if net.user_pf_options.get("voltage_depend_loads", True) and shares.any() else None
    )


def parts_of(power: Array, shares: Array) -> Array:
    return power.real * shares.real + 1j * (power.imag * shares.imag)


def at_voltage(power: Array, parts: Array, vm_pu: Array) -> Array:
    return power + (vm_pu - 1) * (parts[0] + parts[1] * (vm_pu + 1))
