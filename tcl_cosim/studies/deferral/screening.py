"""Which steps need no power flow, and how far chance and the steps before can move one.

Each watched limit's stress is fitted to the feeder's total load, its generation, and the units'
power on each phase. The model's margin is several times its worst error on the flows that it was
fitted to. So where it fits badly, as it may behind a small transformer, most steps get a flow.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ...common.arrays import Array
from ...fleet.devices.device import full_power, most_power
from ...grid.engines.interface import Flow
from ...grid.phases import OUTLETS
from ...simulation.network import Network
from ...simulation.running_feeder import RunningFeeder

_FLOWS_PER_TERM, _MOST_MEMBERS = 5, 3
_ERRORS_IN_MARGIN, _LEAST_MARGIN = 3.0, 0.002
_SAME_STRESS, _SLIGHT_MEMORY = 1e-3, 5e-3
_PROBES_A_DAY = 24
_NOISE_FLOWS, _NEAR_THE_WORST = 16, 0.2
NEAR = 0.02
"""A step whose upper bound is within this stress of a limit gets a power flow."""

UnitsMw = Callable[[int], list[Array]]
"""Gives each ensemble's MW by outlet, at a step."""


def by_phase(network: Network, p_mw: Array) -> Array:
    """The total on each phase, from one ensemble's MW by outlet."""
    return network.at_terminals(p_mw).reshape(-1, network.phases).sum(axis=0)


class SkippingFeeder(RunningFeeder):
    """A feeder whose steps may be left out. The last of those is solved before the next step.

    A load in OpenDSS changes its model at a certain voltage, where a flow can have two answers.
    Which it gets depends on the flow before.
    """

    _skipped: tuple[int, Sequence[Array]] | None = None

    def skip(self, step: int, bus_p_mw: Sequence[Array]) -> None:
        self._skipped = step, bus_p_mw

    def solve(self, step: int, bus_p_mw: Sequence[Array], control: bool = True) -> Flow:
        if self._skipped:
            super().solve(*self._skipped)
            self._skipped = None
        return super().solve(step, bus_p_mw, control)


