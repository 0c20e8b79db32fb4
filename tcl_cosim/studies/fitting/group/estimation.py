"""Finds the homes whose load, with a daily shape of other load, is nearest to a group's meter.

It is least squares with the starting house as a prior. The other load is linear in its unknowns,
so it is solved for inside each evaluation.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import least_squares

from ....common.arrays import Array
from ....inputs.scenario.keys import HouseEnsemble
from .quick_model import QuickModel
from .record import GroupRecord
from .regression import robust_sd


class Unknown(NamedTuple):
    """A number to fit, whose prior has the standard deviation `sd` around the starting house's.

    That is of its logarithm, unless it `adds`. It stays from `low` to `high`.
    """

    sd: float
    adds: bool = False
    low: float = 0.0
    high: float = np.inf


SIZE = "resistance_c_per_kw"
UNKNOWNS = {
    SIZE: Unknown(1.0),
    "capacitance_kwh_per_c": Unknown(0.5),
    "mass_kwh_per_c": Unknown(0.7),
    "mass_coupling_kw_per_c": Unknown(0.5),
    "solar_aperture_m2": Unknown(0.5),
    "internal_gain_kw": Unknown(0.5),
    "rated_kw": Unknown(0.3),
    "backup_kw": Unknown(0.4),
    "cop_slope_pct": Unknown(1.0, True, -4, 0),
    "setpoint_c": Unknown(1.5, True, 12, 30),
    "setpoint_sd_c": Unknown(0.7, True, 0, 4),
    "setback_c": Unknown(1.5, True, -4, 4),
    "offline_share": Unknown(0.2, True, 0, 0.99),
    "offset_factor": Unknown(0.4, high=3),
    "precool_factor": Unknown(0.4, high=3),
    "recovery_minutes": Unknown(1.0, high=180),
}
"""The priors are our own assumptions. They are wide, so that a record can overrule them."""
GROW_WITH_SIZE = (
    *("capacitance_kwh_per_c", "mass_kwh_per_c", "mass_coupling_kw_per_c", "solar_aperture_m2"),
    *("internal_gain_kw", "rated_kw", "backup_kw"),
)

_LASTING = 1.5  # errors outlast the day, so a day's mean is less news than it seems
_LEAST_SD = 0.05  # of the mean load, for an hour
_MEAN_SD = 0.01  # of the mean load in each window: the events' mean is what a study is after
_SMOOTH, _SMOOTH_WEEKEND, _NEGATIVE = 0.3, 2.0, 3.0  # weights, against that of an hour
_NUDGE = 0.05  # of a prior's standard deviation, for the derivatives
_MOST_SDS, _MOST_PASSES = 4.0, 15


@dataclass(frozen=True)
class Estimate:
    """Fitted homes.

    Attributes:
        scores: How far each unknown is from the start, in its prior's standard deviations.
        other_kw: `(2, 24)`: a home's other load on weekdays and at weekends.
        doubt: For each unknown, the share of its prior's standard deviation that is left.
        cost: Half the sum of squares.
        scatter_kw: The `scatter_of` its misses.
    """

    scores: Array
    other_kw: Array
    doubt: dict[str, float]
    cost: float
    scatter_kw: float


@dataclass(frozen=True)
class Search:
    """The homes that a fit may choose from: the `start`, with the keys in `free` changed."""

    start: HouseEnsemble
    free: Sequence[str]
    model: QuickModel

    def values(self, scores: Array) -> dict[str, float]:
        """The keys that differ from the start. A larger house is larger in every way."""
        values = {}
        for name, score in zip(self.free, scores, strict=True):
            unknown, usual = UNKNOWNS[name], getattr(self.start, name)
            step = unknown.sd * score
            values[name] = float(usual + step if unknown.adds else usual * np.exp(step))
        size = getattr(self.start, SIZE) / values[SIZE]
        return {name: v * (size if name in GROW_WITH_SIZE else 1) for name, v in values.items()}

    def homes(self, scores: Array) -> HouseEnsemble:
        return self.start.model_copy(update=self.values(scores))

    def _bounds(self) -> Array:
        bounds = []
        for name in self.free:
            unknown, usual = UNKNOWNS[name], getattr(self.start, name)
            ends = np.array([unknown.low, unknown.high])
            steps = ends - usual if unknown.adds else np.log(np.maximum(ends / usual, 1e-9))
            bounds.append(steps / unknown.sd - [0, _NUDGE])
        return np.clip(bounds, -_MOST_SDS, _MOST_SDS).T

    def fit(
        self, misfit: "Misfit", first: Estimate | None = None, missed_kw: Any = 0.0
    ) -> Estimate:
        """The best homes by this `misfit`, searched for from the `first`.

        `missed_kw` is how much more the ordinary simulation draws than the quick model.
        """
        count = len(self.free)

        @lru_cache(1)
        def evaluated(*scores: float) -> tuple[Array, Array]:
            """The residuals and the units' load: here, and with each unknown nudged."""
            tried = scores + np.vstack([np.zeros(count), _NUDGE * np.eye(count)])
            units_kw = self.model.kw([*map(self.homes, tried)]) + missed_kw
            return np.hstack([misfit.residuals(units_kw), tried]), units_kw

        def slopes(scores: Array) -> Array:
            residuals = evaluated(*scores)[0]
            return (residuals[1:] - residuals[0]).T / _NUDGE

        bounds = self._bounds()
        found = least_squares(
            lambda scores: evaluated(*scores)[0][0],
            np.clip(first.scores if first else np.zeros(count), *bounds),
            slopes,
            bounds,
            ftol=5e-3,
            max_nfev=_MOST_PASSES,
        )
        doubt = np.sqrt(np.diag(np.linalg.inv(found.jac.T @ found.jac)))
        doubts, units_kw = dict(zip(self.free, doubt, strict=True)), evaluated(*found.x)[1][0]
        scatter_kw = scatter_of(self.model.record, misfit.whole_kw(units_kw), misfit.among)
        return Estimate(found.x, misfit.other_kw(units_kw), doubts, found.cost, scatter_kw)


