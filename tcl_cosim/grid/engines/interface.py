"""What goes into a power flow and into a net's tables, what comes out, and what an engine does."""

from collections.abc import Container, Mapping
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd

from ...common.arrays import Array
from ..sources.nets import Net, power_in

# pandapower's tables, in the order in which `Demand` and `Flow` list them.
POWER_TABLES = ("load", "sgen", "storage")
BRANCH_TABLES = ("line", "trafo", "trafo3w")
TRANSFORMER_TABLES = BRANCH_TABLES[1:]
BRANCH_SIDES = {
    "line": ("from", "to"),
    "trafo": ("hv", "lv"),
    "trafo3w": ("hv", "mv", "lv"),
    "impedance": ("from", "to"),
}
# Loads and static generators are left out: their switching shows as power at their buses.
SERVICE_COLUMNS = {"switch": "closed"} | dict.fromkeys(
    ("bus", *BRANCH_TABLES, "impedance", "ext_grid", "gen"), "in_service"
)
_NONE = np.zeros(0)

Element = tuple[str, Any]
"""A table, and the index of a row."""
Service = Mapping[Element, bool]
"""For some elements, whether each is closed or in service."""

Columns = dict[str, Array]
"""One of pandapower's `res_` tables."""


class NotModelledError(Exception):
    """The fast engine cannot be exact for this net."""


@dataclass(frozen=True, slots=True)
class Demand:
    """What a power flow must supply: complex MVA at 1 pu, with `scaling` already applied.

    `bus` is extra load at the engine's attached buses, and `bus_generation` extra supply. The rest
    have a value for each row of the net's table. None leaves the net's own values. `bus_parts` has
    the parts of `bus` that go with the voltage and with its square. For an engine of three phases,
    those three have a value for each bus's a, b and c in turn. A `trial` may be taken to have no
    solution without asking `runpp`.
    """

    bus: Array
    load: Array | None = None
    sgen: Array | None = None
    storage: Array | None = None
    gen_mw: Array | None = None
    bus_generation: Array | None = None
    bus_parts: Array | None = None
    trial: bool = field(default=False, kw_only=True)

    @property
    def net_bus(self) -> Array:
        """The extra load at the attached buses, less the extra supply."""
        return self.bus if self.bus_generation is None else self.bus - self.bus_generation


class OwnPower(NamedTuple):
    """MW of the feeder's own elements, as solved. `generation` includes `sgen`."""

    load: float
    sgen: float
    generation: float
    other_load: float


@dataclass(frozen=True, slots=True)
class Flow:
    """The result of one power flow.

    `loading_pct` has lines, then two- and three-winding transformers, and `tap_pos` the
    transformers. `switch_pct` has the switches that have a rating. Unknowns are NaN.

    With three phases, the first three have each element's a, b and c in turn, and `unbalance_pct`
    has each bus's. Otherwise it is empty.
    """

    vm_pu: Array
    loading_pct: Array
    switch_pct: Array
    tap_pos: Array
    losses_mw: float
    import_mw: float
    own_mw: OwnPower
    converged: bool = True
    unbalance_pct: Array = field(default_factory=lambda: _NONE)

    @property
    def bus_vm_pu(self) -> Array:
        """The mean of each bus's phases, which is what a tap changer sees."""
        return self.vm_pu.reshape(-1, 3).mean(axis=1) if len(self.unbalance_pct) else self.vm_pu

    @classmethod
    def failed(cls, net: Net, phases: int = 1) -> "Flow":
        branches = sum(len(net[table]) for table in BRANCH_TABLES)
        phased = (phases * size for size in (len(net.bus), branches, len(rated_switches(net))))
        return cls._of_sizes(*phased, branches - len(net.line), len(net.bus) * (phases > 1))

    def unknown(self) -> "Flow":
        """A failed flow of the same net."""
        arrays = self.vm_pu, self.loading_pct, self.switch_pct, self.tap_pos, self.unbalance_pct
        return self._of_sizes(*map(len, arrays))

    @classmethod
    def _of_sizes(cls, *sizes: int) -> "Flow":
        vm_pu, loading_pct, switch_pct, tap_pos, unbalance = (np.full(n, np.nan) for n in sizes)
        own_mw = OwnPower(np.nan, np.nan, np.nan, np.nan)
        return cls(
            vm_pu, loading_pct, switch_pct, tap_pos, np.nan, np.nan, own_mw, False, unbalance
        )


@dataclass(slots=True)
class ResultTables:
    """A solved flow as pandapower's `res_` tables. Each is made when it is first asked for."""

    _made: dict[str, Columns] = field(default_factory=dict, kw_only=True)

    def table(self, name: str) -> Columns:
        if name not in self._made:
            self._made[name] = self._make(name)
        return self._made[name]

    def result(self, table: str, column: str) -> Array:
        return self.table(table)[column]

    def _make(self, name: str) -> Columns:
        raise NotImplementedError


