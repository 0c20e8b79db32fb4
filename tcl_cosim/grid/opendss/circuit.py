"""A compiled circuit in the state from which every run starts."""

from functools import cached_property
from typing import Any

import numpy as np

from ...common.arrays import Array
from ...errors import InputError
from .context import Dss, DssCommand, feed, new_context
from .script.screening import Script

_TOLERANCE_PU = 1e-7


class Circuit:
    """A script's circuit in an instance of OpenDSS, as after Compile and Solve."""

    def __init__(self, script: Script, more: tuple[DssCommand, ...] = ()) -> None:
        self.dss: Dss = new_context(self)
        self._elements: dict[str, list[Any]] = {}
        last = script.commands[-1].place
        feed(self.dss, [*script.commands, DssCommand("solve", last), *more])
        dss = self.dss
        if not dss.NumNodes:
            raise InputError(f"{last}: the circuit has no buses. Check the script.")
        dss.Solution.Tolerance = _TOLERANCE_PU

    def elements(self, kind: str) -> list[Any]:
        """The enabled elements of a class."""
        if kind not in self._elements:
            self._elements[kind] = [
                element for element in getattr(self.dss, kind) if element.Enabled
            ]
        return self._elements[kind]

    def voltages(self) -> Array:
        """The nodes' volts, by OpenDSS's numbers for them, of which 0 is the ground."""
        return np.concatenate([[0], self.dss.YNodeVarray()])

    @cached_property
    def node_names(self) -> list[tuple[str, int]]:
        """Each node's bus and its number there, in the order of `voltages`."""
        parts = (name.lower().rpartition(".") for name in self.dss.YNodeOrder())
        return [("", 0), *((bus, int(node)) for bus, _, node in parts)]
