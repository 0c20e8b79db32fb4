"""What goes into a power flow, what comes out, and what an engine must do."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ...arrays import Array
from ..sources.nets import Net

# pandapower's tables, in the order in which `Demand` and `Flow` list them.
POWER_TABLES = ("load", "sgen", "storage")
BRANCH_TABLES = ("line", "trafo", "trafo3w")


@dataclass(frozen=True, slots=True)
class Demand:
    """Complex power in MVA, with each element's `scaling` already applied.

    `bus` is extra load at the engine's attached buses, and `bus_generation` extra supply. The rest
    have a value for each row of the net's table. None leaves the net's own values.
    """

    bus: Array
    load: Array | None = None
    sgen: Array | None = None
    storage: Array | None = None
    gen_mw: Array | None = None
    bus_generation: Array | None = None


@dataclass(frozen=True, slots=True)
class Flow:
    """`loading_pct` has lines, then two- and three-winding transformers. Unknowns are NaN."""

    vm_pu: Array
    loading_pct: Array
    losses_mw: float
    import_mw: float
    converged: bool = True

    @classmethod
    def failed(cls, net: Net) -> "Flow":
        branches = sum(len(net[table]) for table in BRANCH_TABLES)
        return cls(np.full(len(net.bus), np.nan), np.full(branches, np.nan), np.nan, np.nan, False)


class Engine(Protocol):
    name: str

    def solve(self, demand: Demand, step: int = 0, control: bool = True) -> Flow:
        """One power flow. The net's controllers act if `control`, and are told the `step`."""

    def result(self, table: str, column: str) -> Array:
        """A column of pandapower's `res_` table for the last flow, if it converged."""

    def fresh(self) -> "Engine":
        """An engine for the same net that shares no state with this unused one."""


def nominal_power(net: Net, kind: str) -> Array:
    """The complex power of each row of `kind` as the net gives it, in MVA."""
    table = net[kind]
    power = table.p_mw.to_numpy(dtype=float) + 1j * table.q_mvar.to_numpy(dtype=float)
    return power * table.scaling.to_numpy(dtype=float)