def scatter_of(record: GroupRecord, model_kw: Array, among: Array) -> float:
    """The size of independent hourly errors that would scatter the days' means as these do."""
    by_day_kw = record.daily(record.kw - model_kw, among)[among]
    return max(_LASTING * 24**0.5 * robust_sd(by_day_kw), robust_sd((record.kw - model_kw)[among]))


class Misfit:
    """How far the units' load, with the best other load, is from the meter in the hours `among`.

    The less an hour's load is expected to `scatter_kw`, the less the priors count.
    """

    def __init__(self, record: GroupRecord, among: Array, scatter_kw: float) -> None:
        self.among, self._kw, self._record = among, record.kw[among], record
        self._sd_kw = max(scatter_kw, _LEAST_SD * self._kw.mean())
        hours = np.eye(24)[record.hour[among]]
        self._terms = np.hstack([hours, hours * record.weekend[among, None]])
        same, none = np.eye(24), np.zeros((24, 24))
        bend = np.roll(same, 1, 0) - 2 * same + np.roll(same, -1, 0)
        self._rough = np.block(
            [[_SMOOTH * bend, none], [none, _SMOOTH_WEEKEND * bend], [none, same]]
        )
        self._solve = np.linalg.pinv(np.vstack([self._terms, self._rough]))[:, : len(hours)]
        windows = [w[among] for w in (*record.windows.values(), record.ordinary) if w[among].any()]
        means_kw = [max(self._kw[w].mean(), self._kw.mean() / 4) for w in windows]
        self._means = np.transpose(
            [w / w.sum() / kw for w, kw in zip(windows, means_kw, strict=True)]
        )

    def other_kw(self, units_kw: Array) -> Array:
        """`(2, 24)`: the other load on weekdays and at weekends that goes best with the units'."""
        return (self._solve @ (self._kw - units_kw[self.among])).reshape(2, 24).cumsum(axis=0)

    def whole_kw(self, units_kw: Array) -> Array:
        """The units' load with that other load, in each hour of the record."""
        return units_kw + self.other_kw(units_kw)[1 * self._record.weekend, self._record.hour]

    def residuals(self, units_kw: Array) -> Array:
        """A row for each row of `units_kw`, in standard deviations."""
        left_kw = self._kw - units_kw[:, self.among]
        factors = left_kw @ self._solve.T
        misses_kw = left_kw - factors @ self._terms.T
        hourly = misses_kw / self._sd_kw
        hourly *= np.sqrt(2 / (1 + np.sqrt(1 + hourly**2)))  # a large miss counts only by its size
        shape_kw = factors @ self._rough.T, _NEGATIVE * np.minimum(factors[:, :24], 0)
        residuals = hourly, misses_kw @ self._means / _MEAN_SD, np.hstack(shape_kw) / self._sd_kw
        return np.hstack(residuals)
