"""The series that belong to one ensemble: its caps and its metered history."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..errors import InputError, located
from ..houses.aggregate import History, fit_to_history
from ..policies.base import Policy
from ..policies.programmes import Programme
from ..series.metered_power import load_history
from ..series.notation.units import POWER
from ..series.step1_bytes import InputFiles
from ..series.step8_signal import Series, load_series
from ..timeline.clock import Clock
from .keys import EnsembleKeys


@dataclass(frozen=True)
class EnsembleSeries:
    cap: Series | None
    history: History | None
    understood: dict[str, dict[str, str]]
    remarks: list[str]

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
    keys: EnsembleKeys,
    policies: Sequence[Policy],
    files: InputFiles,
    clock: Clock,
    end_s: float | None,
) -> EnsembleSeries:
    """Also checks that there will be enough observations for `policies`."""
    cap, history, understood, remarks = None, None, {}, []
    if keys.p_max_mw:
        with located("p_max_mw"):
            cap = load_series(keys.p_max_mw, POWER, files, clock, end_s)
        understood["p_max_mw"] = cap.understood
        remarks += cap.remarks
    if keys.history:
        with located("history"):
            history, understood["history"], on_history = load_history(
                keys.history, files, clock, keys.decision_s
            )
            fit_to_history(history, keys.states)
        remarks += on_history
    count = len(history.p_mw) if history else keys.observation_count
    for policy in policies:
        if isinstance(policy, Programme) and keys.model == "aggregate":
            raise InputError(
                f"policy '{policy.kind}' acts on thermostats, which the aggregate model does not "
                'have. Set model = "thermal", or drop the policy.'
            )
        if count < policy.min_observations:
            raise InputError(
                f"policy '{policy.kind}' needs at least {policy.min_observations} observations, "
                f"and there are {count}. Give more {'days of history' if history else 'samples'}."
            )
    return EnsembleSeries(cap, history, understood, remarks)
