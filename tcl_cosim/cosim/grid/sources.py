"""The net that a `Grid` is given in one of mosaik-pandapower-2's ways, and how to pass it on."""

from copy import copy
from pathlib import Path
from typing import Any

from ...errors import InputError, located
from ...grid.engines.controlled.controllers import controllers_of
from ...grid.engines.runpp import private_copy
from ...grid.sources import files, nets
from ...grid.sources.nets import Net
from ...inputs.series.step1_bytes import read_file
from ..feeders import is_net
from .models import SOURCES

_TAP_CONTROLS = "pandapower.control.controller.trafo"


def given_source(parameters: dict[str, Any]) -> str:
    keys = (*SOURCES, "feeder")
    given = [key for key in keys if parameters.get(key) is not None]
    if len(given) != 1:
        raise InputError(f"Grid takes exactly one of {', '.join(keys)}; it got {len(given)}.")
    return given[0]


def load_net(parameters: dict[str, Any]) -> Net:
    source = parameters[key := given_source(parameters)]
    if key == "net":
        if not is_net(source):
            raise InputError("net must be a pandapowerNet. In another process, use json instead.")
        return private_copy(source)
    if key == "network_function":
        return nets.from_function(source, parameters.get("params"))
    if key == "simbench":
        return nets.from_simbench(source)
    inline = key == "json" and str(source).lstrip().startswith("{")
    content = source.encode() if inline else read_file(Path(source))
    with located("json" if inline else str(source)):
        return files.from_bytes(content)


def bare(net: Net) -> Net:
    """Without what only plays its power, which a recorder is told at each step."""
    stripped = copy(net)
    stripped.pop("profiles", None)
    taps = [
        k for k, c in controllers_of(net).items() if type(c).__module__.startswith(_TAP_CONTROLS)
    ]
    stripped["controller"] = net.controller.loc[taps]
    return stripped
