"""Where each bus goes on the map."""

from typing import Any

import networkx as nx
import numpy as np

from ...basics.arrays import Array


def bus_positions(network: dict[str, Any]) -> tuple[Array, bool]:
    """`(buses, 2)`, and whether these are the net's own coordinates."""
    buses = network["buses"]
    graph = nx.Graph()
    graph.add_nodes_from(buses["index"])
    branches = zip(network["branches"]["ends"], network["branches"]["open"], strict=True)
    graph.add_edges_from([*(ends for ends, is_open in branches if not is_open), *network["links"]])
    known = {bus: xy for bus, xy in zip(buses["index"], buses["xy"], strict=True) if xy}
    own = len(known) >= 0.9 * len(graph) and len({*map(tuple, known.values())}) > 1
    places = _fill_in(graph, known) if own else _tree(graph, network["sources"])
    xy = np.array([places[bus] for bus in buses["index"]], dtype=float)
    if own and np.ptp(xy, axis=0).max() < 1 and 1 < abs(xy[0, 1]) < 85:  # degrees
        xy[:, 0] *= np.cos(np.radians(xy[:, 1].mean()))
    return xy - xy.min(axis=0), own


def _fill_in(graph: nx.Graph, known: dict[int, Any]) -> dict[int, Any]:
    """A bus without coordinates takes those of the nearest one that has them."""
    paths = nx.multi_source_dijkstra_path(graph, set(known)) if len(known) < len(graph) else {}
    anywhere = next(iter(known))
    return {bus: known.get(bus) or known[paths.get(bus, [anywhere])[0]] for bus in graph}


def _tree(graph: nx.Graph, sources: list[int]) -> dict[int, tuple[float, float]]:
    """Branches from the supply run left to right. The longest keeps its parent's row."""
    places: dict[int, tuple[float, float]] = {}
    row = 0
    for root in [*sources, *graph]:
        if root in places:
            continue
        tree = nx.bfs_tree(graph, root)
        reach: dict[int, int] = {}
        for bus in reversed(list(tree)):
            reach[bus] = 1 + max((reach[child] for child in tree[bus]), default=0)
        # Side branches go first, so each lies right beside the bus that feeds it.
        stack, order = [(root, 0)], []
        while stack:
            bus, depth = stack.pop()
            order.append((bus, depth))
            stack += [(child, depth + 1) for child in sorted(tree[bus], key=lambda c: -reach[c])]
        leaves = [bus for bus, _ in order if not tree[bus]]
        rows = {bus: float(row + position) for position, bus in enumerate(leaves)}
        for bus, depth in reversed(order):
            if bus not in rows:
                rows[bus] = rows[max(tree[bus], key=lambda child: reach[child])]
            places[bus] = depth, -rows[bus]
        row += len(leaves) + 1
    return places