def memory_of(network: Network, units: UnitsMw, days: list[Array]) -> float:
    """How far a step's stress can depend on the steps before: 0 if they can be solved in any order.

    Taps, capacitors and batteries remember. So these `days` are solved in order, and again in a
    random order, each step after one with the units off or at full power. A slight memory does not
    count if a `SkippingFeeder` makes up for it.
    """
    if network.feeder.stores_energy:
        return np.inf
    if not network.feeder.controlled:
        return 0.0
    feeder, rng = RunningFeeder(network), np.random.default_rng(0)
    steps = np.concatenate([day[:: max(len(day) // _PROBES_A_DAY, 1)] for day in days]).tolist()
    rated_mw = [
        np.bincount(of_unit, minlength=count) * most_power(m.keys) * m.keys.rated_kw / 1000
        for m, (of_unit, count) in zip(network.members, network.outlets, strict=True)
    ]

    def stress(step: int, run_up: bool) -> Array:
        if run_up and step:
            feeder.solve(step - 1, units(step - 1))
        return np.maximum(network.limits.of(feeder.solve(step, units(step))), -1)

    def difference(run_up: bool) -> float:
        in_order, most = {step: stress(step, run_up) for step in steps}, 0.0
        for step, before in zip(*(rng.permutation(steps).tolist() for _ in range(2)), strict=True):
            running = rng.integers(2)
            feeder.solve(before, [running * p_mw for p_mw in rated_mw])
            most = max(most, float(np.abs(stress(step, run_up) - in_order[step]).max()))
        return most

    if (most := difference(run_up=False)) <= _SAME_STRESS:
        return 0.0
    return 0.0 if most <= _SLIGHT_MEMORY and difference(run_up=True) <= _SAME_STRESS else most


def noise_of(feeder: RunningFeeder, step: int, bus_p_mw: list[Array], t_amb_c: float) -> float:
    """The standard deviation of a step's stress, between two fresh draws of which units run.

    It is that of the noisiest limit that is anywhere near the worst.
    """
    network, rng = feeder.network, np.random.default_rng(0)
    sd_mw = []
    for member, (of_unit, count) in zip(network.members, network.outlets, strict=True):
        keys, draws = member.keys, max(network.step_s / member.keys.decision_s, 1)
        unit_mw = full_power(keys, np.array([t_amb_c]))[0] * keys.rated_kw / 1000
        sd_mw.append(unit_mw * np.sqrt(np.bincount(of_unit, minlength=count) / draws / 2))
    flows = [feeder.solve(step, bus_p_mw)]
    for _ in range(_NOISE_FLOWS):
        drawn = [
            mw + sd * rng.choice([-1, 1], len(sd)) for mw, sd in zip(bus_p_mw, sd_mw, strict=True)
        ]
        flows.append(feeder.solve(step, drawn, control=False))
    if not all(flow.converged for flow in flows):
        return np.inf
    usual, *others = (np.maximum(network.limits.of(flow), -10) for flow in flows)
    sd = np.sqrt(np.mean(np.square(np.array(others) - usual), axis=0))
    return float(sd[usual + 3 * sd >= usual.max() - _NEAR_THE_WORST].max())


def missed(stress: float, most_stress: float) -> bool:
    """Whether a power flow is so far over its bound that steps may have been wrongly left out."""
    return bool(stress > most_stress + NEAR / 2)


class Estimate(NamedTuple):
    """What a `Screen` expects of the power flows, with a value for each step.

    `stress` is that of the worst watched limit, and `loading_pct` the highest watched loading. Each
    `most_` is an upper bound, which is infinite where the model cannot be trusted.
    """

    stress: Array
    most_stress: Array
    loading_pct: Array
    most_loading_pct: Array
    import_mw: Array


class Screen:
    """A regression that estimates a trial's power flows, fitted to a few of them.

    `totals_mw` `(steps, ensembles, phases)` is the power that `units` gives. `in_load_mw`, of the
    same shape, is the power of units that the metered load holds already.
    """

    def __init__(
        self, feeder: RunningFeeder, units: UnitsMw, totals_mw: Array, in_load_mw: Array
    ) -> None:
        network = feeder.network
        bases = network.background.base.steps(0, network.step_s, network.steps)
        base_mw = [[0.0 if mva is None else mva.real.sum() for mva in base[:4]] for base in bases]
        self._base_mw, self._in_load_mw = np.array(base_mw), in_load_mw
        self._unreliable = network.feeder.stores_energy  # a battery's charge depends on every step
        rng, terms, values = np.random.default_rng(0), [], []
        for step in self._fitted_steps(totals_mw, rng):
            scales = rng.uniform(0.2, 1.8, (totals_mw.shape[1], 1)) * _outlet_factors(network, rng)
            p_mw = [
                (mw.reshape(-1, len(scale)) * scale).ravel()
                for mw, scale in zip(units(step), scales, strict=True)
            ]
            if (flow := feeder.solve(step, p_mw)).converged:
                terms += [*self._terms([step], np.array([[by_phase(network, mw) for mw in p_mw]]))]
                extra = [float(network.limits.watched_loading_pct(flow)), flow.import_mw]
                values.append(np.append(network.limits.of(flow)[network.limits.watched], extra))
            else:
                self._unreliable = True  # the feeder is near collapse, where nothing is linear
        if terms:
            self._fit(np.array(terms), np.array(values))

    def _fitted_steps(self, totals_mw: Array, rng: np.random.Generator) -> list[int]:
        """The steps in which each term is at its highest and its lowest, and others at random."""
        terms = self._terms(np.arange(len(totals_mw)), totals_mw)
        varying = np.ptp(terms, axis=0) > 0
        count = _FLOWS_PER_TERM * (varying.sum() + totals_mw.shape[2] + 1)
        extremes = [*terms[:, varying].argmax(axis=0), *terms[:, varying].argmin(axis=0)]
        return [*extremes, *rng.integers(len(terms), size=count - len(extremes))]

    def _terms(self, steps: Array | list[int], totals_mw: Array) -> Array:
        """The regressors by step: 1, the feeder's own powers, the units', and the net load²."""
        units_mw, base_mw = totals_mw - self._in_load_mw[steps], self._base_mw[steps]
        net_mw = base_mw @ [1, -1, 1, -1] + units_mw.sum(axis=(1, 2))
        if units_mw.shape[1] > _MOST_MEMBERS:
            units_mw = units_mw.sum(axis=1)
        return np.column_stack(
            [1 + 0 * net_mw, base_mw, units_mw.reshape(len(net_mw), -1), net_mw**2]
        )

    def _fit(self, terms: Array, values: Array) -> None:
        """The columns of `values` are each watched limit's stress, the loading and the import."""
        known = np.asarray(np.isfinite(values).all(axis=0))
        partly_known = np.isfinite(values).any(axis=0) & ~known
        self._unreliable |= bool(partly_known.any() or not known[:-2].any())
        values, scale = np.where(known, values, 0), np.maximum(np.abs(terms).max(axis=0), 1e-12)
        self._weights = np.linalg.lstsq(terms / scale, values, rcond=1e-9)[0] / scale[:, None]
        self._margins = _ERRORS_IN_MARGIN * np.abs(terms @ self._weights - values).max(axis=0)
        # Only the limits that come within reach of the worst need be followed.
        highest = np.where(known, values.max(axis=0) + self._margins, -np.inf)[:-2]
        near = np.flatnonzero(highest >= min(highest.max(), 0) - 0.5)
        kept = np.append(near, [-2, -1])
        self._weights, self._margins = self._weights[:, kept], self._margins[kept]

    def estimate(self, steps: Array, totals_mw: Array) -> Estimate:
        """The estimate for these steps, with the units drawing `totals_mw` in them."""
        terms = self._terms(steps, totals_mw)
        if self._unreliable:
            net_mw, no_bound = np.sqrt(terms[:, -1]), np.full(len(steps), np.inf)
            return Estimate(net_mw, no_bound, net_mw, no_bound, net_mw.copy())
        parts = [self._estimate(terms[first : first + 256]) for first in range(0, len(terms), 256)]
        return Estimate(*np.hstack(parts))

    def distrust(self) -> None:
        """Give no bounds from now on."""
        self._unreliable = True

    def _estimate(self, terms: Array) -> Array:
        likely = terms @ self._weights
        most = likely + self._margins
        stress = likely[:, :-2].max(axis=1), most[:, :-2].max(axis=1) + _LEAST_MARGIN
        return np.array([*stress, likely[:, -2], most[:, -2] + 100 * _LEAST_MARGIN, likely[:, -1]])


def _outlet_factors(network: Network, rng: np.random.Generator) -> Array:
    """A factor for each way of connecting, so that the phases are told apart."""
    return rng.uniform(0.8, 1.2, len(OUTLETS)) if network.phases > 1 else np.ones(1)
