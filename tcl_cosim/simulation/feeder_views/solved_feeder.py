"""A controller's view of the feeder.

It shows the grid's flow of the last step. Where the grid reports none, as in a rehearsal, it solves
one with the same inputs.
"""

from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from math import ceil

import numpy as np

from ...common.arrays import Array
from ...common.clock import DAY_S
from ...control.feeder_view import FlowReport
from ...grid.background_load.expected_load import expected_base
from ...grid.engines.interface import Engine, tap_positions
from ...grid.feeder import Feeder
from ..network import Network
from ..running_feeder import RunningFeeder

_PERTURBATION = 0.01  # of an ensemble's rating


class SolvedFeeder:
    """A `FeederView`. In a `rehearsal`, the feeder's own power is as it is forecast."""

    def __init__(self, network: Network, rehearsal: bool) -> None:
        self._network = network.as_forecast() if rehearsal else network
        self._forecasts = {} if rehearsal else network.background.expected
        self._engines: dict[str, Engine] = {}
        # Steps are solved only when asked for. A tap's position depends on those before.
        kept = ceil(DAY_S / network.step_s) if network.feeder.controlled else 1
        self._unsolved = deque[tuple[Network, int, Sequence[Array]]](maxlen=kept)
        self._report = FlowReport(
            np.full(network.phases * len(network.feeder.net.bus), np.nan), np.nan
        )
        self._last_taps, self.was_read = tap_positions(network.feeder.net), False

    @property
    def uncertain(self) -> bool:
        return bool(self._forecasts) or self._network.others is not None

    def _engine(self, purpose: str) -> Engine:
        """Trials have an engine of their own, so that they move no tap of the last flow."""
        if purpose not in self._engines:
            self._engines[purpose] = self._network.engine()
        return self._engines[purpose]

    def set_external_load(self, others: Array) -> None:
        if self._network.others is None:
            self._engines.clear()
            self._unsolved.clear()
        self._network = self._network.with_others(others.copy())

    def set_feeder(self, feeder: Feeder) -> None:
        self._network = replace(self._network, feeder=feeder)
        self._engines.clear()
        self._unsolved.clear()

    def record(self, step: int, bus_p_mw: Sequence[Array], report: FlowReport | None) -> None:
        if report:
            self._report = report
            self._unsolved.clear()
            return
        self._unsolved.append((self._network, step, bus_p_mw))
        if self._network.feeder.stores_energy:  # a battery's charge depends on every step before
            self._solved()

    def _solved(self) -> FlowReport:
        while self._unsolved:
            network, step, bus_p_mw = self._unsolved.popleft()
            engine = self._engine("trial" if step < 0 else "last")
            flow = RunningFeeder(network, engine).solve(max(step, 0), bus_p_mw)
            self._report = FlowReport(flow.vm_pu, flow.import_mw)
            if step >= 0 and flow.converged:
                self._last_taps = flow.tap_pos
        return self._report

    def import_mw(self) -> float:
        self.was_read = True
        return float(self._solved().import_mw)

    def vm_pu(self, ensemble: int) -> Array:
        self.was_read = True
        network, vm_pu = self._network, self._solved().vm_pu
        by_phase = vm_pu.reshape(-1, network.phases)[network.members[ensemble].site.buses]
        if network.phases > 1:
            by_phase = np.column_stack([by_phase, by_phase.mean(axis=1)])  # as in OUTLETS
        return by_phase.ravel()[network.parts[ensemble][1]]

    def _patterns(self) -> tuple[Array, list[float]]:
        """For each ensemble: where one MW of it is drawn, and the MW to perturb it by."""
        network, patterns, deltas_mw = self._network, [], []
        for e, outlets in network.parts:
            share = np.bincount(outlets, minlength=network.outlets[e][1]) / len(outlets)
            patterns.append(network.on_buses([(e, share)]))
            deltas_mw.append(_PERTURBATION * len(outlets) * network.members[e].keys.rated_kw / 1000)
        return np.array(patterns), deltas_mw

    def import_near(self, start_s: float, p_mw: Array) -> tuple[Array, Array]:
        network, engine, step_s = self._network, self._engine("trial"), self._network.step_s
        (pattern, deltas_mw), base = self._patterns(), network.for_planning().background.base
        forecast = expected_base(base, self._forecasts, (start_s, step_s))
        offset_mw, slope = np.full(len(p_mw), np.nan), np.ones(p_mw.shape)
        for k, own in enumerate(forecast.steps(start_s, step_s, len(p_mw))):
            step = round(start_s / step_s) + k
            for own_mw in (p_mw[k], 0 * p_mw[k]):  # the feeder may carry only its own load
                bus = np.tensordot(own_mw, pattern, 1)
                if (flow := engine.solve(network.demand(bus, own, True), step)).converged:
                    for e, delta_mw in enumerate(deltas_mw):
                        less = network.demand(bus - delta_mw * pattern[e], own)
                        fall_mw = flow.import_mw - engine.solve(less, step, control=False).import_mw
                        slope[k, e] = fall_mw / delta_mw
                    offset_mw[k] = flow.import_mw - slope[k] @ own_mw
                    break
        return offset_mw, slope
