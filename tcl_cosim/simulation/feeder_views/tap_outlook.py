"""The worst that the feeder's discrete tap changers can leave for a plan.

A changer rests anywhere within its band, so its position depends on the load before, and a plan
that counted on one position would fail at the next. Positions rise with load. So they lie between
those of two days that no plan affects: one with the units off, and one with them at their most.
"""

import numpy as np

from ...common.arrays import Array
from ...grid.background_load.base_load import Powers
from ...grid.engines.interface import Demand, Engine, Flow, tap_positions
from ..network import Network
from ..running_feeder import RunningFeeder


class TapOutlook:
    """`most` is the units' greatest power, as `Network.on_buses` gives it. The days begin at
    step `first`.
    """

    def __init__(self, network: Network, most: Array, first: int = 0) -> None:
        self._network, self._changers = network, network.engines.changers
        days = (most, 0 * most) if network.engines.steps_taps else ()
        self._days = [(RunningFeeder(network), power) for power in days]
        self._before = [[tap_positions(network.feeder.net)] * len(days)] * (first + 1)

    def stress(self, engine: Engine, step: int, demand: Demand) -> tuple[Array, Array] | None:
        """The stress of the flow that `engine` is left at, and the worst that the taps allow."""
        limits, worst = self._network.limits, np.array(-np.inf)
        for start in self._starts(step):
            if start is not None:
                engine.set_taps(start)
            if not (flow := engine.solve(demand, step)).converged:
                return None
            solved = limits.of(flow)
            worst = np.maximum(worst, solved)
            if start is not None and len(self._changers.bus):
                worst = np.maximum(worst, solved + self._at_edge(engine, demand, start, flow))
        return solved, worst

    def undone(
        self, engine: Engine, step: int, planned: Array, base: Powers, relief: Array
    ) -> Array:
        """Which limits the taps keep at their edge, whatever the units do.

        With the taps still, running all units would lower each one's stress by `relief`. A
        regulator that raises the voltage with the load takes that back.
        """
        network = self._network
        if not self._days or not (relief > 0).any():
            return np.zeros(len(relief), dtype=bool)
        busy, idle = (
            network.limits.of(engine.solve(network.demand(power, base, True), step))
            for _, power in self._days
        )
        if network.feeder.stores_energy:  # its batteries must go on from the `planned` power
            engine.solve(network.demand(planned, base, True), step)
        known = np.isfinite(busy) & np.isfinite(idle)
        gained = np.subtract(idle, busy, out=np.full(len(relief), np.inf), where=known)
        return (relief > 0) & (gained < relief / 2)

    def _starts(self, step: int) -> list[Array | None]:
        """The tap positions before `step` with the units off and at their most, without repeats."""
        if not self._days:
            return [None]
        for k in range(len(self._before) - 1, step):
            flows = (day.engine.solve(day.demand(k, power, True), k) for day, power in self._days)
            pairs = zip(flows, self._before[-1], strict=True)
            self._before.append([flow.tap_pos if flow.converged else was for flow, was in pairs])
        return list({start.tobytes(): start for start in self._before[step]}.values())

    def _at_edge(self, engine: Engine, demand: Demand, start: Array, flow: Flow) -> Array:
        """The change in stress if the changers that moved had stopped at their bands' edges.

        At a slightly different load they would have stayed a step back, with their buses there.
        """
        changers, limits = self._changers, self._network.limits
        direction = np.sign(flow.tap_pos - start)[changers.transformer]
        moved, solved = np.flatnonzero(np.abs(direction) > 0), limits.of(flow)
        buses, known = changers.bus[moved], np.isfinite(solved)
        voltages, stresses = np.zeros((len(moved),) * 2), np.zeros((len(solved), len(moved)))
        for column, changer in enumerate(moved):
            tap_pos = flow.tap_pos.copy()
            tap_pos[changers.transformer[changer]] -= direction[changer]
            engine.set_taps(tap_pos)
            if (back := engine.solve(demand, control=False)).converged:
                voltages[:, column] = (back.bus_vm_pu - flow.bus_vm_pu)[buses]
                stresses[known, column] = limits.of(back)[known] - solved[known]
        engine.set_taps(flow.tap_pos)
        edge_pu = np.where(direction == changers.raising, changers.low_pu, changers.high_pu)[moved]
        return stresses @ np.clip(
            np.linalg.pinv(voltages) @ (edge_pu - flow.bus_vm_pu[buses]), 0, 1
        )
