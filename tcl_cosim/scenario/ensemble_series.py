"""The series that belong to one ensemble: its caps, its target and its metered history."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ..controllers.interface import Strategy
from ..delivery.aggregate_homes import History, fit_to_history
from ..errors import located
from ..series.forecasts import Forecasts
from ..series.metered_power import load_history
from ..series.notation.units import POWER
from ..series.step8_signal import Series, load_series
from ..series.target_power import load_target
from .keys import EnsembleKeys


@dataclass(frozen=True)
class EnsembleSeries:
    understood: dict[str, dict[str, str]]
    remarks: list[str] = field(default_factory=list)
    cap: Series | None = None
    target: Series | None = None
    history: History | None = None

    def remarks_for(self, keys: EnsembleKeys, units: int) -> list[str]:
        """All remarks, once the number of units is known."""
        peak_mw = np.nanmax(self.history.p_mw) if self.history else 0
        if not keys.history or peak_mw <= 2 * units * keys.rated_kw / 1000:
            return self.remarks
        return [
            *self.remarks,
            f"{keys.history.file}: its peak of {peak_mw:g} MW is far above what {units} units can "
            'draw. Check units, or set unit = "kW".',
        ]


def load_ensemble_series(
    keys: EnsembleKeys, strategies: Sequence[Strategy], forecasts: Forecasts
) -> EnsembleSeries:
    """Also checks that each of the `strategies` can command such an ensemble."""
    files, clock = forecasts.files, forecasts.clock
    cap, target, history, understood, remarks = None, None, None, {}, []
    if keys.p_max_mw:
        with located("p_max_mw"):
            cap = load_series(keys.p_max_mw, POWER, files, clock, forecasts.end_s)
        understood["p_max_mw"] = cap.understood
        remarks += cap.remarks
    if keys.p_target_mw:
        with located("p_target_mw"):
            target = load_target(keys.p_target_mw, files, clock, forecasts.end_s)
        understood["p_target_mw"] = target.understood
        remarks += target.remarks
    if keys.history:
        with located("history"):
            history, understood["history"], on_history = load_history(
                keys.history, files, clock, keys.decision_s
            )
            fit_to_history(history, keys.states)
        remarks += on_history
    for strategy in strategies:
        strategy.check(keys, history)
    return EnsembleSeries(understood, remarks, cap, target, history)
