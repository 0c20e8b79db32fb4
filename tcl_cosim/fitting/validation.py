"""How well a fit does on days that it has not seen."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..errors import InputError
from ..houses.keys import Houses
from .envelope import fit_envelope
from .forecaster import Days, Forecaster

_LEAST_FORECASTS = 12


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
