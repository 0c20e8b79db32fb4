"""Each bus's three terminals: where their voltage is measured, and where a unit is connected.

A terminal is a phase. Its unit goes between the same two nodes as the bus's own loads there: to
the neutral, across to the next phase, or across both legs of a split-phase service.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import networkx as nx
import numpy as np

from ...basics.arrays import Array
from .circuit import Circuit

_DEAD_PU = 0.05
_NEXT = np.array([1, 2, 0])


def buses_of(element: Any, names: list[tuple[str, int]]) -> list[str]:
    """For each of its terminals, or empty for one that is all ground."""
    return [names[refs.max()][0] for refs in refs_of(element)]


def refs_of(element: Any) -> Array:
    """`(terminals, conductors)` of OpenDSS's numbers for the nodes."""
    return np.asarray(element.NodeRef()).reshape(-1, element.NumConductors())


def branches_of(element: Any) -> Iterator[tuple[int, int]]:
    """The pairs of a bus's nodes that a load draws between."""
    nodes, phases = element.NodeOrder().tolist(), element.NumPhases()
    for k in range(phases):
        other = nodes[(k + 1) % len(nodes)] if element.Conn else nodes[-1]
        yield (nodes[k], other) if 1 <= nodes[k] <= 3 else (other, nodes[k])


def terminal_of(pair: tuple[int, int]) -> int | None:
    """That of a branch: a for a to neutral and for a to b, and so on round."""
    if not 1 <= pair[0] <= 3 or pair[0] == pair[1]:
        return None
    backwards = 1 <= pair[1] <= 3 and pair[1] % 3 + 1 == pair[0]
    return pair[backwards] - 1


@dataclass(frozen=True)
class Terminals:
    """Arrays are `(buses, 3)`, or have a pair of nodes on a last axis.

    `present` terminals have a live node. The voltage is that of the nodes `measured`, over
    `base_v`. A unit goes across the nodes `service`, which are 0 and 0 where none can.
    `loaded` terminals have a load of the feeder's own.
    """

    buses: list[str]
    base_v: Array
    present: Array
    measured: Array
    service: Array
    service_v: Array
    loaded: Array

    @property
    def serves(self) -> Array:
        return self.service[..., 0] > 0

    @property
    def suits_units(self) -> Array:
        return np.where(self.loaded.any(axis=1, keepdims=True), self.loaded, self.serves)


def find_terminals(circuit: Circuit, base_v: Array) -> Terminals:
    """`base_v` has each bus's voltage to neutral."""
    names, voltage = circuit.node_names(), circuit.voltages()
    buses = [name.lower() for name in circuit.dss.BusNames()]
    position, number = {bus: k for k, bus in enumerate(buses)}, {n: k for k, n in enumerate(names)}
    at = np.array([[voltage[number.get((bus, n), 0)] for n in (1, 2, 3)] for bus in buses])
    nodes = np.broadcast_to([1, 2, 3], at.shape)
    to_ground, to_next = (np.stack([nodes, to], axis=2) for to in (0 * nodes, nodes[:, _NEXT]))
    exists = np.array([[(bus, n) in number for n in (1, 2, 3)] for bus in buses])

    floating = np.isin(buses, _floating(circuit, names))[:, None] & np.ones(3, bool)
    size_pu = np.abs(np.where(floating, at - at[:, _NEXT], at)) / base_v[:, None]
    present = exists & (exists[:, _NEXT] | ~floating) & (size_pu > _DEAD_PU)
    measured = np.where(floating[..., None], to_next, to_ground)
    service, most_kw = measured.copy(), np.full(at.shape, -np.inf)
    for load in circuit.elements("Load"):
        bus, kw = position.get(buses_of(load, names)[0]), abs(load.kW) / load.NumPhases()
        for pair in branches_of(load) if bus is not None else ():
            alive = all(n > 3 or n == 0 or abs(at[bus, n - 1]) > 0 for n in pair)
            if (k := terminal_of(pair)) is not None and alive and kw > most_kw[bus, k]:
                service[bus, k], most_kw[bus, k] = pair, kw
    loaded = np.isfinite(most_kw) & present

    opposed = np.abs(np.angle(at * at[:, _NEXT].conj(), deg=True)) > 150
    split = opposed & present & present[:, _NEXT] & ~floating
    for bus, k in np.argwhere(split):
        legs = [k, _NEXT[k]]
        service[bus, legs], loaded[bus, legs] = to_next[bus, k], loaded[bus, legs].any()
    across = (service[..., 1] >= 1) & (service[..., 1] <= 3)
    either_leg = split | np.roll(split, 1, axis=1)
    service_v = base_v[:, None] * np.where(either_leg, 2, np.where(across, 3**0.5, 1))
    return Terminals(
        buses,
        base_v[:, None] * np.where(floating, 3**0.5, 1),
        present,
        measured * present[..., None],
        service * present[..., None],
        service_v,
        loaded,
    )


def _floating(circuit: Circuit, names: list[tuple[str, int]]) -> list[str]:
    """The buses of loaded systems that have no ground, where a voltage to it means nothing."""
    graph, grounded = nx.Graph(), set()
    for kind in ("Line", "Reactor", "Capacitor", "AutoTrans"):
        for element in circuit.elements(kind):
            ends = [bus for bus in buses_of(element, names) if bus]
            graph.add_edges_from(pairwise(ends))
    for source in circuit.elements("Vsource"):
        grounded.add(buses_of(source, names)[0])
    for transformer in circuit.elements("Transformer"):
        nodes = transformer.NodeOrder().reshape(-1, transformer.NumConductors())
        ends, single = buses_of(transformer, names), transformer.NumPhases() == 1
        neutral = [
            (single or not delta) and any(not 1 <= node <= 3 for node in own)
            for delta, own in zip(transformer.Conns, nodes, strict=True)
        ]
        grounded |= {bus for bus, has in zip(ends, neutral, strict=True) if has}
        graph.add_nodes_from(ends)
    loads = {buses_of(load, names)[0] for load in circuit.elements("Load")}
    systems = nx.connected_components(graph)
    return [bus for own in systems if own & loads and not own & grounded for bus in own]
