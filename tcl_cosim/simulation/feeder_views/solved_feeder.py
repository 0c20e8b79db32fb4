"""A controller's view of the feeder.

It shows the grid's flow of the last step. Where the grid reports none, as in a rehearsal, it solves
one with the same inputs.
"""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from math import ceil
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...common.arrays import Array
from ...common.clock import DAY_S
from ...control.limits import NEGLIGIBLE_STRESS, Effects, FlowReport, Tangent
from ...grid.background_load.base_load import Powers, expected_base
from ...grid.engines.interface import Demand, Engine, Flow, tap_positions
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
        self._report: FlowReport | None = None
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
            self._report = flow
            if step >= 0 and flow.converged:
                self._last_taps = flow.tap_pos
        return self._report or Flow.failed(self._network.feeder.net, self._network.phases)

    def import_mw(self) -> float:
        self.was_read = True
        return float(self._solved().import_mw)

    def loadings_pct(self) -> tuple[Sequence[str], Array]:
        self.was_read, (names, positions) = True, self._network.limits.watched_branches
        by_phase = self._solved().loading_pct.reshape(-1, self._network.phases)
        return names, np.fmax.reduce(by_phase[positions], axis=1)

    def watched_loading_pct(self) -> float:
        self.was_read, flow = True, self._solved()
        if np.isnan(flow.import_mw):
            return np.nan
        return float(np.nan_to_num(self._network.limits.watched_loading_pct(flow)))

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
        for k, powers in enumerate(forecast.steps(start_s, step_s, len(p_mw))):
            step = round(start_s / step_s) + k
            for units_mw in (p_mw[k], 0 * p_mw[k]):  # the feeder may carry only its own load
                bus = np.tensordot(units_mw, pattern, 1)
                if (flow := engine.solve(network.demand(bus, powers, True), step)).converged:
                    for e, delta_mw in enumerate(deltas_mw):
                        less = network.demand(bus - delta_mw * pattern[e], powers)
                        fall_mw = flow.import_mw - engine.solve(less, step, control=False).import_mw
                        slope[k, e] = fall_mw / delta_mw
                    offset_mw[k] = flow.import_mw - slope[k] @ units_mw
                    break
        return offset_mw, slope


_OTHERS_LAST_S = 3600.0  # for which other simulators' power is taken as known
_SURPRISES = 5  # the last changes in that power, of which the middle one gives its scatter
_SD_PER_MEDIAN = 1.48  # for the sizes of normal errors
_CANCELLED = 0.2  # of the effect of the units that add to a stress
_MOST_RISE = 2.0  # of a fleet's rating: how far preparing or recovering can raise its power
_NO_EFFECT = np.zeros(0, dtype=np.intp), np.zeros(0)
_BACK_OFF = 1, 0.7, 0.5, 0.3, 0.1, 0.01, 0  # of a power that the feeder cannot carry


@dataclass
class KeptEffects:
    """The parts of `Effects`. By ensemble and outlet: the limits that it adds to, and how much."""

    by_outlet: dict[tuple[int, int], tuple[Array, Array]] = field(default_factory=dict)
    of_imbalance: Array | None = None


class Shortcuts(NamedTuple):
    """What saves power flows in a study that runs one feeder many times.

    All runs can share their `engines`, if the feeder has no memory. A step that `is_clear`, with
    some power by outlet, is surely within the limits.

    The others change the cuts a little. `effects` keeps those that other runs have found, at
    another operating point. `linear` stands in for a flow with `control` or without, or gives None.
    """

    engines: dict[str, Engine] | None = None
    is_clear: Callable[[int, Sequence[Array]], bool] | None = None
    effects: KeptEffects | None = None
    linear: Callable[[int, Demand, bool], Array | None] | None = None


