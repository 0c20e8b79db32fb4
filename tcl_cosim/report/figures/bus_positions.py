"""Where each bus goes on the map."""

from typing import Any

import networkx as nx
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from ...common.arrays import Array

_LEAST_KNOWN = 0.1  # of the buses. With fewer, a diagram shows more than a map
_SPUR_LENGTH = 0.25  # of a typical branch's
_GOLDEN_ANGLE = np.pi * (3 - 5**0.5)  # no two of its multiples point the same way


def bus_positions(network: dict[str, Any]) -> tuple[Array, bool]:
    """Each bus's x and y, and whether they are the feeder's coordinates and so to scale."""
    buses = network["buses"]
    graph = nx.Graph()
    graph.add_nodes_from(buses["index"])
    branches = zip(network["branches"]["ends"], network["branches"]["open"], strict=True)
    graph.add_edges_from([*(ends for ends, is_open in branches if not is_open), *network["links"]])
    known = {bus: xy for bus, xy in zip(buses["index"], buses["xy"], strict=True) if xy}
    to_scale = len(known) >= _LEAST_KNOWN * len(graph) and len({*map(tuple, known.values())}) > 1
    places = _fill_in(graph, known) if to_scale else _tree(graph, network["sources"])
    xy = np.array([places[bus] for bus in buses["index"]], dtype=float)
    if to_scale and np.ptp(xy, axis=0).max() < 1 and 1 < abs(xy[0, 1]) < 85:  # degrees
        xy[:, 0] *= np.cos(np.radians(xy[:, 1].mean()))
    return xy - xy.min(axis=0), to_scale


def _fill_in(graph: nx.Graph, known: dict[int, Any]) -> dict[int, Any]:
    """A bus without coordinates goes to the mean of its neighbours.

    That would put a spur with none on the bus that feeds it, so each spur is moved a little aside.
    """
    missing = [bus for bus in graph if bus not in known]
    if not missing:
        return known
    given = np.array(list(known.values()))
    centre, count = given.mean(axis=0), len(missing)
    rows = nx.laplacian_matrix(graph, [*missing, *known]).tocsr()[:count]
    anchored = rows[:, :count] + 1e-12 * sparse.eye_array(count)  # an island goes to the centre
    means = spsolve(anchored.tocsc(), -rows[:, count:] @ (given - centre)).reshape(-1, 2)
    places = dict(zip([*missing, *known], [*(centre + means), *given], strict=True))
    size = np.ptp(given, axis=0).max()
    lengths = np.array([np.hypot(*(places[one] - places[other])) for one, other in graph.edges])
    spur = _SPUR_LENGTH * np.median(np.append(lengths[lengths > 1e-6 * size], size / 10))
    moved = dict(places)
    outwards = nx.multi_source_dijkstra_path(graph, set(known)).values()
    for turn, path in enumerate(sorted(outwards, key=len)[len(known) :]):
        feeding, bus = path[-2:]
        if np.hypot(*(places[bus] - places[feeding])) < 1e-6 * size:
            angle = turn * _GOLDEN_ANGLE
            moved[bus] = moved[feeding] + spur * np.array([np.cos(angle), np.sin(angle)])
    return moved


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
