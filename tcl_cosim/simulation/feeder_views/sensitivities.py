"""Turns the feeder's limits into linear limits on the ensembles' power, by AC sensitivities.

A limit's *stress* is how far it is passed, scaled so that voltages and loadings compare; it is
negative within the limit. Near the planned powers p₀, each limit becomes the row

    stress(p₀) + slope·(p − p₀) + deviations·σ ≤ allowance,

with the slopes from perturbed power flows. σ has the forecast errors. It has the units' randomness
only for a limit that asks for more power, since the guard cuts what would be too much.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...common.arrays import Array
from ...control.limits import NEGLIGIBLE_STRESS, Limits, Operation, join, no_limits
from ...fleet.delivery.homes import Homes
from ...grid.background_load.base_load import Powers, expected_base
from ...grid.engines.interface import Demand, Engine, Flow, tap_positions
from ...grid.feeder import Feeder
from ..network import Network
from ..running_feeder import RunningFeeder


class WorstTaps:
    """The worst that the feeder's discrete tap changers can leave for a plan.

    A changer rests anywhere within its band, so its position depends on the load before, and a plan
    that counted on one position would fail at the next. Positions rise with load. So they lie
    between those of two days that no plan affects: one with the units off, and one with them at
    their `most`, as `Network.on_buses` gives it. The days begin at step `first`.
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


_PERTURBATION = 0.01  # of the most that an ensemble can draw
_SAME_POINT = 0.003  # of the most that an ensemble can draw
_PROBES, _PROBES_IF_FEW = 128, 32  # among many limits, some estimate would be far too low
_FEW_LIMITS = 12
_ROWS_PER_ENSEMBLE = 4
_OF_THE_ROOM = 0.8
_DEPARTURE = 0.02  # of the feeder's own load or generation
_BACK_OFF = 0.7
_NOTICEABLE = 0.01  # of stress
_TABLES = ("load", "sgen")


@dataclass(frozen=True)
class _Tangent:
    """The limits `rows` that could bind at one step: their stress and slopes at `p_mw`.

    `variance` is that of the stress, from errors in the feeder's own load and generation.
    """

    p_mw: Array
    rows: Array
    stress: Array
    slope: Array
    variance: Array

    def at(self, p_mw: Array) -> Array:
        return self.stress + self.slope @ (p_mw - self.p_mw)


