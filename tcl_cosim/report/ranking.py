"""Which policies of a sweep save more than which, beyond the noise of its seeds."""

import numpy as np
from scipy.special import stdtrit

from ..results.folder import CONFIDENCE
from ..results.loading import SweepResults

_LEAST_POINTS = 0.01  # of saving: less is rounding


def sure_leads(results: SweepResults, policies: list[str]) -> dict[str, list[str]]:
    """For each policy, those that it beats in every combination. The highest saving comes first.

    All policies of a seed have the same houses, so Student's test is on paired differences. Its
    chance of error is shared among the pairs (Bonferroni), or many policies would show false leads.
    """
    runs, swept = results.runs, results.metadata["swept"]
    runs = runs[runs.policy.isin(policies)]
    order = list(runs.groupby("policy").saving_pct.mean().sort_values(ascending=False).index)
    tail = (1 - CONFIDENCE) / max(len(order) * (len(order) - 1), 1)
    beats = np.ones((len(order), len(order)), dtype=bool)
    for _, rows in runs.groupby(swept) if swept else [((), runs)]:
        savings = rows.pivot(index="seed", columns="policy", values="saving_pct")[order].to_numpy()
        if (seeds := len(savings)) < 2:
            return {}
        leads = savings[:, :, None] - savings[:, None, :]
        margin = stdtrit(seeds - 1, 1 - tail) * leads.std(axis=0, ddof=1) / np.sqrt(seeds)
        beats &= leads.mean(axis=0) > np.maximum(margin, _LEAST_POINTS)
    behind = ([order[k] for k in np.flatnonzero(row)] for row in beats)
    return {name: others for name, others in zip(order, behind, strict=True) if others}
