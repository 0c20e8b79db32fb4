"""Keeps the controllers' view of the feeder in step with what the grid reports."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...common.arrays import Array
from ...control.dispatch.dispatcher import Dispatcher
from ...control.limits import FeederView, LimitSource
from ...errors import InputError
from ...grid.engines.interface import Flow
from ...grid.feeder import Out, switched_out
from ...simulation.feeder_views.shadow import Shadow
from ...simulation.network import Network
from ..messages import BUS_REPORT, FLOWS, FOREIGN_REPORT, by_element, messages_in

_OTHER_BUSES = "the grid and the feeder have different buses. Give both the same."
_PHASED = "vm_pu", "loading_pct", "switch_pct"
_SAME_PU, _SAME_WITH_TAPS_PU = 0.002, 0.03  # two tap changers may rest a step or two apart


@dataclass(frozen=True)
class _Report:
    """A grid's last flow, by terminal. `mark` tells it from the one before.

    `mva` is NaN if the flow failed, and `vm_pu` is None if the grid has other phases than the
    feeder. Only our grid gives the MVA that all simulators `added`, and what is switched `out`.
    """

    mark: Any
    mva: Array
    vm_pu: Array | None
    added: Array | None = None
    out: Out | None = None


class GridReports:
    """Hands the grid's reports to the `views` that a fleet's controllers have of the feeder."""

    def __init__(
        self, network: Network, fleet: Dispatcher, views: Sequence[LimitSource | FeederView]
    ) -> None:
        self._network, self._fleet, self._views = network, fleet, views
        self._remembers = network.feeder.controlled or network.feeder.stores_energy
        self._shadow: Shadow | None = None
        self._mark: Any = None
        self._added_by_others: Array | float = 0.0
        self._any_others = False
        self._out: Out | None = None
        self._warned: set[str] = set()

    @property
    def awaits_flow(self) -> bool:
        """Whether a controller needs the grid's flow before each step.

        One that has never read a flow can solve its first itself, unless the feeder has a memory.
        """
        view = self._fleet.feeder
        return bool(
            view and self._fleet.strategy.reads_flows and (view.was_read or self._remembers)
        )

    def take(self, arrived: Sequence[dict[str, Any]]) -> list[str]:
        """Takes each ensemble's inputs, and gives warnings.

        A new report is of the ensembles' last step. A slower grid repeats its old one.
        """
        step, p_mw = self._fleet.done - 1, self._fleet.bus_p_mw()
        if flows := next((f for sent in arrived for f in messages_in(sent, FLOWS).values()), None):
            self._hear(flows[-1])
            return []
        report = next(filter(None, (_reported(sent, self._network) for sent in arrived)), None)
        if report is None or report.mark == self._mark:
            return []
        self._mark, shadow = report.mark, self._shadow_with(report.out)
        if report.added is not None:
            by_others = report.added - shadow.drawn_by(p_mw)
            shadow.add(by_others - self._added_by_others)
            self._added_by_others = by_others
        flow = shadow.match(step, p_mw, report.mva)
        self._any_others |= bool(shadow.others.any())
        for view in self._views if self._any_others else ():
            view.set_external_load(shadow.others)
        when = self._network.clock.text(step * self._network.step_s)
        if np.isnan(report.mva).all():
            return self._once("failed", _on_failure(when, explained=not flow.converged))
        if report.vm_pu is None or not self._differ(flow.vm_pu, report.vm_pu):
            return []
        return self._once(
            "differs",
            f"At {when}, the grid's voltages are not those of the feeder that the ensembles plan "
            "on, so they may keep the wrong limits. Give both the same net. Of changes during a "
            "run, they hear only of switching, and only from tcl_cosim:GridSimulator.",
        )

    def _hear(self, flow: Flow) -> None:
        """A balanced grid has the same voltage on each of a feeder's three phases."""
        network, phases = self._network, 3 if len(flow.unbalance_pct) else 1
        if len(flow.vm_pu) != phases * len(network.feeder.net.bus):
            raise InputError(_OTHER_BUSES)
        if phases != network.phases:
            by_phase: Any = {
                name: getattr(flow, name).repeat(network.phases // phases) for name in _PHASED
            }
            flow = replace(flow, **by_phase)
        self._fleet.hear(flow)

    def _shadow_with(self, out: Out | None) -> Shadow:
        """The shadow, on a feeder that is switched as the grid is."""
        self._shadow = self._shadow or Shadow(self._network)
        if out is not None and out != (self._out or switched_out(self._network.feeder.net)):
            feeder, others = self._network.feeder.switched(out), self._shadow.others
            self._shadow = Shadow(replace(self._network, feeder=feeder))
            self._shadow.add(others)
            for view in self._views:
                view.set_feeder(feeder)
        self._out = out
        return self._shadow

    def _differ(self, shadow_pu: Array, reported_pu: Array) -> bool:
        same_pu = _SAME_WITH_TAPS_PU if self._network.feeder.controlled else _SAME_PU
        return not np.allclose(shadow_pu, reported_pu, rtol=0, atol=same_pu, equal_nan=True)

    def _once(self, subject: str, warning: str) -> list[str]:
        known = subject in self._warned
        self._warned.add(subject)
        return [] if known else [warning]


def _on_failure(when: str, explained: bool) -> str:
    return f"The ensembles heard that the power flow of {when} did not converge. " + (
        "They plan with the load that caused it."
        if explained
        else "That of their own feeder does, so they cannot help. Give both the same net."
    )


def _reported(arrived: dict[str, Any], network: Network) -> _Report | None:
    """From our grid, or bus by bus from another."""
    buses, phases = network.feeder.net.bus.index, network.phases

    def by_terminal(mva: Array) -> Array:
        if len(mva) == phases * len(buses):
            return mva
        return (mva.reshape(len(buses), -1).sum(axis=1) / phases).repeat(phases)

    if message := next(iter(messages_in(arrived, BUS_REPORT).values()), None):
        mva, added = message["mva"], message["added"]
        if len(mva) != message["phases"] * len(buses):
            raise InputError(_OTHER_BUSES)
        vm_pu = message["vm_pu"] if message["phases"] == phases else None
        return _Report(message["step"], by_terminal(mva), vm_pu, by_terminal(added), message["out"])
    if not all(arrived.get(attribute) for attribute in FOREIGN_REPORT.values()):
        return None
    p_mw, q_mvar, vm_pu = (by_element(arrived[n], "Bus", buses) for n in FOREIGN_REPORT.values())
    mva = p_mw + 1j * q_mvar
    return _Report(
        mva.tobytes() + vm_pu.tobytes(), by_terminal(mva), vm_pu if phases == 1 else None
    )
