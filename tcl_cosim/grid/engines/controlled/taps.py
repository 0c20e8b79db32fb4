"""pandapower's `DiscreteTapControl`, applied on arrays."""

from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from ....common.arrays import Array
from ....errors import InputError, listing
from ...quiet import quiet_pandapower
from ...sources.nets import Net
from ..interface import TRANSFORMER_TABLES, Demand, Engine, Flow, Service, tap_positions, write_taps
from ..runpp import private_copy
from .controllers import MOST_ROUNDS, blamed, controllers_of, rows_set


@dataclass(frozen=True)
class TapChangers:
    """A net's discrete tap controllers, as arrays.

    Each keeps a `bus` within a band by the tap of a `transformer`. Both are positions.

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
        """The step that each tap would take after `flow`."""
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


def _described(net: Net, control: Any, level: float) -> Array:
    first = 0 if control.element == "trafo" else len(net.trafo)
    columns = (
        first + net[control.element].index.get_indexer(np.atleast_1d(control.element_index)),
        net.bus.index.get_indexer(np.atleast_1d(control.trafobus)),
        *(control.vm_lower_pu, control.vm_upper_pu, control.tap_min, control.tap_max),
        *(
            -control.tap_side_coeff * control.tap_sign,
            np.abs(control.tap_step_percent) / 100,
            level,
        ),
    )
    return np.array(np.broadcast_arrays(*columns), dtype=float)


def narrow_bands(net: Net, changers: TapChangers) -> list[str]:
    """A warning, if a tap changer can hunt."""
    names = [f"{kind} {index}" for kind in TRANSFORMER_TABLES for index in net[kind].index]
    narrow = changers.transformer[changers.high_pu - changers.low_pu < changers.step_pu]
    return [
        f"The tap controllers of {listing([names[k] for k in narrow], most=5)} have a band "
        "narrower than a step of the tap, and may never settle. Widen it."
    ] * bool(len(narrow))


def refuse_ignored_taps(net: Net) -> None:
    """Refuse a net with a tap that is meant to act, and that pandapower would ignore.

    pandapower solves a tap as if it were at neutral, unless it has a type and a side.
    """
    for kind, tap in product(TRANSFORMER_TABLES, ("tap", "tap2")):
        if f"{tap}_pos" not in net[kind] or f"{tap}_phase_shifter" in net[kind]:
            continue
        parts = ("pos", "neutral", "step_percent", "step_degree", "side", "changer_type")
        taps = net[kind].reindex(columns=[f"{tap}_{part}" for part in parts])
        position, neutral, *steps = taps.iloc[:, :4].to_numpy(dtype=float, na_value=np.nan).T
        off_neutral = (np.abs((position - neutral) * np.array(steps)) > 0).any(axis=0)
        controlled = rows_set(net, kind, [f"{tap}_pos", None] if tap == "tap" else ["tap2_pos"])
        by_table = net[kind].reindex(columns=[f"{tap}_dependency_table"]).isin([True]).any(axis=1)
        typed = taps.iloc[:, 5].isin(["Ratio", "Symmetrical", "Ideal"]) | by_table
        for column, is_set, usual in (
            (f"{tap}_changer_type", typed, "Ratio"),
            (f"{tap}_side", taps.iloc[:, 4].isin(["hv", "mv", "lv"]), "hv"),
        ):
            ignored = (off_neutral | controlled) & ~is_set & net[kind].in_service.astype(bool)
            if ignored.any():
                names = listing([f"{kind} {k}" for k in net[kind].index[ignored]], most=5)
                state = "is off neutral" if off_neutral[ignored].any() else "has a controller"
                raise InputError(
                    f"the tap of {names} {state}, but pandapower ignores a tap that has no "
                    f'{column}. Set that in net.{kind}, usually to "{usual}". If the tap is not '
                    f"meant to act, set {tap}_pos to {tap}_neutral and give it no controller."
                )


class TapEngine(Engine):
    """An engine whose only controllers are discrete tap changers.

    Level by level, all changers outside their bands step at once, until none is. If `shown` is a
    net, its taps are kept up to date.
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

    def switch(self, service: Service) -> None:
        self._engine.switch(service)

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
