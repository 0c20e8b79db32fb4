"""Reads a pandapower net from a file's bytes, and names the formats that are not pandapower's."""

import io
import json
import re
import tempfile
from pathlib import Path

import pandas as pd

from ...errors import InputError
from ...inputs.series.step1_bytes import decode, open_zip
from .nets import Net
from .screening import only_network_types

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
    """To the present format. pandapower's own conversion makes a ratio tap of version 2's ideal
    phase shifter, if its step is in per cent."""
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
