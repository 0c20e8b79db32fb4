"""Serves a simulator to a World in another process, for mosaik's `cmd` and `connect`."""

import asyncio
from importlib import import_module

import mosaik_api_v3
from mosaik_api_v3.connection import EndOfRequests

from ..errors import InputError, RunError

_CLASSES = {"ensemble": "Simulator", "grid": "GridSimulator", "recorder": "Recorder"}


def serve_simulator(name: str, address: str, listen: bool, timeout_s: int) -> None:
    host, _, port = address.rpartition(":")
    if not host or not port.isdecimal() or int(port) > 65535:
        raise InputError(f"'{address}' is not HOST:PORT. Write it as 127.0.0.1:5555.")
    simulator = getattr(import_module("tcl_cosim"), _CLASSES[name])()
    if listen:
        serving = mosaik_api_v3.run_as_server(simulator, host, int(port), start_timeout=timeout_s)
    else:
        serving = mosaik_api_v3.run_as_client(simulator, host, int(port))
    try:
        asyncio.run(serving)
    except EndOfRequests:  # the World has gone
        pass
    except KeyError as error:
        if error.args != ("time_resolution",):
            raise
        raise RunError(
            f"the World at {address} runs on mosaik 2, which is too old. Upgrade it to mosaik 3."
        ) from None
    except (OSError, RuntimeError) as error:
        remedy = "Check the address" + ("." if listen else ", or add --listen for `connect`.")
        raise RunError(f"no connection with mosaik at {address}: {error}. {remedy}") from None
