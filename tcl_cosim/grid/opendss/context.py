"""Instances of OpenDSS, which is an optional dependency."""

import ctypes
import json
import os
import sys
import threading
import weakref
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, NamedTuple

from ...errors import InputError

Dss = Any
"""An `altdss.AltDSS`."""

CONTROLS_UNSETTLED = 485
_idle: list[Dss] = []
_kept: list[object] = []
_making = threading.Lock()


class DssCommand(NamedTuple):
    """One line for OpenDSS, and the file and line that it stands for."""

    text: str
    place: str


def library() -> Any:
    try:
        with _lasting_environment():
            import altdss
    except ImportError:
        raise InputError(
            'an OpenDSS feeder needs the opendss extra. In a clone, run pip install ".[opendss]".'
        ) from None
    return altdss


@contextmanager
def _lasting_environment() -> Iterator[None]:
    """On Linux, OpenDSS remembers where the list of environment variables is when it loads, and
    each new thread reads it there. Adding a variable frees that list, so it is shown a copy.
    """
    if sys.platform != "linux" or "altdss" in sys.modules:
        yield
        return
    environ = ctypes.POINTER(ctypes.c_char_p).in_dll(ctypes.CDLL(None), "environ")
    entries = [b"=".join(pair) for pair in os.environb.items()]
    _kept.append(copy := (ctypes.c_char_p * (len(entries) + 1))(*entries, None))
    original, environ.contents = environ.contents, ctypes.c_char_p.from_buffer(copy)
    try:
        yield
    finally:
        environ.contents = original


def new_context(owner: object) -> Dss:
    """An empty instance, for as long as `owner` lives. OpenDSS never frees one, so they recur."""
    with _making:
        dss = _idle.pop() if _idle else _made()
    weakref.finalize(owner, _release, dss).atexit = False
    return dss


def _made() -> Dss:
    prime = library().altdss
    allowed, prime.Settings.AllowChangeDir = prime.Settings.AllowChangeDir, False
    try:  # or a new instance moves the whole process to the folder of the first
        return prime.NewContext()
    finally:
        prime.Settings.AllowChangeDir = allowed


def _release(dss: Dss) -> None:
    dss.ClearAll()
    _idle.append(dss)


def feed(dss: Dss, commands: Iterable[DssCommand]) -> None:
    dss.ClearAll()
    dss.Command("set defaultbasefrequency=60")  # it outlasts a circuit
    run(dss, commands)


def run(dss: Dss, commands: Iterable[DssCommand]) -> None:
    failure = library().DSSException
    for command in commands:
        try:
            dss.Command(command.text)
        except failure as error:
            number, message = error.args[:2]
            if number != CONTROLS_UNSETTLED:
                raise refusal(command, message) from None


def refusal(command: DssCommand, message: object) -> InputError:
    return InputError(f"{command.place}: OpenDSS says: {' '.join(str(message).split()):.300}")


class Schema(NamedTuple):
    """The names that OpenDSS knows, in its order and in lower case.

    `classes` has each class's properties by name.
    """

    commands: list[str]
    options: list[str]
    classes: dict[str, dict[str, dict[str, Any]]]


@cache
def schema() -> Schema:
    owner = threading.Event()  # anything that can be referred to weakly
    dss = new_context(owner)
    executive, api = dss.to_dss_python().Executive, dss._api_util
    described = json.loads(api.ffi.string(api.lib_unpatched.DSS_ExtractSchema(api.ctx, False)))
    return Schema(
        [executive.Command(k + 1).lower() for k in range(executive.NumCommands)],
        [executive.Option(k + 1).lower() for k in range(executive.NumOptions)],
        {
            kind["name"].lower(): {entry["name"].lower(): entry for entry in kind["properties"]}
            for kind in described["classes"]
        },
    )
