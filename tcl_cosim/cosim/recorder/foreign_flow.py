"""A whole power flow, from the little that mosaik-pandapower-2 reports.

It has no transformers and no losses. A flow of our own with the same power at each bus supplies
them, and must give the reported voltages.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...common.arrays import Array
from ...errors import InputError
from ...grid.engines.interface import Flow
from ...simulation.feeder_views.shadow import Shadow, counting_others
from ...simulation.network import Network
from ..messages import FOREIGN_FLOW, by_element

_SAME_PU = 1e-5


class ForeignFlows:
    def __init__(self, network: Network) -> None:
        if network.phases > 1:
            raise InputError("this grid is balanced. Give the feeder phases = 1.")
        self._net, self._shadow = network.feeder.net, Shadow(network)
        self._last: tuple[Array, float] = np.zeros(0), 0.0

    def at(self, step: int, arrived: dict[str, Any], bus_p_mw: Sequence[Array]) -> Flow:
        net, (line,) = self._net, FOREIGN_FLOW["Line"].values()
        p_mw, q_mvar, vm_pu = (
            by_element(arrived[name], "Bus", net.bus.index) for name in FOREIGN_FLOW["Bus"].values()
        )
        self._refuse_stale(p_mw, float(sum(by_bus.sum() for by_bus in bus_p_mw)))
        flow = self._shadow.match(step, bus_p_mw, p_mw + 1j * q_mvar, control=False)
        others_mw = self._shadow.others.real
        flow = counting_others(flow, np.maximum(others_mw, 0), np.maximum(-others_mw, 0))
        if not np.allclose(flow.vm_pu, vm_pu, rtol=0, atol=_SAME_PU, equal_nan=True):
            raise InputError(
                f"in step {step}, the grid's voltages are not those of the feeder that was given, "
                "so its transformers cannot be judged. Give both the same net. If the net changes "
                "during the run, use tcl_cosim:GridSimulator, which reports its transformers."
            )
        lines_pct = by_element(arrived.get(line, {}), "Line", net.line.index)
        loading_pct = np.append(lines_pct, flow.loading_pct[len(net.line) :])
        return replace(flow, vm_pu=vm_pu, loading_pct=loading_pct)

    def _refuse_stale(self, p_mw: Array, units_mw: float) -> None:
        (before_mw, units_before_mw), self._last = self._last, (p_mw, units_mw)
        if (
            np.array_equal(p_mw, before_mw, equal_nan=True)
            and abs(units_mw - units_before_mw) > 1e-9
        ):
            raise InputError("the grid missed a step. Start it with the ensembles' step_size.")
