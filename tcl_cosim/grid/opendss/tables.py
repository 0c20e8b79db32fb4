"""A circuit's elements in pandapower's tables. They describe it, and are never solved."""

import json
from typing import Any

import numpy as np
import pandas as pd

from ...basics.arrays import Array
from ...errors import listing
from ..phases import SHARE_COLUMNS
from ..sources.nets import Net
from .circuit import Circuit
from .script.screening import Script
from .terminals import branches_of, buses_of, terminal_of

_DEFAULT_AMPS = 400.0


def describe(circuit: Circuit, script: Script, base_v: Array) -> Net:
    """Rows go by name. `dss` has an element's whole name in OpenDSS."""
    import pandapower as pp

    net, names, dss = pp.create_empty_network(), circuit.node_names(), circuit.dss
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
        factor = 1 if own.Status else dss.Solution.LoadMult
        add("load", own, ("bus",), **_power(factor * (own.kW + 1j * own.kvar)), **_shares(own))
    for own in circuit.elements("Generator"):
        add("sgen", own, ("bus",), **_power(own.kW + 1j * own.kvar))
    for own in circuit.elements("PVSystem"):
        add("sgen", own, ("bus",), **_power(own.Pmpp * own.Irradiance + 0j))
    for table, found in tables.items():
        frame = pd.DataFrame([{"in_service": True} | row for row in found])
        net[table] = frame.set_index(frame["name"].rename(None))
    return net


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


def odd_bases(circuit: Circuit, net: Net) -> list[str]:
    """A remark, if a winding does not suit the base voltage that its bus was given."""
    names, vn_kv, odd = circuit.node_names(), net.bus.vn_kv.to_dict(), {}
    for transformer in circuit.elements("Transformer"):
        ways = [3**0.5, 1, 3**0.5 / 2] if transformer.NumPhases() == 1 else [1]
        for bus, kv in zip(buses_of(transformer, names), transformer.kVs, strict=True):
            if bus and np.abs(kv * np.array(ways) / vn_kv[bus] - 1).min() > 0.1:
                odd[bus] = f"{bus} ({kv:g} kV)"
    return [
        f"The base voltage does not suit the winding at bus {listing(odd.values(), 3)}, "
        "so its pu are misleading. Add the line-to-line kV to Set VoltageBases: 0.208 for a "
        "120/240 V service."
    ] * bool(odd)
