"""pandapower's `DiscreteTapControl`, applied on arrays."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from ....basics.arrays import Array
from ....errors import listing
from ...quiet import quiet_pandapower
from ...sources.nets import Net
from ..interface import TRANSFORMER_TABLES, Demand, Engine, Flow, tap_positions, write_taps
from ..runpp import private_copy
from .controllers import MOST_ROUNDS, blamed, controllers_of


@dataclass(frozen=True)
class TapChangers:
    """Each keeps a `bus` within a band by the tap of a `transformer`. Both are positions.

    A step of `raising` raises that voltage. `complete` if the net's controllers are just these.
    """

    transformer: Array
    bus: Array
    low_pu: Array
    high_pu: Array
    lowest: Array
    highest: Array
    raising: Array
    step_pu: Array
    level: Array
    complete: bool

    def moves(self, flow: Flow) -> Array:
        """The step that each would take now."""
        vm_pu, position = flow.bus_vm_pu[self.bus], flow.tap_pos[self.transformer]
        move = self.raising * np.subtract(vm_pu < self.low_pu, vm_pu > self.high_pu, dtype=float)
        return move * np.where(move > 0, position < self.highest, position > self.lowest)


def tap_changers(net: Net) -> TapChangers:
    rows, complete = [], True
    if controllers_of(net):
        with quiet_pandapower():
            from pandapower.control import DiscreteTapControl

            net = private_copy(net)
            for index, controller in controllers_of(net).items():
                if type(controller) is not DiscreteTapControl:
                    complete = False
                    continue
                with blamed(index, controller):
                    controller.initialize_control(net)
                    if controller.nothing_to_do(net):
                        continue
                    level = np.atleast_1d(net.controller.level[index])
                    complete &= len(level) == 1 and bool(np.all(controller.controlled))
                    rows.append(_described(net, controller, level[0]))
    table = np.hstack([np.zeros((9, 0)), *rows])
    transformer, bus = table[:2].astype(int)
    low_pu, high_pu, lowest, highest, raising, step_pu, level = table[2:]
    complete &= len(set(transformer)) == len(transformer) and bool(np.isfinite(table).all())
    complete &= bool(np.isfinite(tap_positions(net)[transformer]).all())
    return TapChangers(
        transformer, bus, low_pu, high_pu, lowest, highest, raising, step_pu, level, complete
    )


def _described(net: Net, c: Any, level: float) -> Array:
    first = 0 if c.element == "trafo" else len(net.trafo)
    columns = (
        first + net[c.element].index.get_indexer(np.atleast_1d(c.element_index)),
        net.bus.index.get_indexer(np.atleast_1d(c.trafobus)),
        *(c.vm_lower_pu, c.vm_upper_pu, c.tap_min, c.tap_max),
        *(-c.tap_side_coeff * c.tap_sign, np.abs(c.tap_step_percent) / 100, level),
    )
    return np.array(np.broadcast_arrays(*columns), dtype=float)


def doubts_about(net: Net, changers: TapChangers) -> list[str]:
    tables = [(kind, index) for kind in TRANSFORMER_TABLES for index in net[kind].index]
    controlled = [tables[position] for position in changers.transformer]
    doubts: dict[str, Any] = {
        "have a band narrower than a step of the tap, and may never settle. Widen it": (
            changers.high_pu - changers.low_pu < changers.step_pu
        ),
        'change no voltage, because the transformer has no tap_changer_type. Set it to "Ratio"': [
            "tap_changer_type" in net[kind] and pd.isna(net[kind].tap_changer_type[index])
            for kind, index in controlled
        ],
    }
    remarks = [
        f"The tap controllers of {listing(names, most=5)} {doubt}."
        for doubt, holds in doubts.items()
        if (names := [f"{kind} {index}" for kind, index in compress(controlled, holds)])
    ]
    if idle := [f"{kind} {k}" for kind, k in _ignored_taps(net) if (kind, k) not in controlled]:
        remarks.append(
            f"The tap of {listing(idle, most=5)} is off its neutral position but changes no "
            'voltage, because the transformer has no tap_changer_type. Set it to "Ratio".'
        )
    return remarks


def _ignored_taps(net: Net) -> Iterator[tuple[str, Any]]:
    """The transformers whose tap pandapower takes to be neutral, though it is not."""
    for kind in TRANSFORMER_TABLES:
        if "tap_changer_type" in (table := net[kind]):
            taps = table.reindex(columns=["tap_pos", "tap_neutral", "tap_step_percent"])
            position, neutral, step = taps.to_numpy(dtype=float, na_value=np.nan).T
            by_table = table.reindex(columns=["tap_dependency_table"]).isin([True]).any(axis=1)
            untyped = ~table.tap_changer_type.isin(["Ratio", "Symmetrical", "Ideal"]) & ~by_table
            moved = np.abs((position - neutral) * step) > 0
            yield from ((kind, k) for k in table.index[untyped & moved & table.in_service])


class TapEngine:
    """Level by level, all changers outside their bands step at once, until none is.

    If `shown` is a net, its taps are kept up to date.
    """

    def __init__(
        self, engine: Engine, changers: TapChangers, tap_pos: Array, shown: Net | None = None
    ) -> None:
        self.name, self._engine, self._changers = engine.name, engine, changers
        self._tap_pos, self._shown = tap_pos, shown
        self._levels = [changers.level == level for level in np.unique(changers.level)]

    def fresh(self) -> "TapEngine":
        return TapEngine(self._engine.fresh(), self._changers, self._tap_pos)

    def copy(self) -> "TapEngine":
        return TapEngine(self._engine.copy(), self._changers, self._tap_pos)

    def set_taps(self, tap_pos: Array) -> None:
        self._tap_pos = tap_pos
        self._engine.set_taps(tap_pos)
        if self._shown is not None:
            write_taps(self._shown, tap_pos)

    def result(self, table: str, column: str) -> Array:
        return self._engine.result(table, column)

    def solve(self, demand: Demand, step: int = 0, control: bool = True) -> Flow:
        flow, before = self._engine.solve(demand), self._tap_pos
        for acting in self._levels if control else ():
            rounds = 0
            while (moves := self._changers.moves(flow) * acting).any():
                if (rounds := rounds + 1) > MOST_ROUNDS:
                    flow = flow.unknown()
                    break
                tap_pos = self._tap_pos.copy()
                tap_pos[self._changers.transformer] += moves
                self.set_taps(tap_pos)
                flow = self._engine.solve(demand)
        if not flow.converged:
            self.set_taps(before)
        return flow
