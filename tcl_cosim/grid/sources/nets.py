"""A pandapower net: from a function or a SimBench code, and its tables' columns as arrays."""

import inspect
import random
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ...common.arrays import Array
from ...errors import InputError, suggest
from ..quiet import quiet_pandapower

Net = Any
"""A `pandapower.pandapowerNet`."""


def in_service(table: pd.DataFrame) -> Array:
    return table.in_service.to_numpy(dtype=bool)


def numbers_in(table: pd.DataFrame, name: str) -> Array:
    """A column as floats: NaN where it has no number, and throughout if the table lacks it."""
    column = table[name] if name in table else pd.Series(np.nan, table.index)
    return pd.to_numeric(column, errors="coerce").to_numpy(dtype=float, na_value=np.nan)


def power_in(table: pd.DataFrame) -> Array:
    """Each row's `p_mw` and `q_mvar` as complex MVA, before any scaling."""
    return table.p_mw.to_numpy(dtype=float) + 1j * table.q_mvar.to_numpy(dtype=float)


def from_function(name: str, arguments: Mapping[str, Any] | None = None) -> Net:
    with quiet_pandapower():
        import pandapower.networks

        functions = {
            key.casefold(): value
            for key, value in vars(pandapower.networks).items()
            if inspect.isfunction(value)
            and value.__module__.startswith("pandapower.networks")
            and key != "sorted_from_json"
        }
        if name.casefold() not in functions:
            raise InputError(f"pandapower.networks has no '{name}'. {suggest(name, functions)}")
        state = random.getstate()
        random.seed(0)  # Kerber's networks draw their cables from the global generator
        try:
            return functions[name.casefold()](**arguments or {})
        except TypeError as error:
            raise InputError(f"{error}. Build the net in Python and save it as JSON.") from None
        finally:
            random.setstate(state)


def from_simbench(code: str) -> Net:
    with quiet_pandapower():
        try:
            import simbench
        except ImportError:
            raise InputError(
                "SimBench is not installed. Install this package with its 'simbench' extra."
            ) from None
        codes = {known.casefold(): known for known in simbench.collect_all_simbench_codes()}
        if code.casefold() not in codes:
            raise InputError(f"'{code}' is not a SimBench code. {suggest(code, codes.values())}")
        net = simbench.get_simbench_net(codes[code.casefold()])
    # SimBench's converter gives taps no type, without which pandapower 3 ignores them.
    net.trafo["tap_changer_type"] = net.trafo.tap_changer_type.where(pd.notna, "Ratio")
    return net
