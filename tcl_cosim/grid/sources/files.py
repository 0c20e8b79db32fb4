"""Reads a pandapower net from a file's bytes, and names the formats that are not pandapower's."""

import io
import json
import re
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from enum import Enum
from importlib import import_module
from pathlib import Path
from typing import Any

import pandas as pd

from ...errors import InputError
from ...inputs.series.step1_bytes import decode, open_zip
from ..quiet import quiet_pandapower
from .nets import Net

_HEAD_BYTES = 100_000
_CONVERT = "Convert it with pandapower.converter.{}, and save the net with pandapower.to_json."
_TO_OPENDSS = "Convert it to OpenDSS, as NREL's DiTTo does, and name the master .dss file."
_OTHER_FORMATS = {
    rb"\AMATLAB \d|mpc\.(bus|baseMVA|version)\s*=|^\s*function\s.*baseMVA": (
        f"this is a MATPOWER case. {_CONVERT.format('matpower.from_mpc')}"
    ),
    rb"xmlns:\w+\s*=\s*.https?://iec\.ch/(TC57|CIM)": (
        f"this is a CIM (CGMES) model. {_CONVERT.format('cim.from_cim.from_cim')}"
    ),
    rb"^\s*(module\s+\w+\s*[;{]|(clock|object\s+[\w.:]+)\s*\{)": (
        f"this is a GridLAB-D model. {_TO_OPENDSS}"
    ),
    rb"^(CYME_VERSION|FORMAT_(SECTION|NODE))\s*=|<Cyme\b": f"this is a CYME export. {_TO_OPENDSS}",
}
_OLD_GEODATA = ("bus_geodata", "line_geodata")


def from_bytes(content: bytes) -> Net:
    """A net from pandapower's JSON or Excel format, recognised by content."""
    if content[:1] == b"\x80":
        raise refusal_of_pickles()
    with only_network_types():
        import pandapower as pp

        try:
            net = _from_excel(content) if content[:2] == b"PK" else _from_json(decode(content))
        except InputError as error:
            raise _other_format(content) or error from None
        except Exception as error:  # pandapower's readers raise anything on a damaged file
            raise _other_format(content) or InputError(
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


def _other_format(content: bytes) -> InputError | None:
    head = content[:_HEAD_BYTES]
    if content[:2] == b"PK":
        archive = open_zip(content)
        names = [name for name in archive.namelist() if not name.endswith("/")]
        try:
            head = b"".join(archive.open(name).read(_HEAD_BYTES) for name in names[:5])
        except Exception:  # a damaged or locked archive has the message that it had
            return None
    for signature, message in _OTHER_FORMATS.items():
        if re.search(signature, head.replace(b"\0", b""), re.MULTILINE):
            return InputError(message)
    return None


def _from_json(text: str) -> Net:
    import pandapower as pp
    from pandapower.io_utils import PPJSONDecoder

    net = _converted(pp.from_json_string(text, convert=False))
    for value in net.values():  # pandapower can leave a table as text, for its user to build
        if isinstance(value, str) and value.startswith('{"_module"'):
            json.loads(value, cls=PPJSONDecoder)
    return net


def _converted(net: Net) -> Net:
    """`net` in the present format.

    pandapower's own conversion makes a ratio tap of version 2's ideal phase shifter, if its step is
    in per cent.
    """
    from pandapower.convert_format import convert_format

    flags = net.get("trafo", pd.DataFrame()).reindex(columns=["tap_phase_shifter"])
    convert_format(net)
    if "tap_phase_shifter" not in net.trafo:
        net.trafo.loc[flags.index[flags.isin([True]).any(axis=1)], "tap_changer_type"] = "Ideal"
    return net


def _from_excel(content: bytes) -> Net:
    import pandapower as pp

    open_zip(content)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "net.xlsx"
        path.write_bytes(content)
        points = _take_old_coordinates(content, path)
        net = _converted(pp.from_excel(str(path), convert=False))
    if len(points):
        geo = [json.dumps({"coordinates": xy, "type": "Point"}) for xy in points.values.tolist()]
        net.bus["geo"] = pd.Series(geo, points.index)
    return net


def _take_old_coordinates(content: bytes, path: Path) -> pd.DataFrame:
    """Version 2's coordinates of the buses. Version 3 fails on them, so `path` loses them."""
    import openpyxl

    with pd.ExcelFile(io.BytesIO(content), engine="openpyxl") as sheets:
        found = [name for name in _OLD_GEODATA if name in sheets.sheet_names]
        points = sheets.parse("bus_geodata", index_col=0) if "bus_geodata" in found else None
    if found:
        workbook = openpyxl.load_workbook(io.BytesIO(content), data_only=True)
        for name in found:
            del workbook[name]
        workbook.save(path)
    return pd.DataFrame(points).reindex(columns=["x", "y"]).dropna()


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
    """Inside, pandapower builds only the types that a network is made of.

    Its reader imports whatever module a file names, and hands out any function in it. It reads
    nested text with several parsers, so no check of the text can know what it will find. The check
    stands instead at the one place where it turns a name into an object.
    """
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
    is_pandapower_class = isinstance(found, type) and found.__module__.startswith("pandapower.")
    return is_pandapower_class and issubclass(found, JSONSerializableClass | Enum)  # type: ignore[arg-type]
