"""The limits that a feeder passes by itself, to tell them from those that the units cause."""

import numpy as np

from ..errors import InputError, counted, listing
from ..grid.limits import GridLimits
from ..results.wording import describe_element, describe_violation
from .metrics.violations import Violations
from .network import Network
from .running_feeder import RunningFeeder

_BLOCK_STEPS = 64


def violations_without_units(network: Network) -> Violations:
    violations, feeder = Violations(network), RunningFeeder(network)
    for first in range(0, network.steps, _BLOCK_STEPS):
        flows = [
            feeder.solve(k, []) for k in range(first, min(first + _BLOCK_STEPS, network.steps))
        ]
        stress = np.array([network.limits.of_all(flow) for flow in flows])
        violations.add(first, stress, np.array([flow.converged for flow in flows]))
    return violations


def ignoring_existing(network: Network, existing: Violations) -> tuple[GridLimits, list[str]]:
    """The limits under `ignore_existing`, and a warning if that drops one that the user named."""
    rows = existing.passed[network.limits.watched[existing.passed]]
    limits, table = network.limits.ignoring(rows), existing.of_limits(rows)
    if not limits.watched.any():
        raise InputError(
            "every watched limit is passed with no units at all, so none is left to judge: "
            f"{describe_violation(table.iloc[0])}. Remove ignore_existing."
        )
    named = table if network.grid.watch else table[table.element == "ext_grid"]
    elements = dict.fromkeys(map(describe_element, named.assign(phase="").to_dict("records")))
    return limits, [
        f"ignore_existing takes {listing(elements, 3)} out of the verdicts, although watched: "
        f"with no units at all, {describe_violation(row)}. Remove ignore_existing to judge it."
        for row in named.to_dict("records")[:1]
    ]


def offer_to_watch(network: Network, existing: Violations) -> list[str]:
    """A warning, if the feeder's own violations rule the verdicts and the user has not said so."""
    keys, rows = network.grid, existing.passed
    if keys.watch is not None or keys.ignore_existing or not len(rows):
        return []
    return [
        f"With no units at all, the feeder passes {counted(len(rows), 'limit')}: at worst, "
        f"{describe_violation(existing.of_limits(rows[:1]).iloc[0])}. That rules the verdicts, "
        "grid-aware control and hosting. Under [grid], name the elements that matter in watch, "
        "set ignore_existing = true, or give loading_limit_pct by element."
    ]
