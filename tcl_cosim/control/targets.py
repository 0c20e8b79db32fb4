"""Finds the γ, or a programme's strength, at which simulated units deliver a target."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from ..basics.arrays import Array, percent
from ..basics.progress import busy_with
from ..policies.base import Policy
from ..policies.programmes import Programme
from .congestion.constraints import LimitSource
from .keys import GAMMA_RANGE, TARGETS, USUAL_PRICE, Control, target_of, with_gamma
from .rehearsal import rehearse, uncontrolled_mw
from .setup import Setup

_TOLERANCE = 0.01
_MOST_TRIES = 16
_USUAL_SLOPES = {"saving_pct": -1.0, "discomfort_kh": -1.85, "deviation_rms_c": -0.4}
_MISSED = {"saving_pct": 0.05, "discomfort_kh": 0.05, "deviation_rms_c": 0.02}
_REACH = 1e4  # γ this far from its usual size has all but no effect, or all that it can have
_SAMPLE_UNITS = 5000
_MILDNESS = 0.5, 0.1, 100.0  # the first try, the least and the most


@dataclass(frozen=True)
class Search:
    """For ensembles that share a policy, and so a γ. `grid` makes fresh limits for each try.

    The `setups` must be as expected, or the search would see the future.
    """

    setups: Sequence[Setup]
    step_s: float
    steps: int
    grid: Callable[[], LimitSource] | None = None

    def tuned(self) -> tuple[Policy, Control, list[str]]:
        """With a remark if it misses the target."""
        found, remarks = self._find()
        return *self._with(found), remarks

    def _with(self, gamma: float) -> tuple[Policy, Control]:
        """For a programme, its mildness plays the part of γ."""
        policy, control = self.setups[0].policy, self.setups[0].control
        if isinstance(policy, Programme):
            longest_s = max(setup.houses.decision_s for setup in self.setups)
            return policy.as_mild_as(gamma).at_intervals(longest_s), with_gamma(
                control, control.gamma
            )
        return policy, with_gamma(control, gamma)

    def _find(self) -> tuple[float, list[str]]:
        control = self.setups[0].control
        key, wanted = self._target
        column = TARGETS[key]
        if column != "saving_pct" and all(s.houses.model != "thermal" for s in self.setups):
            return control.gamma, [
                f"{key} is not used, because the aggregate model has no indoor temperature. γ is "
                f"{control.gamma:g}. Give gamma or target_saving_pct instead."
            ]
        usual = self._usual_gamma
        simpler = self._simpler()
        low, high = np.clip([usual / _REACH, usual * _REACH], *GAMMA_RANGE)
        if isinstance(self.setups[0].policy, Programme):
            usual, low, high = _MILDNESS
        first = simpler._find()[0] if simpler else usual  # noqa: SLF001
        start = float(np.clip(first, low, high))
        gamma, got = nearest(self._delivered, wanted, start, low, high, _USUAL_SLOPES[column])
        if abs(got - wanted) <= _MISSED[column] * wanted:
            return gamma, []
        reached = "no bill to save on" if np.isnan(got) else f"a {column} of {got:.3g}"
        setting, policy = f"γ = {gamma:g}", self._with(gamma)[0]
        if isinstance(policy, Programme):
            setting = f"{policy.strength_key} = {policy.strength:g}"
        remedy = "Change the target to compare like with like."
        if column != "saving_pct" and got > wanted:
            remedy = (
                "Raise the target above what the thermostats alone give. If that is high, the "
                "units may be too small for this weather: check design_c or rated_kw."
            )
        return gamma, [
            f"{key} = {wanted:g} is out of reach. The nearest result is used: {reached}, at "
            f"{setting}. {remedy}"
        ]

    @property
    def _target(self) -> tuple[str, float]:
        target = target_of(self.setups[0].control)
        assert target is not None
        return target

    @cached_property
    def _price(self) -> Array:
        return self.setups[0].price.sample(0, self.step_s, self.steps)

    @cached_property
    def _usual_bill(self) -> float:
        return float(self._price @ uncontrolled_mw(self.setups, self.step_s, self.steps))

    @property
    def _usual_gamma(self) -> float:
        return self.setups[0].control.gamma * (np.abs(self._price).mean() / USUAL_PRICE or 1.0)

    def _simpler(self) -> "Search | None":
        """A much cheaper search, with no limits and fewer units, that gives a first guess."""
        share = _SAMPLE_UNITS / sum(len(setup.bus_of_unit) for setup in self.setups)
        if share > 0.25 or any(setup.houses.model != "thermal" for setup in self.setups):
            share = 1
        if share == 1 and not self.grid and not any(setup.cap_mw for setup in self.setups):
            return None
        setups = [
            replace(
                s, bus_of_unit=s.bus_of_unit[: int(share * len(s.bus_of_unit)) + 1], cap_mw=None
            )
            for s in self.setups
        ]
        return Search(setups, self.step_s, self.steps)

    def _delivered(self, gamma: float) -> float:
        busy_with(f"trying {gamma:g} for its target")
        policy, control = self._with(gamma)
        setups = [replace(s, policy=policy, control=control) for s in self.setups]
        outcome = rehearse(setups, self.step_s, self.steps, self.grid() if self.grid else None)
        if (column := TARGETS[self._target[0]]) != "saving_pct":
            return float(getattr(outcome, column))
        return percent(self._usual_bill - self._price @ outcome.p_mw, self._usual_bill)


def nearest(
    falling: Callable[[float], float],
    wanted: float,
    first: float,
    low: float,
    high: float,
    slope: float = -1.0,
) -> tuple[float, float]:
    """The argument from `low` to `high` at which `falling` is nearest `wanted`, and its value.

    Both outcomes are near to powers of γ, so secants are taken between logarithms, the first with
    this `slope`. Arguments have four digits, so that one can be copied from a table.
    """
    tried: dict[float, float] = {}
    gamma = float(f"{first:.4g}")
    while gamma not in tried and len(tried) < _MOST_TRIES:
        tried[gamma] = value = falling(gamma)
        if not abs(value - wanted) > _TOLERANCE * wanted:
            break
        points = [(np.log(g), np.log(max(v / wanted, 1e-3))) for g, v in sorted(tried.items())]
        gamma = float(f"{np.clip(np.exp(_next_try(points, slope)), low, high):.4g}")
    return min(tried.items(), key=lambda pair: abs(pair[1] - wanted))


def _next_try(points: list[tuple[float, float]], usual_slope: float) -> float:
    """Between two points that lie either side of zero, or else beyond the outermost."""
    for (x0, y0), (x1, y1) in pairwise(points):
        if y0 * y1 < 0:
            return x0 + (x1 - x0) * np.clip(y0 / (y0 - y1), 0.05, 0.95)
    (x, y), *inner = points[::-1] if points[0][1] > 0 else points
    slope = (inner[0][1] - y) / (inner[0][0] - x) if inner else usual_slope
    return x + np.sign(y) * np.clip(abs(y) / max(-slope, 1e-9), 0.02, np.log(10))
