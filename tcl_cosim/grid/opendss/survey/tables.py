"""A circuit's elements in pandapower's tables. They describe it, and are never solved."""

import json
from typing import Any

import numpy as np
import pandas as pd

from ....basics.arrays import Array
from ...phases import SHARE_COLUMNS
from ...sources.nets import Net
from ..circuit import Circuit
from ..script.screening import Script
from .terminals import branches_of, buses_of, terminal_of

_DEFAULT_AMPS = 400.0


def describe(circuit: Circuit, script: Script, base_v: Array) -> Net:
    """Rows go by name. `dss` has an element's whole name in OpenDSS."""
    import pandapower as pp

    net, names, dss = pp.create_empty_network(), circuit.node_names, circuit.dss
    places = {bus: json.dumps({"coordinates": xy}) for bus, *xy in script.places}
    buses = [bus.lower() for bus in dss.BusNames()]
    rows = [
        {"name": bus, "vn_kv": 3**0.5 * volts / 1000, "geo": places.get(bus)}
        for bus, volts in zip(buses, base_v, strict=True)
    ]
    tables: dict[str, list[dict[str, Any]]] = {"bus": rows}

    def add(table: str, element: Any, ends: tuple[str, ...], **more: Any) -> None:
        at = dict(zip(ends, filter(None, buses_of(element, names)), strict=False))
        name = element.FullName().lower() if table in ("sgen", "impedance") else element.Name
        if len(at) == len(ends):
            tables.setdefault(table, []).append(
                {"name": name, "dss": element.FullName(), **at, **more}
            )

    for line in circuit.elements("Line"):
        closed = not any(line.IsOpen(end, 0) for end in (1, 2))
        add(
            "line",
            line,
            ("from_bus", "to_bus"),
            max_i_ka=_rating_ka(line, script),
            in_service=closed,
        )
    steps = {own.Transformer.FullName(): own.TapNum for own in circuit.elements("RegControl")}
    for own in (*circuit.elements("Transformer"), *circuit.elements("AutoTrans")):
        mva, tap_pos = own.kVAs[0] / 1000, steps.get(own.FullName(), np.nan)
        if len(set(buses_of(own, names)[:3])) > 2:
            add("trafo3w", own, ("hv_bus", "lv_bus", "mv_bus"), sn_hv_mva=mva, tap_pos=tap_pos)
        else:
            add("trafo", own, ("hv_bus", "lv_bus"), sn_mva=mva, tap_pos=tap_pos)
    for own in (*circuit.elements("Reactor"), *circuit.elements("Capacitor")):
        add("impedance", own, ("from_bus", "to_bus"))
    for own in circuit.elements("Vsource"):
        add("ext_grid", own, ("bus",))
    for own in circuit.elements("Load"):
        add("load", own, ("bus",), **_multiplied(own, dss.Solution.LoadMult), **_shares(own))
    for own in circuit.elements("Generator"):
        add("sgen", own, ("bus",), **_multiplied(own, dss.Solution.GenMult))
    for own in circuit.elements("PVSystem"):
        add("sgen", own, ("bus",), **_power(own.Pmpp * own.Irradiance), pmpp_mw=own.Pmpp / 1000)
    for table, found in tables.items():
        frame = pd.DataFrame([{"in_service": True} | row for row in found])
        net[table] = frame.set_index(frame["name"].rename(None))
    return net


def by_name(circuit: Circuit, net: Net, *tables: str) -> list[Any]:
    """The elements of the rows of `tables`."""
    names = [name for table in tables for name in net[table].get("dss", ())]
    kinds = {name.partition(".")[0] for name in names}
    known = {own.FullName(): own for kind in kinds for own in circuit.elements(kind)}
    return [known[name] for name in names]


def battery_hours(circuit: Circuit) -> dict[str, float]:
    """The time in which each battery would empty at its rated power."""
    return {
        own.FullName().lower(): own.kWhRated / own.kWRated if own.kWRated else np.inf
        for own in circuit.elements("Storage")
    }


def has_fixed_kvar(element: Any) -> bool:
    """Whether the model of a load or a generator lets no multiplier or shape change its kvar."""
    return element.Model in ((6, 7) if element.FullName().startswith("Load.") else (4, 5))


def _multiplied(element: Any, multiplier: float) -> dict[str, Any]:
    """With the script's `LoadMult` or `GenMult`, which apply only to a variable `Status`."""
    factor = 1 if element.Status else multiplier
    return _power(
        complex(factor * element.kW, (1 if has_fixed_kvar(element) else factor) * element.kvar)
    )


def _power(kva: complex) -> dict[str, Any]:
    return {"p_mw": kva.real / 1000, "q_mvar": kva.imag / 1000, "scaling": 1.0, "type": "wye"}


def _shares(load: Any) -> dict[str, float]:
    used = [k for pair in branches_of(load) if (k := terminal_of(pair)) is not None] or [0]
    return dict(
        zip(SHARE_COLUMNS, np.tile(np.bincount(used, minlength=3) / len(used), 2), strict=True)
    )


def _rating_ka(line: Any, script: Script) -> float:
    """OpenDSS gives 400 A to a line that nobody has rated."""
    owners = {line.FullName().lower(), f"linecode.{line.LineCode_str}".lower()}
    from_wires = line.Geometry_str or line.Spacing_str
    given = line.NormAmps != _DEFAULT_AMPS or owners & script.rated or from_wires
    return line.NormAmps / 1000 if given else np.nan