class Sensitivities:
    """A `LimitSource` for one run.

    It knows the feeder's own power only as it is forecast. In a `rehearsal`, that comes true.
    """

    def __init__(self, network: Network, rehearsal: bool = False) -> None:
        self._network = network.for_planning().as_forecast()
        self._expected = {} if rehearsal else network.background.expected
        self.uncertain, self._planned_s = bool(self._expected), -1.0
        self._tangents: dict[int, _Tangent | None] = {}
        self._directions: dict[bytes, int] = {}
        self._stress_variance: Array | None = None
        self._engine = network.engine()
        self._taps: WorstTaps | None = None
        self._external: Array | None = None
        self._homes: Sequence[Homes] = ()
        self._switched = False

    def set_external_load(self, others: Array) -> None:
        if self._external is None:
            self._network = self._network.with_others(np.zeros_like(others))
            self._engine, self._taps = self._network.engine(), None
            self._pattern = self._pattern_of(self._homes)
        self._external, self.uncertain = others.copy(), True

    def set_feeder(self, feeder: Feeder) -> None:
        self._network = replace(self._network, feeder=feeder)
        self._engine, self._taps = self._network.engine(), None
        self._stress_variance = None
        self.uncertain = self._switched = True

    def unforecast_load_changed(self, start_s: float) -> bool:
        if self._switched:
            self._switched = False
            return True
        if self._external is None or not self._homes:
            return False
        network, step = self._network, round(start_s / self._network.step_s)
        most = np.tensordot(self._most_mw, self._pattern, 1)
        (base,) = network.background.base.steps(start_s, network.step_s, 1)
        for share in (1, 0):  # too much generation tells when the units are off
            flows = [
                self._engine.solve(state.demand(share * most, base), step, control=False)
                for state in (network, network.with_others(self._external))
            ]
            assumed, now = (np.maximum(network.limits.of(flow), 0) for flow in flows)
            if (
                flows[0].converged != flows[1].converged
                or np.abs(now - assumed).max() > _NOTICEABLE
            ):
                return True
        return False

    def forecast_changed(self, start_s: float) -> bool:
        step_s = self._network.step_s
        for series in (table.series for table in self._expected.values()):
            planned, now = (
                series.seen_at(seen_s, step_s).sample(start_s, step_s, 1)[0]
                for seen_s in (self._planned_s, start_s)
            )
            if abs(now - planned) > _DEPARTURE * max(abs(planned), series.floor or 0):
                return True
        return False

    def _update_forecast(self, operation: Operation) -> None:
        """At each new plan, forecast the background load and its errors from what is seen now."""
        start_s, step_s, count = operation.start_s, self._network.step_s, len(operation.p_mw)
        base = expected_base(self._network.background.base, self._expected, (start_s, step_s))
        self._bases, self._planned_s = list(base.steps(start_s, step_s, count)), start_s
        lead_s = np.minimum(step_s * np.arange(count), operation.replan_latency_s)
        self._base_sd = {
            _TABLES.index(kind): table.series.error_sd(start_s, step_s, lead_s)
            for kind, table in self._expected.items()
        }
        self._loadability_mw = np.inf
        self._first, self._deviations = round(start_s / step_s), operation.deviations
        kept = {} if self.uncertain else self._tangents
        self._tangents = {step: t for step, t in kept.items() if step >= self._first}

    def linearise(self, operation: Operation) -> Limits:
        if self._external is not None and operation.start_s != self._planned_s:
            self._network, self._taps = self._network.with_others(self._external), None
        network, self._homes = self._network, operation.homes
        first = round(operation.start_s / network.step_s)
        self._most_mw = np.array([homes.most_mw for homes in operation.homes])
        self._pattern = self._pattern_of(operation.homes)
        self._taps = self._taps or WorstTaps(
            network, np.tensordot(self._most_mw, self._pattern, 1), max(first - 1, 0)
        )
        if operation.start_s != self._planned_s or len(operation.p_mw) != len(self._bases):
            self._update_forecast(operation)
        worst, busiest = -np.inf, None
        for step, (p_mw, base) in enumerate(zip(operation.p_mw, self._bases, strict=True), first):
            known = self._tangents.get(step)
            if known is None or self._outdated(known, p_mw):
                known = self._tangents[step] = self._tangent(step, p_mw, base)
            stress = (
                known.at(p_mw)[self._needs_more(known)].max(initial=-np.inf) if known else worst
            )
            if known and stress > worst:
                worst, busiest = stress, (step, known.p_mw, base)
        if busiest and self._stress_variance is None:
            self._stress_variance = self._stress_variance_at(operation, *busiest)
        return join([self._rows(operation, k, first + k) for k in range(len(operation.p_mw))])

    def _pattern_of(self, homes: Sequence[Homes]) -> Array:
        """`(ensembles, 3, terminals)`: where one MW of each ensemble is drawn."""
        pairs = zip(self._network.parts, homes, strict=False)
        return np.array(
            [self._network.on_buses([(e, ensemble.bus_share)]) for (e, _), ensemble in pairs]
        )

    def _needs_more(self, tangent: _Tangent) -> Array:
        """Which of its limits are relieved by more power, such as an overvoltage from solar."""
        return tangent.slope @ self._most_mw < 0

    def _within_loadability(self, p_mw: Array) -> Array:
        """`p_mw`, scaled down to below the total at which a power flow of this plan failed."""
        return p_mw * min(self._loadability_mw / max(p_mw.sum(), 1e-12), 1)

    def _outdated(self, tangent: _Tangent, p_mw: Array) -> bool:
        moved_mw = np.abs(self._within_loadability(p_mw) - tangent.p_mw)
        return bool((moved_mw > _SAME_POINT * self._most_mw).any() and len(tangent.rows))

    def _stress_change(self, step: int, bus: Array, base: Powers, before: Array) -> Array:
        """The change in each limit's stress from `before`, with the net's controllers frozen."""
        flow = self._engine.solve(self._network.demand(bus, base), step, control=False)
        assert flow.converged, "less load than a converged flow's converges too"
        after, known = self._network.limits.of(flow), np.isfinite(before)
        return np.subtract(after, before, out=np.zeros(len(before)), where=known)

    def _tangent(self, step: int, planned_mw: Array, base: Powers) -> _Tangent | None:
        """The limits linearised at `planned_mw`, or at as much of it as the feeder can carry.

        None if the power flow fails even with the units off.
        """
        assert self._taps is not None
        while True:
            p_mw = self._within_loadability(planned_mw)
            bus = np.tensordot(p_mw, self._pattern, 1)
            demand = self._network.demand(bus, base, True)
            if found := self._taps.stress(self._engine, step, demand):
                break
            idle = self._network.demand(0 * bus, base, True)
            if p_mw.sum() < 1e-9 or not self._taps.stress(self._engine, step, idle):
                return None
            self._loadability_mw = _BACK_OFF * p_mw.sum()
        solved, stress = found
        deltas_mw = _PERTURBATION * np.minimum(self._most_mw, self._loadability_mw)
        slope = np.column_stack(
            [
                -self._stress_change(step, bus - delta_mw * pattern, base, solved) / delta_mw
                for delta_mw, pattern in zip(deltas_mw, self._pattern, strict=True)
            ]
        )
        reach = np.maximum(slope * (self._most_mw - p_mw), -slope * p_mw).sum(axis=1)
        effect = np.abs(slope) @ self._most_mw
        variance = np.zeros(len(stress))
        for table, sd in self._base_sd.items():
            less = [
                p if k != table or p is None else (1 - _PERTURBATION) * p
                for k, p in enumerate(base)
            ]
            per_share = self._stress_change(step, bus, tuple(less), solved) / _PERTURBATION
            variance += (per_share * sd[step - self._first]) ** 2
        reach += self._deviations * np.sqrt(variance)
        # Half as much again allows for curvature.
        near = (stress + 1.5 * reach + 0.05 * effect > 0) & (effect > NEGLIGIBLE_STRESS)
        relief = -slope @ self._most_mw * near
        rows = np.flatnonzero(near & ~self._taps.undone(self._engine, step, bus, base, relief))
        return _Tangent(p_mw, rows, stress[rows], slope[rows], variance[rows])

    def _stress_variance_at(
        self, operation: Operation, step: int, p_mw: Array, base: Powers
    ) -> Array:
        """`(limits, ensembles)`: the variance of stress, per variance of a unit's state.

        Units draw independently, so the buses' squared effects add. With many buses, random signs
        estimate that sum from a fixed number of power flows.
        """
        bus, rng = np.tensordot(p_mw, self._pattern, 1), np.random.default_rng(0)
        assert self._taps is not None
        found = self._taps.stress(self._engine, step, self._network.demand(bus, base))
        assert found is not None
        stress = found[0]
        scatter = np.zeros((len(stress), len(p_mw)))
        few = self._network.limits.watched.sum() <= _FEW_LIMITS
        count = _PROBES_IF_FEW if few else _PROBES
        most_exact = count * (1 if few else self._network.phases)
        for e, homes in enumerate(operation.homes):
            spread_mw = np.sqrt(homes.bus_rated_mw2)
            if len(used := np.flatnonzero(spread_mw)) <= most_exact:
                probes = (used[:, None] == np.arange(len(spread_mw))) * spread_mw
            else:
                probes = rng.choice([-1, 1], (count, len(spread_mw))) * spread_mw / count**0.5
            for probe in probes:
                less = bus - 0.1 * self._network.on_buses([(self._network.parts[e][0], probe)])
                change = self._stress_change(step, less, base, stress)
                scatter[:, e] += (change / 0.1) ** 2
        return scatter

    def _rows(self, operation: Operation, k: int, step: int) -> Limits:
        """The limits of the plan's step `k`, which is the run's `step`, with their margins.

        Rows whose slopes point the same way are redundant, so only the tightest of each direction
        is kept, for the tightest few directions.
        """
        tangent, count = self._tangents[step], len(self._most_mw)
        if tangent is None:  # the feeder cannot carry even its own load
            return Limits(np.array([k]), np.zeros(1, int), np.ones((1, count)), np.zeros(1))
        if not len(tangent.rows):
            return no_limits(count)
        of_units = np.zeros(len(tangent.rows))
        if self._stress_variance is not None:
            scatter = self._stress_variance[tangent.rows]
            if operation.meets_total:
                rated_mw2 = [homes.bus_rated_mw2.sum() for homes in operation.homes]
                scatter = np.maximum(scatter - tangent.slope**2 * rated_mw2, 0)
            of_units = scatter @ operation.variance[k] * self._needs_more(tangent)
        shared = np.square(tangent.slope @ operation.errors_mw[k].T).sum(axis=1)
        margin = operation.deviations * np.sqrt(of_units + shared + tangent.variance)
        most_mw = self._most_mw
        if foresight := operation.foresight:
            margin -= foresight.allowance(step)[tangent.rows]
            most_mw = np.minimum(most_mw, foresight.most_mw[k])
        steepest = np.abs(tangent.slope).max(axis=1)
        slope = tangent.slope / steepest[:, None]
        bound_mw = slope @ tangent.p_mw - (tangent.stress + margin) / steepest
        # A limit that asks for more power gives way to those that ask for less.
        full_mw = slope @ most_mw
        share = (bound_mw[full_mw > 0] / full_mw[full_mw > 0]).min(initial=np.inf)
        least_mw = np.minimum(slope, 0) @ most_mw * np.clip(_OF_THE_ROOM * share, 0, 1)
        bound_mw = np.maximum(
            bound_mw, np.where(full_mw < 0, least_mw, np.minimum(slope, 0) @ most_mw)
        )
        order = np.argsort(bound_mw - slope @ operation.p_mw[k])
        cells = np.round(slope * 10).astype(np.int8, order="C")
        directions = cells.view(f"V{count}").ravel()
        rows = order[np.sort(np.unique(directions[order], return_index=True)[1])]
        rows = rows[: _ROWS_PER_ENSEMBLE * count]
        known = self._directions
        element = [known.setdefault(cells[row].tobytes(), len(known) + 1) for row in rows]
        return Limits(np.full(len(rows), k), np.array(element), slope[rows], bound_mw[rows])
