"""Keeps a grid file from having code imported.

pandapower's reader imports whatever module a file names, and hands out any function in it. It reads
nested text with several parsers, so no check of the text can know what it will find. The check
stands instead at the one place where it turns a name into an object.
"""

import json
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from enum import Enum
from importlib import import_module
from typing import Any

from ...errors import InputError
from ..quiet import quiet_pandapower

_TABLES = re.compile(r"pandas(\.core\.(frame|series))?:(DataFrame|Series)")
_DATA = re.compile(
    r"pandapower\.auxiliary:pandapowerNet|builtins:(tuple|set|frozenset|complex)"
    r"|numpy:(array|bool_?|u?int\d+|float\d+|complex\d+|str_)"
    r"|pandas(\.core\.indexes\.[a-z]+)?:\w*Index|networkx:MultiGraph"
    r"|geopandas\.geodataframe:GeoDataFrame|shapely:(Point|LineString|Polygon)"
)
_OBJECT_MODULES = re.compile(r"pandapower\.(control|timeseries|protection)(\.[A-Za-z]\w*)*")
_TABLE_OPTIONS = frozenset(
    (
        *("orient", "dtype", "typ", "is_multiindex", "is_multicolumn"),
        *("index_name", "index_names", "column_name", "column_names"),
    )
)
_PROBE = json.dumps({"_module": "builtins", "_class": "tuple", "_object": []})


class _Guard:
    """Stands in for the descriptor by which pandapower chooses how to build an object."""

    def __init__(self, original: Any) -> None:
        self._original, self._thread = original, threading.get_ident()
        self.asked = False
        self.refusal: InputError | None = None

    def __get__(self, entry: Any, owner: type) -> Any:
        if entry is not None and threading.get_ident() == self._thread:
            self.asked = True
            self.refusal = self.refusal or _refusal(entry)
            if self.refusal:
                raise self.refusal
        return self._original.__get__(entry, owner)


@contextmanager
def only_network_types() -> Iterator[None]:
    """Inside, pandapower builds only the types that a network is made of."""
    with quiet_pandapower():  # its lock also keeps two guards from overlapping
        from pandapower.io_utils import FromSerializableRegistry as Registry
        from pandapower.io_utils import PPJSONDecoder

        original = vars(Registry).get("from_serializable")
        Registry.from_serializable = guard = _Guard(original)
        try:
            json.loads(_PROBE, cls=PPJSONDecoder)
            if not guard.asked:
                raise InputError(
                    "this version of pandapower cannot be kept from running code in a grid file. "
                    "Install pandapower 3.5."
                )
            yield
        finally:
            Registry.from_serializable = original
            if guard.refusal:  # pandapower swallows some errors
                raise guard.refusal from None


def _refusal(entry: Any) -> InputError | None:
    module, name = str(entry.module_name), str(entry.class_name)
    if _TABLES.fullmatch(f"{module}:{name}"):
        # pandas would also take a path here, and options that open other files.
        if set(entry.d) <= _TABLE_OPTIONS and str(entry.obj).lstrip()[:1] in ("{", "["):
            return None
        return InputError("one of its tables is not plain JSON. Save it again with to_json.")
    if _DATA.fullmatch(f"{module}:{name}") or _is_pandapower_object(module, name):
        return None
    return InputError(
        f"it asks to load {f'{module}.{name}'!a:.200}, which is not part of a pandapower network "
        "and could run code. Remove that object from the net, and save it again."
    )


def _is_pandapower_object(module: str, name: str) -> bool:
    from pandapower.io_utils import JSONSerializableClass

    if not _OBJECT_MODULES.fullmatch(module):
        return False
    try:
        found = vars(import_module(module)).get(name)
    except ImportError:
        return False
    own = isinstance(found, type) and found.__module__.startswith("pandapower.")
    return own and issubclass(found, JSONSerializableClass | Enum)  # type: ignore[arg-type]
