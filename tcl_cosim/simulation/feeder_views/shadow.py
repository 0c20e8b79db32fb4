"""Tells what other simulators draw, from the power that a grid reports at its buses."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...common.arrays import Array
from ...grid.engines.interface import Engine, Flow
from ...grid.phases import PHASES
from ..network import Network
from ..running_feeder import RunningFeeder

_NOISE_MVA = 1e-5
_ROUNDS = 5


def bus_mva(engine: Engine, phases: int) -> Array:
    """What each terminal draws in the last flow."""
    suffixes = [f"_{phase}" for phase in PHASES] if phases > 1 else [""]
    columns = (
        engine.result("bus", f"p_mw{suffix}") + 1j * engine.result("bus", f"q_mvar{suffix}")
        for suffix in suffixes
    )
    return np.column_stack(list(columns)).ravel()


class Shadow:
    """A power flow of the feeder as it is known. What a report has beyond that is `others`.

    A source's bus hides what else is there, but that does not load the feeder either.
    """

    def __init__(self, network: Network) -> None:
        net = network.feeder.net
        self.others = np.zeros(network.phases * len(net.bus), dtype=complex)
        self._network = network.with_others(self.others)
        self._feeder = RunningFeeder(self._network)
        gens = net.gen[net.gen.in_service]
        slack = [*net.ext_grid.bus[net.ext_grid.in_service], *gens.bus[gens.slack]]
        self._shows_p, self._shows_q = (
            ~net.bus.index.isin(buses).repeat(network.phases)
            for buses in (slack, [*slack, *gens.bus])
        )

    def drawn_by(self, bus_p_mw: Sequence[Array]) -> Array:
        """The members' MVA at each terminal, at 1 pu."""
        return self._network.on_buses(enumerate(bus_p_mw))[0]

    def add(self, mva: Array) -> None:
        """A change in `others` that is known without a flow."""
        self.others += mva * (np.abs(mva) >= _NOISE_MVA)

    def match(
        self, step: int, bus_p_mw: Sequence[Array], reported: Array, control: bool = True
    ) -> Flow:
        """Change `others` until the flow with the members at `bus_p_mw` is as reported."""
        for _ in range(_ROUNDS):  # more than two only if loads follow their voltage
            flow = self._feeder.solve(step, bus_p_mw, control)
            if not flow.converged:
                break
            gap = np.nan_to_num(reported - bus_mva(self._feeder.engine, self._network.phases))
            gap = gap.real * self._shows_p + 1j * gap.imag * self._shows_q
            if np.abs(gap).max() < _NOISE_MVA:
                break
            self.others += gap
        return flow


def counting_others(flow: Flow, drawn_mw: Array, supplied_mw: Array) -> Flow:
    """The flow with other simulators' power added to the feeder's load and generation."""
    served, own_mw = ~np.isnan(flow.vm_pu), flow.own_mw
    totals = {
        "other_load": own_mw.other_load + drawn_mw @ served,
        "generation": own_mw.generation + supplied_mw @ served,
    }
    return replace(flow, own_mw=own_mw._replace(**totals))
