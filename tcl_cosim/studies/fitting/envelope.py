"""The house's thermal parameters, by least squares on its forecasts and its daily energy.

The energy counts because a bias that is small in three hours is large in a day. A forecast counts
for more where the air was moved, as in a setback: only those hours show what the mass stores, and
the many steady ones would drown them. The preset is a weak prior, which keeps a parameter that the
record does not show near its usual value.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize

from ...common.arrays import Array
from ...errors import InputError
from ...fleet.devices.house_keys import Houses
from .forecaster import HORIZON_S, Days, Forecaster

_STEADY_C = 0.3  # what a thermostat's own cycling moves the air by
_USUAL_ERROR_C, _LEAST_ERROR_C = 0.2, 0.02
_USUAL_ENERGY_ERROR = 0.05
GAIN_WAVES = "daily cosine", "half-daily cosine", "daily sine", "half-daily sine"
"""As `free` keys, they shape the logarithm of the internal gain over the day."""
# The prior's spread, and how many of them a parameter may move: in its logarithm, or for a slope
# in its own value.
_PRIORS = {
    "cop_slope_pct": (0.2, 7),
    "capacity_slope_pct": (0.2, 3.5),
    "heating_cop_slope_pct": (0.2, 7),
    "heating_capacity_slope_pct": (0.2, 3.5),
    "heating_cop": (0.2, 4),
    "backup_efficiency": (0.1, 2.4),
    "least_speed_cop_factor": (0.15, 1.7),
    "rated_kw": (0.3, 4),
    "heating_rated_kw": (0.3, 4),
    **dict.fromkeys(GAIN_WAVES, (0.5, 4)),
}
_ANGLES = np.outer([1, 2], (np.arange(24) + 0.5) * np.pi / 12)
_WAVES = np.vstack([np.cos(_ANGLES), np.sin(_ANGLES)])
_WIDE = 1.0, 4

_LEAST_FORECASTS = 12


@dataclass(frozen=True)
class Envelope:
    """A fitted house. `doubt` has each key's standard error, as a share of the prior's spread."""

    houses: Houses
    doubt: dict[str, float]


def fit_envelope(
    forecasters: Sequence[Forecaster], usual: Houses, free: Sequence[str], days: Days
) -> Envelope:
    """Fit the `free` keys on these `days`. `usual` is the prior, and gives the other keys."""
    spread, reach = np.array([_PRIORS.get(name, _WIDE) for name in free]).T
    starts = [forecaster.starts(days) for forecaster in forecasters]
    weights = _weights(forecasters, starts)
    moved_kwh = np.concatenate([f.daily_kwh(usual, days)[2] for f in forecasters])
    usual_error_kwh = _USUAL_ENERGY_ERROR * max(
        np.abs(moved_kwh).sum() / max(len(moved_kwh), 1), 1.0
    )

    def house(x: Array) -> Houses:
        moves = dict(zip(free, (spread * x).tolist(), strict=True))
        waves = [moves.pop(name) for name in GAIN_WAVES if name in moves]
        keys: dict[str, Any] = {n: _moved(n, getattr(usual, n), by) for n, by in moves.items()}
        if waves:
            shape = np.exp(waves @ _WAVES)
            keys["internal_gain_daily_kw"] = [*keys["internal_gain_kw"] * shape / shape.mean()]
        return usual.model_copy(update=keys)

    def residuals(x: Array, trust: float) -> Array:
        tried, parts = house(x), [x]
        for forecaster, at, weight in zip(forecasters, starts, weights, strict=True):
            _, needed, moved = forecaster.daily_kwh(tried, days)
            parts += [(trust * weight * forecaster.errors_c(tried, at)).ravel()]
            parts += [trust * (needed - moved) / usual_error_kwh]
        return np.concatenate(parts)

    # The better the house explains the record, the more the record outweighs the prior.
    x, trust = np.zeros(len(free)), 1.0
    for _ in range(2):
        found = optimize.least_squares(residuals, x, bounds=(-reach, reach), args=(trust,))
        x, pairs = found.x, zip(forecasters, starts, strict=True)
        errors_c = np.concatenate([f.errors_c(house(x), at).ravel() for f, at in pairs])
        trust = _USUAL_ERROR_C / max(float(np.sqrt(np.mean(errors_c**2))), _LEAST_ERROR_C)
    doubt = np.sqrt(np.linalg.inv(found.jac.T @ found.jac).diagonal())
    doubt[np.abs(x) > 0.99 * reach] = np.inf
    return Envelope(house(x), dict(zip(free, doubt.tolist(), strict=True)))


def _moved(name: str, usual: float, by: float) -> float:
    return usual + by if "slope" in name else usual * float(np.exp(by))


def _weights(forecasters: Sequence[Forecaster], starts: Sequence[Array]) -> list[Array]:
    """Overlapping forecasts repeat each other, so those of one horizon count as one reading."""
    pairs = list(zip(forecasters, starts, strict=True))
    moved = [np.maximum(f.displacement_c(at) / _STEADY_C, 1) for f, at in pairs]
    horizons = sum(len(np.unique(at * f.trace.step_s // HORIZON_S)) for f, at in pairs)
    scale = np.sqrt(horizons / np.sum(np.concatenate(moved) ** 2)) / _USUAL_ERROR_C
    return [scale * factor / np.sqrt(f.steps) for factor, f in zip(moved, forecasters, strict=True)]


@dataclass(frozen=True)
class Validation:
    """`forecasts` has a row for each three-hour forecast's end, and `days` one for each day."""

    forecasts: pd.DataFrame
    days: pd.DataFrame

    @property
    def errors(self) -> dict[str, float]:
        ends, days = self.forecasts, self.days
        missed_kwh = (days.needed_kwh - days.moved_kwh).abs().sum()
        return {
            "forecast_c": float(np.sqrt(((ends.forecast_c - ends.measured_c) ** 2).mean())),
            "unchanged_c": float(np.sqrt(((ends.start_c - ends.measured_c) ** 2).mean())),
            "daily_energy_pct": float(100 * missed_kwh / (days.moved_kwh.abs().sum() or np.nan)),
        }


def validate(forecasters: Sequence[Forecaster], usual: Houses, free: Sequence[str]) -> Validation:
    """Fit on the even days and test on the odd, and then the other way round."""
    halves: list[Days] = [lambda day: day % 2 == 0, lambda day: day % 2 == 1]
    if min(sum(len(f.starts(half)) for f in forecasters) for half in halves) < _LEAST_FORECASTS:
        raise InputError(
            "there is too little to fit on and to test. Give two days or more of unbroken "
            "readings; a week with a change of setpoint is better."
        )
    forecasts, days = [], []
    for seen, unseen in (halves, halves[::-1]):
        houses = fit_envelope(forecasters, usual, free, seen).houses
        for index, forecaster in enumerate(forecasters):
            starts = forecaster.starts(unseen)
            ends = starts + forecaster.steps
            columns = {
                "wall_s": forecaster.trace.wall_s[ends],
                "start_c": forecaster.air_c[starts],
                "measured_c": forecaster.air_c[ends],
                "forecast_c": forecaster.forecasts_c(houses, starts)[-1],
            }
            forecasts.append(pd.DataFrame(columns).assign(trace=index))
            names = "day", "needed_kwh", "moved_kwh"
            daily = dict(zip(names, forecaster.daily_kwh(houses, unseen), strict=True))
            days.append(pd.DataFrame(daily).assign(trace=index))
    return Validation(pd.concat(forecasts), pd.concat(days))