class Engine(Protocol):
    """A solver of one feeder's power flows, step after step."""

    name: str

    def solve(self, demand: Demand, step: int = 0, control: bool = True) -> Flow:
        """One power flow. The net's controllers act if `control`, at this `step`."""

    def result(self, table: str, column: str) -> Array:
        """A column of pandapower's `res_` table for the last flow, if it converged."""

    def fresh(self) -> "Engine":
        """An engine for the same net that shares no state with this unused one."""

    def copy(self) -> "Engine":
        """An independent engine that goes on exactly as this one would, with the same taps,
        state of its controllers and last flow."""

    def __deepcopy__(self, memo: dict[int, Any]) -> "Engine":
        return self.copy()

    def set_taps(self, tap_pos: Array) -> None:
        """Put the transformers' taps where a `Flow` had them."""

    def switch(self, service: Service) -> None:
        """Take these elements out of service, or put them back, for the flows to come."""


def write_service(net: Net, service: Service) -> Net:
    for (table, index), serves in service.items():
        net[table].at[index, SERVICE_COLUMNS[table]] = serves
    return net


def nominal_power(net: Net, kind: str) -> Array:
    """The complex power of each row of `kind` as the net gives it, in MVA."""
    return power_in(net[kind]) * net[kind].scaling.to_numpy(dtype=float)


def generator_mw(net: Net) -> Array:
    return net.gen.p_mw.to_numpy(dtype=float) * net.gen.scaling.to_numpy(dtype=float)


def rated_switches(net: Net) -> Array:
    """The positions of the switches that have an `in_ka`."""
    if not len(net.switch) or "in_ka" not in net.switch:
        return np.zeros(0, dtype=int)
    return np.flatnonzero(net.switch.in_ka.to_numpy(dtype=float, na_value=np.nan) > 0)


def tap_positions(net: Net) -> Array:
    columns = (net[kind]["tap_pos"] for kind in TRANSFORMER_TABLES)
    return np.concatenate([column.to_numpy(dtype=float, na_value=np.nan) for column in columns])


def write_taps(net: Net, tap_pos: Array) -> None:
    net.trafo["tap_pos"], net.trafo3w["tap_pos"] = np.split(tap_pos.copy(), [len(net.trafo)])


DEMAND_FIELDS = {**{kind: kind for kind in POWER_TABLES}, "gen": "gen_mw"}
"""The field of a `Demand` for each table."""
POWER_COLUMNS = ("p_mw", "q_mvar", "scaling")


class PowerTables:
    """Writes a `Demand` into a net's tables, where controllers and `runpp` find it.

    Powers are divided by the `scaling` that the net came with, so a later change of it counts.

    With `only_changes`, a value that is as it was last time is not written again. That keeps what a
    controller has made of it, as `run_timeseries` does.
    """

    def __init__(self, net: Net, only_changes: bool = False) -> None:
        self._net, self._only_changes = net, only_changes
        self._scaling = {k: net[k].scaling.to_numpy(dtype=float, copy=True) for k in DEMAND_FIELDS}
        self._written: dict[tuple[str, str], Array] = {}

    def copy(self, net: Net) -> "PowerTables":
        """A copy that goes on alike in `net`, which is a copy of this one's net."""
        return deepcopy(self, {id(self._net): net})

    def write(self, demand: Demand, kinds: Container[str] = DEMAND_FIELDS) -> None:
        for kind, name in DEMAND_FIELDS.items():
            power = getattr(demand, name)
            if kind not in kinds or power is None or not len(power):
                continue
            scaling = self._scaling[kind]
            if (woken := (scaling == 0) & (power != 0)).any():
                scaling[woken] = 1
                self._put(kind, "scaling", scaling, woken)
            unscaled = power / np.where(scaling == 0, 1, scaling)
            self._put(kind, "p_mw", unscaled.real, scaling != 0)
            if kind != "gen":
                self._put(kind, "q_mvar", unscaled.imag, scaling != 0)

    def _put(self, kind: str, column: str, values: Array, wanted: Array) -> None:
        if self._only_changes and column != "scaling":
            wanted = wanted & (values != self._written.get((kind, column), np.nan))
            self._written[kind, column] = values
        if len(rows := np.flatnonzero(wanted)):
            write_rows(self._net[kind], column, rows, values[rows])


def write_rows(table: pd.DataFrame, column: str, rows: Array | slice, values: Any) -> None:
    whole = table[column].to_numpy(dtype=float, copy=True)
    whole[rows] = values
    table[column] = whole