class StressedFeeder(SolvedFeeder):
    """A `FeederStress`. It sees the feeder's own power of the present step, and forecasts later."""

    def __init__(
        self, network: Network, rehearsal: bool, shortcuts: Shortcuts | None = None
    ) -> None:
        super().__init__(network, rehearsal)
        engines, self._is_clear, self._kept_effects, self._linear = shortcuts or Shortcuts()
        self._engines = {} if engines is None else engines
        self._asked_s = -np.inf  # the start of the last interval that was asked about
        self._skipped: Sequence[Array] | None = None  # this step's last power that was clear
        self.limit_count = len(network.limits.levels)
        self.outlet_counts = [count for _, count in network.outlets]
        self._seen: tuple[range, list[Powers]] = range(0), []
        self._controlled = network.feeder.controlled and not self._linear
        self._taps_tried = False  # whether this step's trials may have moved the taps
        self._last: tuple[int, Powers, Array] | None = None  # what was last asked about
        self._tangents: dict[int, Tangent] = {}
        self._surprises = deque([np.zeros(self.limit_count)] * _SURPRISES, _SURPRISES)
        self.scatter = np.zeros(self.limit_count)

    @property
    def known_s(self) -> float:
        return np.inf if self._network.others is None else _OTHERS_LAST_S

    def set_external_load(self, others: Array) -> None:
        """Also notes the surprise: what the change since the last report does to the stress."""
        before, surprise = self._network, np.zeros(self.limit_count)
        super().set_external_load(others)
        if self._last and before.others is not None and not np.array_equal(before.others, others):
            (step, base, on_buses), engine = self._last, self._engine("trial")
            was, now = (
                self._stress(engine, step, on_buses + np.outer([1, 0, 0], more), base)
                for more in (before.others - others, np.zeros(len(others)))
            )
            surprise = np.abs(_fall(was, now))
        self._surprises.append(surprise)
        self._last = None
        self.scatter = _SD_PER_MEDIAN * np.median(self._surprises, axis=0)

    def set_feeder(self, feeder: Feeder) -> None:
        super().set_feeder(feeder)
        self._taps_tried, self._tangents = False, {}

    def record(self, step: int, bus_p_mw: Sequence[Array], report: FlowReport | None) -> None:
        """First puts back the taps, which the guard's trials of that step have moved."""
        if self._taps_tried:
            self._engine("last").set_taps(self._last_taps)
        self._taps_tried, self._skipped = False, None
        super().record(step, bus_p_mw, report)

    def _bases(self, network: Network, first: int, count: int) -> list[Powers]:
        grid = first * network.step_s, network.step_s
        base = expected_base(network.background.base, self._forecasts, grid)
        return list(base.steps(*grid, count))

    def _present(self, span_s: tuple[float, float]) -> tuple[int, list[Powers]]:
        step_s = self._network.step_s
        steps = range(int(span_s[0] // step_s), ceil(span_s[1] / step_s))
        if steps != self._seen[0]:
            self._seen = steps, self._bases(self._network, steps[0], len(steps))
        return steps[0], self._seen[1]

    def _stress(
        self, engine: Engine, step: int, on_buses: Array, base: Powers, control: bool = False
    ) -> Array:
        network, demand = self._network, self._network.demand(on_buses, base, True)
        if self._linear and (stress := self._linear(step, demand, control)) is not None:
            return stress
        flow = engine.solve(demand, step, control)
        return network.limits.of(flow) if flow.converged else np.full(self.limit_count, np.inf)

    def stress(
        self, span_s: tuple[float, float], bus_p_mw: Sequence[Array], control: bool = True
    ) -> Array:
        network, (step, bases), found = self._network, self._present(span_s), []
        # Only an interval's first answer may be rough: those on cuts are compared with each other.
        is_clear, self._asked_s = self._is_clear if span_s[0] != self._asked_s else None, span_s[0]
        if is_clear and all(is_clear(step + k, bus_p_mw) for k in range(len(bases))):
            self._skipped = None if self._linear else bus_p_mw
            return np.full(self.limit_count, -np.inf)
        on_buses, engine = network.on_buses(enumerate(bus_p_mw)), self._engine("last")
        if self._controlled and not self._taps_tried:
            self._solved()
            self._taps_tried = True
        if self._skipped:  # OpenDSS's answer can depend a little on the flow before
            self._stress(engine, step, network.on_buses(enumerate(self._skipped)), bases[0], True)
        self._last, self._skipped = (step, bases[0], on_buses), None
        for base in bases:
            if control and self._controlled:
                engine.set_taps(self._last_taps)
            found.append(self._stress(engine, step, on_buses, base, control))
        return np.max(found, axis=0)

    def effects(self, span_s: tuple[float, float], bus_p_mw: Sequence[Array]) -> Effects:
        """Only a run's first may be kept ones. It asks again when they have proved wrong."""
        kept, self._kept_effects = self._kept_effects or KeptEffects(), None
        network, (step, (base, *_)) = self._network, self._present(span_s)
        on_buses, engine = network.on_buses(enumerate(bus_p_mw)), self._engine("last")
        quarters_mw = [
            member.keys.rated_kw / 4000 * (np.bincount(of_unit, minlength=count) > 0)
            for member, (of_unit, count) in zip(network.members, network.outlets, strict=True)
        ]
        # In OpenDSS a load can jump as its voltage rises, and stay. One that did so at a trial
        # would spoil all later effects, so they are made to jump first.
        self._stress(engine, step, on_buses - network.on_buses(enumerate(quarters_mw)), base)
        before = self._stress(engine, step, on_buses, base)
        columns, rated_mw, total = [], [], np.zeros(self.limit_count)
        for e, (of_unit, count) in enumerate(network.outlets):
            unit_mw = network.members[e].keys.rated_kw / 1000
            for outlet, units in enumerate(np.bincount(of_unit, minlength=count).tolist()):
                if units and (e, outlet) not in kept.by_outlet:
                    less = network.on_buses([(e, unit_mw / 4 * (np.arange(count) == outlet))])
                    after = self._stress(engine, step, on_buses - less, base)
                    effect = _fall(before, after) / (unit_mw / 4)
                    total += effect * units * unit_mw
                    felt = np.flatnonzero(effect * unit_mw * network.units > NEGLIGIBLE_STRESS)
                    kept.by_outlet[e, outlet] = felt, effect[felt]
                columns.append(kept.by_outlet[e, outlet] if units else _NO_EFFECT)
                rated_mw.append(units * unit_mw)
        rows, values = zip(*columns, strict=True)
        entries = np.concatenate(values), np.concatenate(rows), np.cumsum([0, *map(len, rows)])
        by_outlet = sparse.csc_array(entries, (self.limit_count, len(rows))).tocsr()
        if kept.of_imbalance is None:
            kept.of_imbalance = total < _CANCELLED * (by_outlet @ np.array(rated_mw))
        return Effects(by_outlet, kept.of_imbalance)

    def tangents(self, start_s: float, p_mw: Array) -> list[Tangent]:
        """The limits linearised at each step's `p_mw`.

        Those from an earlier call are kept, unless the feeder is uncertain.
        """
        network, first = self._network.for_planning(), round(start_s / self._network.step_s)
        known = {} if self.uncertain else self._tangents
        patterns = self._patterns()
        pairs = enumerate(zip(p_mw, self._bases(network, first, len(p_mw)), strict=True), first)
        self._tangents = {
            step: known[step] if step in known else self._tangent(step, patterns, *pair)
            for step, pair in pairs
        }
        return list(self._tangents.values())

    def _tangent(
        self, step: int, patterns: tuple[Array, list[float]], p_mw: Array, base: Powers
    ) -> Tangent:
        engine, (pattern, deltas_mw) = self._engine("trial"), patterns
        for share in _BACK_OFF:
            on_buses = np.tensordot(share * p_mw, pattern, 1)
            stress = self._stress(engine, step, on_buses, base, control=True)
            if stress.max() < np.inf:
                break
        falls = [
            _fall(stress, self._stress(engine, step, less, base))
            for less in on_buses - np.reshape(deltas_mw, (-1, 1, 1)) * pattern
        ]
        slope, rated_mw = np.column_stack(falls) / deltas_mw, 100 * np.array(deltas_mw)
        effect = slope @ rated_mw
        rows = np.flatnonzero((effect > NEGLIGIBLE_STRESS) & (stress + _MOST_RISE * effect > 0))
        return Tangent(rows, stress[rows] - slope[rows] @ (share * p_mw), slope[rows])


def _fall(before: Array, after: Array) -> Array:
    """How far each limit's stress falls, or 0 where either stress is unknown."""
    known = np.isfinite(before) & np.isfinite(after)
    return np.subtract(before, after, out=np.zeros(len(before)), where=known)
