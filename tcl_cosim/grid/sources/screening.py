"""Checks a grid file before pandapower reads it.

pandapower's reader imports whatever module a file names, and hands out any function in it. Only the
types that a network is made of are let through.
"""

import json
import re
from enum import Enum
from importlib import import_module
from typing import Any

from ...errors import InputError

_TABLES = re.compile(r"pandas(\.core\.(frame|series))?:(DataFrame|Series)")
_DATA = re.compile(
    r"pandapower\.auxiliary:pandapowerNet|builtins:(tuple|set|frozenset|complex)"
    r"|numpy:(array|bool_?|u?int\d+|float\d+|complex\d+|str_)"
    r"|pandas(\.core\.indexes\.[a-z]+)?:\w*Index|networkx:MultiGraph"
    r"|geopandas\.geodataframe:GeoDataFrame|shapely:(Point|LineString|Polygon)"
)
_OBJECT_MODULES = re.compile(r"pandapower\.(control|timeseries|protection)(\.[A-Za-z]\w*)*")
_TABLE_KEYS = frozenset(
    [
        "_module",
        "_class",
        "_object",
        "orient",
        "dtype",
        "typ",
        "is_multiindex",
        "is_multicolumn",
        "index_name",
        "index_names",
        "column_name",
        "column_names",
    ]
)


def screen(value: Any) -> None:
    """Refuse `value` if anything in it, or in JSON text nested in it, names a foreign type."""
    if isinstance(value, dict):
        if "_module" in value and "_class" in value:
            _screen_object(value)
        for item in value.values():
            screen(item)
    elif isinstance(value, list):
        for item in value:
            screen(item)
    elif isinstance(value, str) and value.lstrip()[:1] in ("{", "[", '"'):
        screen(_parsed(value))


def _parsed(text: str) -> Any:
    try:
        # The hook sees each object as pandapower's would, even if the text breaks off later.
        return json.loads(text, object_pairs_hook=_screened_pairs)
    except json.JSONDecodeError:
        return None


def _screened_pairs(pairs: list[tuple[str, Any]]) -> bool:
    screen(dict(pairs))
    for _, shadowed in pairs if len(pairs) > len(dict(pairs)) else ():
        screen(shadowed)
    return True


def _screen_object(entry: dict[str, Any]) -> None:
    module, name = str(entry["_module"]), str(entry["_class"])
    if _TABLES.fullmatch(f"{module}:{name}"):
        # pandas would also take a path here, or text that only its own parser understands.
        if set(entry) <= _TABLE_KEYS and _is_json(entry.get("_object")):
            return
        raise InputError("one of its tables is not plain JSON. Save it again with to_json.")
    if not (_DATA.fullmatch(f"{module}:{name}") or _is_pandapower_object(module, name)):
        raise InputError(
            f"it asks to load {module}.{name}, which is not part of a pandapower network and "
            "could run code. Remove that object from the net, and save it again."
        )


def _is_json(text: Any) -> bool:
    try:
        return isinstance(json.loads(text), dict | list)
    except (TypeError, ValueError):
        return False


def _is_pandapower_object(module: str, name: str) -> bool:
    from pandapower.io_utils import JSONSerializableClass

    if not _OBJECT_MODULES.fullmatch(module):
        return False
    try:
        found = getattr(import_module(module), name, None)
    except ImportError:
        return False
    own = isinstance(found, type) and found.__module__.startswith("pandapower.")
    return own and issubclass(found, JSONSerializableClass | Enum)  # type: ignore[arg-type]
