"""A feeder ready for studies: its net, what is known of its ratings, and where its houses are."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from ..common.arrays import Array
from ..common.result_cache import ResultCache
from ..errors import InputError
from ..inputs.scenario.grid_keys import EngineKeys
from .background_load.controller_data import Track
from .background_load.shapes import ShapedTable
from .engines.controlled.controllers import controllers_of
from .engines.interface import (
    BRANCH_TABLES,
    POWER_TABLES,
    SERVICE_COLUMNS,
    Demand,
    Service,
    nominal_power,
    write_service,
)
from .engines.runpp import PandapowerEngine, private_copy
from .engines.selection import EngineMaker, Engines
from .engines.storage import under_control
from .sources.catalogue import Description
from .sources.faults import refuse_faulty_element
from .sources.nets import Net, in_service

Out = Mapping[str, Sequence[int]]
"""By table, the indices of the rows that are open or out of service."""


def switched_out(net: Net) -> Out:
    return {
        table: net[table].index[~net[table][column].to_numpy(dtype=bool)].tolist()
        for table, column in SERVICE_COLUMNS.items()
    }


def switch(net: Net, out: Out) -> Net:
    for table, column in SERVICE_COLUMNS.items():
        net[table][column] = ~net[table].index.isin(out[table])
    return net


BATTERY_CUT_OFF = (
    "it cuts off a battery, which would go on charging or feed an island. Neither is modelled. "
    "Take out another element, or remove the battery."
)
_PLACEHOLDER_KA = 100.0
_MOST_MAKERS = 4  # each holds a factorised network, and a sweep over placements needs many


@dataclass(frozen=True)
class Feeder:
    """A pandapower net, with what a study needs to know of it.

    `about` describes a built-in feeder. It is `asymmetric` if it came with single-phase loads or
    generators. `tracks` stand for the controllers that only play a power, which `net` has out of
    service. `files` are those it was read from, beyond its source. `shapes` has the tables whose
    own shapes a study asks for.
    """

    net: Net
    about: Description | None
    asymmetric: bool
    tracks: list[Track]
    warnings: list[str] = field(default_factory=list)
    files: tuple[str, ...] = ()
    shapes: dict[str, ShapedTable] = field(default_factory=dict)
    _makers: ResultCache[EngineMaker] = field(default_factory=lambda: ResultCache(_MOST_MAKERS))

    def engines(self, attached: Array, keys: EngineKeys) -> Engines:
        """A source of engines that take extra load at the bus positions `attached`."""
        options = (getattr(keys, name) for name in EngineKeys.model_fields)
        return self._makers.get(partial(EngineMaker, self.net, attached, keys), attached, *options)

    @cached_property
    def live(self) -> Array:
        """Which buses are supplied."""
        engine = PandapowerEngine(self.net, np.zeros(0, dtype=int))
        for share in (0.0, 1.0):  # a net with generators may need its load to converge
            loads = (share * nominal_power(self.net, kind) for kind in POWER_TABLES)
            flow = engine.solve(Demand(np.zeros(0), *loads), control=False)
            if flow.converged:
                return ~np.isnan(flow.vm_pu)
        refuse_faulty_element(self.net)
        raise InputError(
            "its power flow converges neither with its loads nor without. Check it with "
            "pandapower.diagnostic."
        )

    @cached_property
    def energised(self) -> Array:
        """`(buses, 3)`: the phases that have a voltage."""
        return self.live[:, None].repeat(3, axis=1)

    def cut_off(self, service: Service) -> Array:
        """`(buses, 3)`: the phases that lose their voltage if the net is switched so."""
        net = write_service(self.own_copy(), service)
        dead = self.energised & ~replace(self, net=net).energised
        buses = net.bus.index.get_indexer(net.storage.bus)
        if (dead[buses, 0] & under_control(net)).any():
            raise InputError(BATTERY_CUT_OFF)
        return dead

    def served(self, kind: str) -> Array:
        """Which rows of a table of loads or generators are in service, at a supplied bus."""
        table = self.net[kind]
        return in_service(table) & self.live[self.net.bus.index.get_indexer(table.bus)]

    @cached_property
    def fed(self) -> Array:
        """Which transformers are in service, at a supplied bus."""
        tables, buses = (self.net[kind] for kind in BRANCH_TABLES[1:]), self.net.bus.index
        return np.hstack([in_service(t) & self.live[buses.get_indexer(t.hv_bus)] for t in tables])

    @cached_property
    def rated(self) -> Array:
        """Which branches have a real rating: lines, then two- and three-winding transformers."""
        rating_ka = self.net.line.max_i_ka.to_numpy(dtype=float)
        lines = (rating_ka > 0) & (rating_ka < _PLACEHOLDER_KA)
        lines &= self.about is None or self.about.lines_rated
        return np.append(lines, np.ones(len(self.net.trafo) + len(self.net.trafo3w), dtype=bool))

    @property
    def controlled(self) -> bool:
        """Whether it has controllers that act within a step."""
        return bool(controllers_of(self.net))

    @cached_property
    def stores_energy(self) -> bool:
        """Whether it has batteries whose charge depends on the flows before."""
        return bool(under_control(self.net).any())

    @property
    def serves(self) -> Array:
        """`(buses, 3)`: the phases that can take power."""
        return np.ones((len(self.net.bus), 3), dtype=bool)

    @property
    def suits_units(self) -> Array:
        """`(buses, 3)`: the phases that units are placed on."""
        return self.serves

    def own_copy(self) -> Net:
        """A net that may be changed, and solved by pandapower."""
        return private_copy(self.net)

    def switched(self, out: Out) -> "Feeder":
        return replace(self, net=switch(self.own_copy(), out), _makers=ResultCache(_MOST_MAKERS))

    def gaps(self) -> list[str]:
        """Warnings on what cannot be judged."""
        warnings, net = [], self.net
        if unrated := int((~self.rated).sum()):
            warnings.append(
                f"{unrated} of the feeder's {len(net.line)} lines have no real rating. Their "
                "loading is left empty, and is not checked against any limit."
            )
        if dead := int((~self.live & in_service(net.bus)).sum()):
            warnings.append(
                f"{dead} buses in service have no supply. Their voltage is left empty, and their "
                "load is not served."
            )
        return warnings

    def elements(self, *tables: str) -> pd.DataFrame:
        """The `element` (pandapower's table), `index` and `name` of each row of `tables`."""
        rows = [
            (table, index, "" if pd.isna(name) else str(name))
            for table in tables
            for index, name in self.net[table]["name"].items()
        ]
        return pd.DataFrame(rows, columns=["element", "index", "name"])

    def layout(self) -> dict[str, Any]:
        """What a map needs, in plain lists."""
        net, switches = self.net, self.net.switch
        closed = switches[(switches.et == "b") & switches.closed]
        ends = [
            *zip(net.line.from_bus, net.line.to_bus, strict=True),
            *zip(net.trafo.hv_bus, net.trafo.lv_bus, strict=True),
            *zip(net.trafo3w.hv_bus, net.trafo3w.lv_bus, strict=True),
        ]
        links = [
            *zip(net.trafo3w.hv_bus, net.trafo3w.mv_bus, strict=True),
            *zip(net.impedance.from_bus, net.impedance.to_bus, strict=True),
            *zip(closed.bus, closed.element, strict=True),
        ]
        opened = switches[(switches.et == "l") & ~switches.closed].element
        is_open = net.line.index.isin(opened) | ~in_service(net.line)
        branches = self.elements(*BRANCH_TABLES)
        branches["ends"] = [_labels(pair) for pair in ends]
        branches["open"] = np.append(is_open, np.zeros(len(ends) - len(is_open), dtype=bool))
        buses = self.elements("bus").drop(columns="element")
        buses["vn_kv"] = net.bus.vn_kv.to_numpy()
        buses["xy"] = [_point(geo) for geo in net.bus.get("geo", [None] * len(buses))]
        return {
            "buses": buses.to_dict("list"),
            "branches": branches.to_dict("list"),
            "links": [_labels(pair) for pair in links],
            "sources": net.ext_grid.bus[net.ext_grid.in_service].tolist(),
        }


def _labels(buses: tuple[Any, Any]) -> list[int | str]:
    return [bus if isinstance(bus, str) else int(bus) for bus in buses]


def _point(geo: Any) -> list[float] | None:
    try:
        x, y = map(float, (json.loads(geo) if isinstance(geo, str) else geo)["coordinates"][:2])
    except (TypeError, ValueError, KeyError):
        return None
    return [x, y] if np.isfinite([x, y]).all() else None
