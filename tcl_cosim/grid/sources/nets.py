"""Reads a pandapower net from a function, a SimBench code or a file's bytes."""

import inspect
import io
import random
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ...errors import InputError, suggest
from ...series.step1_bytes import decode, open_zip
from ..quiet import quiet_pandapower
from .screening import screen

Net = Any
"""A `pandapower.pandapowerNet`."""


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
        return simbench.get_simbench_net(codes[code.casefold()])


def from_bytes(content: bytes) -> Net:
    """A net from pandapower's JSON or Excel format, recognised by content."""
    if content[:1] == b"\x80":
        raise refusal_of_pickles()
    with quiet_pandapower():
        import pandapower as pp

        try:
            net = _from_excel(content) if content[:2] == b"PK" else _from_json(decode(content))
        except InputError:
            raise
        except Exception as error:  # pandapower's readers raise anything on a damaged file
            raise InputError(
                f"pandapower cannot read it ({type(error).__name__}: {error!s:.200}). Save the "
                "net again with pandapower.to_json."
            ) from None
    if not isinstance(net, pp.pandapowerNet) or not len(net.bus):
        raise InputError("it holds no pandapower network. Save one with pandapower.to_json.")
    return net


def refusal_of_pickles() -> InputError:
    return InputError(
        "a pickle can run code when it is loaded, so it is refused. If you trust it, load it "
        "with pandapower.from_pickle and save it with pandapower.to_json."
    )


def _from_json(text: str) -> Net:
    import pandapower as pp

    screen(text)
    return pp.from_json_string(text, convert=True)


def _from_excel(content: bytes) -> Net:
    import pandapower as pp
    import pandas as pd

    open_zip(content)
    sheets = pd.read_excel(io.BytesIO(content), sheet_name=None, header=None, engine="openpyxl")
    for sheet in sheets.values():
        screen(sheet.to_numpy().tolist())
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "net.xlsx"
        path.write_bytes(content)
        return pp.from_excel(str(path))
