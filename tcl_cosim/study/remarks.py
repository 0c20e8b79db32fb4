"""What a user should be told about a finished run."""

import numpy as np

from ..results.wording import describe_violation
from .metrics.time_series import TimeSeries
from .prepare import Study
from .sensitivities import Sensitivities


def failed_steps(study: Study, series: TimeSeries) -> list[str]:
    failed = np.flatnonzero(~series["converged"])
    if not len(failed):
        return []
    at = failed[0]
    return [
        f"The power flow did not converge in {len(failed)} of {study.steps} steps, first at "
        f"{study.clock.text(at * study.step_s)} with {series['p_mw'][at].sum():.4g} MW of air "
        f"conditioners and {series['load'][at]:.4g} MW of other load. Those steps have empty "
        "values, and count as past the limits."
    ]


def missed_caps(study: Study, series: TimeSeries) -> list[str]:
    return [
        f"'{member.name}' was over p_max_mw in {np.count_nonzero(over_mw > 1e-9)} steps, most at "
        f"{study.clock.text(over_mw.argmax() * study.step_s)} by {over_mw.max():.3g} MW."
        for member, over_mw in zip(study.members, series["shortfall_mw"].T, strict=True)
        if over_mw.max() > 1e-9
    ]


def unmet_limits(
    study: Study, series: TimeSeries, sensitivities: Sensitivities, chance: float
) -> list[str]:
    past = series.past_limits
    unmet = [step for step in sensitivities.unmet if step < study.steps and past[step]]
    violations = series.violations.table()
    if not len(violations) or (not unmet and past.mean() <= chance):
        return []
    cause = f"That is more than the allowed chance of {chance:.0%}."
    if unmet:
        cause = (
            f"In {len(unmet)} of them no plan could meet the limits, because of the feeder's own "
            "load or the houses' comfort limits."
        )
    return [
        f"It is grid-aware, but was past a limit in {past.sum()} of {study.steps} steps. {cause} "
        f"At worst, {describe_violation(violations.iloc[0])}."
    ]
