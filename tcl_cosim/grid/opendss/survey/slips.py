"""Finds the slips in a circuit that OpenDSS solves without a word."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from ....common.arrays import Array
from ....errors import InputError, listing
from ...sources.nets import Net, in_service
from ..circuit import Circuit
from .terminals import Terminals, branches_of, buses_of, terminal_of

_ODD_BASE, _ODD_RATING = 0.1, 0.12  # 13.8 kV equipment is usual on 12.47 kV
_HIDDEN_PU = 0.01
_RATED_CLASSES = ("Load", "Generator", "PVSystem", "Storage", "Capacitor")


def refuse_missing_bases(circuit: Circuit, base_v: Array) -> None:
    if bare := [bus for bus, v in zip(circuit.dss.BusNames(), base_v, strict=True) if not v > 0]:
        raise InputError(
            f"bus {listing(bare, 3)} has no base voltage. End the script with Set "
            "VoltageBases=[...] and CalcVoltageBases."
        )


def silent_sources(circuit: Circuit) -> list[str]:
    """A warning for each source at another frequency than the solution's. An error if all are."""
    sources, solved_hz = circuit.elements("Vsource"), circuit.dss.Solution.Frequency
    warnings = [
        f"{source.FullName()} is at {source.Frequency:g} Hz and the solution at {solved_hz:g} Hz, "
        f"so it gives no voltage. Put Set DefaultBaseFrequency={source.Frequency:g} before New "
        "Circuit."
        for source in sources
        if abs(source.Frequency - solved_hz) > 1e-3
    ]
    if warnings and len(warnings) == len(sources):
        raise InputError(warnings[0])
    return warnings


def slips(circuit: Circuit, net: Net, terminals: Terminals) -> list[str]:
    vn_kv = net.bus.vn_kv.to_dict()
    found = {
        "The base voltage does not suit the winding at bus {}, so its pu are misleading. Add the "
        "line-to-line kV to Set VoltageBases: 0.208 for a 120/240 V service, and √3 times the "
        "winding's for one that goes to ground.": _odd_windings(circuit, vn_kv),
        "The base voltage does not suit the source or the line at bus {}, so its pu are "
        "misleading. Check Set VoltageBases and SetkVBase.": _odd_supplies(circuit, net, vn_kv),
        "The kV of {} does not suit its bus, so it does not have its stated power. Give the "
        "voltage between phases, or across it if it has one phase. With none, OpenDSS takes "
        "12.47.": _odd_ratings(circuit, vn_kv),
        "The voltage of {} is not judged, because it is on none of the nodes 1 to 3. Number its "
        "phases so.": _off_the_phases(circuit),
        "The primary is judged to ground, but {} gets a voltage between phases that is over "
        "0.01 pu beyond what its bus shows. Allow for that in the limits.": _worse_between_phases(
            circuit, terminals
        ),
    }
    names = {warning: dict.fromkeys(culprits) for warning, culprits in found.items()}
    return [warning.format(listing(listed, 3)) for warning, listed in names.items() if listed]


def _fits(kv: float, phases: int, nodes: Array, vn_kv: float, tolerance: float) -> bool:
    """Whether a rated `kv` suits the base of the bus, on whose `nodes` the element is."""
    ways = [1.0]
    if phases == 1:  # to ground, or else between two phases or two legs
        ways = [1, 2 / 3**0.5] if all(1 <= node <= 3 for node in nodes[:2]) else [1 / 3**0.5]
    return any(abs(kv / (way * vn_kv) - 1) <= tolerance for way in ways)


def _odd_windings(circuit: Circuit, vn_kv: dict[str, float]) -> Iterator[str]:
    names = circuit.node_names
    for transformer in circuit.elements("Transformer"):
        ends = transformer.NodeOrder().reshape(-1, transformer.NumConductors())
        for bus, kv, nodes in zip(buses_of(transformer, names), transformer.kVs, ends, strict=True):
            if bus and not _fits(kv, transformer.NumPhases(), nodes, vn_kv[bus], _ODD_BASE):
                yield f"{bus} ({kv:g} kV)"


def _odd_supplies(circuit: Circuit, net: Net, vn_kv: dict[str, float]) -> Iterator[str]:
    names = circuit.node_names
    for source in circuit.elements("Vsource"):
        bus, nodes = buses_of(source, names)[0], source.NodeOrder()
        if bus and not _fits(source.BasekV, source.NumPhases(), nodes, vn_kv[bus], _ODD_BASE):
            yield f"{bus} ({source.BasekV:g} kV)"
    lines = net.line[in_service(net.line)]
    alive = {
        bus for (bus, _), volts in zip(names, circuit.voltages(), strict=True) if abs(volts) > 1
    }
    for one, other in zip(lines.from_bus, lines.to_bus, strict=True):
        if {one, other} <= alive and abs(vn_kv[other] / vn_kv[one] - 1) > _ODD_BASE:
            yield f"{other} ({vn_kv[other]:.4g} kV, and {vn_kv[one]:.4g} at {one})"


def _odd_ratings(circuit: Circuit, vn_kv: dict[str, float]) -> Iterator[str]:
    """The elements whose kV suits neither their bus's base, which may be odd, nor its voltage."""
    names, voltage = circuit.node_names, circuit.voltages()
    for kind in _RATED_CLASSES:
        for element in circuit.elements(kind):
            bus, *others = buses_of(element, names)
            phases, nodes = element.NumPhases(), np.append(element.NodeOrder(), 0)
            in_series = any(other not in ("", bus) for other in others)
            if not bus or in_series or _fits(element.kV, phases, nodes, vn_kv[bus], _ODD_RATING):
                continue
            at = voltage[element.NodeRef()]
            kv = max((abs(one - other) for one, other in combinations(at, 2)), default=0) / 1000
            if kv > 1e-3 and abs(element.kV / kv - 1) > _ODD_RATING:
                yield f"{element.FullName().lower()} ({element.kV:g} kV, on {kv:.3g})"


def _off_the_phases(circuit: Circuit) -> Iterator[str]:
    for load in circuit.elements("Load"):
        if all(terminal_of(pair) is None for pair in branches_of(load)):
            yield load.FullName().lower()


def _worse_between_phases(circuit: Circuit, terminals: Terminals) -> Iterator[str]:
    """The buses whose delta loads are outside the range of the voltages that are judged there."""
    at = dict(zip(circuit.node_names, circuit.voltages(), strict=True))

    def across_pu(bus: int, pairs: Array, nominal_v: Array) -> Array:
        ends = [[at.get((terminals.buses[bus], node), 0) for node in pair] for pair in pairs[bus]]
        return (np.abs(np.diff(ends))[:, 0] / nominal_v[bus])[terminals.present[bus]]

    differing = (terminals.service != terminals.measured).any(axis=(1, 2))
    for bus in np.flatnonzero(differing).tolist():
        got = across_pu(bus, terminals.service, terminals.service_v)
        shown = across_pu(bus, terminals.measured, terminals.base_v)
        if got.min() < shown.min() - _HIDDEN_PU or got.max() > shown.max() + _HIDDEN_PU:
            yield f"the delta load at bus {terminals.buses[bus]}"
