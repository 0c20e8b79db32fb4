"""A compiled circuit in the state from which every run starts."""

from functools import cached_property
from typing import Any

import numpy as np

from ...common.arrays import Array
from ...errors import InputError
from .context import Command, Dss, feed, new_context
from .script.screening import Script

_TOLERANCE_PU = 1e-7


class Circuit:
    """As after Compile and Solve in OpenDSS."""

    def __init__(self, script: Script, more: tuple[Command, ...] = ()) -> None:
        self.dss: Dss = new_context(self)
        self._elements: dict[str, list[Any]] = {}
        last = script.commands[-1].place
        feed(self.dss, [*script.commands, Command("solve", last), *more])
        dss = self.dss
        if not dss.NumNodes:
            raise InputError(f"{last}: the circuit has no buses. Check the script.")
        dss.Solution.Tolerance = _TOLERANCE_PU

    def elements(self, kind: str) -> list[Any]:
        """Those that are enabled."""
        if kind not in self._elements:
            self._elements[kind] = [own for own in getattr(self.dss, kind) if own.Enabled]
        return self._elements[kind]

    def voltages(self) -> Array:
        """By OpenDSS's numbers for the nodes, of which 0 is the ground."""
        return np.concatenate([[0], self.dss.YNodeVarray()])

    @cached_property
    def node_names(self) -> list[tuple[str, int]]:
        """The bus and its node, in the same order."""
        parts = (name.lower().rpartition(".") for name in self.dss.YNodeOrder())
        return [("", 0), *((bus, int(node)) for bus, _, node in parts)]
