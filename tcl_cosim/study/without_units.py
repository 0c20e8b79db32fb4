"""The limits that a feeder passes by itself, to tell them from those that the units cause."""

from itertools import islice

import numpy as np

from .metrics.violations import Violations
from .network import Network

_BLOCK_STEPS = 64


def violations_without_units(network: Network) -> Violations:
    violations, engine = Violations(network), network.engine()
    idle = network.on_buses([])
    bases = enumerate(network.background.base.steps(0, network.step_s, network.steps))
    for first in range(0, network.steps, _BLOCK_STEPS):
        flows = [engine.solve(network.demand(idle, b), k) for k, b in islice(bases, _BLOCK_STEPS)]
        stress = np.array([network.limits.of(flow) for flow in flows])
        violations.add(first, stress, np.array([flow.converged for flow in flows]))
    return violations
