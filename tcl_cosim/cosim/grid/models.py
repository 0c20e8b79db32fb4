"""The models of `GridSimulator`. Names and signs are mosaik-pandapower-2's, plus transformers."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from ...grid.phases import PHASES
from ...grid.sources.nets import Net
from ...inputs.scenario.grid_keys import EngineKeys
from ..messages import BUS_REPORT, FLOWS, GRID_RECORD, POWER, VOLTAGES

BUS_INPUTS = ("P_load[MW]", "Q_load[MVar]", "P_gen[MW]", "Q_gen[MVar]")
SOURCES = ("net", "json", "xlsx", "simbench", "network_function")
_POWER = {"P[MW]": "p_mw", "Q[MVar]": "q_mvar"}
_VOLTAGE = {"Vm[pu]": "vm_pu", "Va[deg]": "va_degree"}
_LOADING = {"loading[%]": "loading_percent"}


@dataclass(frozen=True)
class EntityModel:
    """`outputs` maps attributes to columns of pandapower's results for `table`."""

    table: str
    buses: tuple[str, ...]
    outputs: dict[str, str]
    inputs: tuple[str, ...] = ()
    switchable: bool = False

    @cached_property
    def phase_outputs(self) -> dict[str, str]:
        """What three phases add to `outputs`, or change in them."""
        columns = {
            of_phase(attribute, phase): f"{column}_{phase}"
            for attribute, column in self.outputs.items()
            for phase in PHASES
        }
        worst = {"Vm[pu]": "vm_worst_pu", "unbalance[%]": "unbalance_percent"}
        return columns | (worst if self.table == "bus" else {})


def of_phase(attribute: str, phase: str) -> str:
    """`P[MW]` as `P_a[MW]`."""
    return attribute.replace("[", f"_{phase}[")


PHASE_INPUTS = tuple(of_phase(name, phase) for phase in PHASES for name in BUS_INPUTS)


MODELS = {
    "Bus": EntityModel("bus", (), _POWER | _VOLTAGE, BUS_INPUTS + PHASE_INPUTS),
    "Load": EntityModel("load", ("bus",), _POWER, switchable=True),
    "StaticGen": EntityModel("sgen", ("bus",), _POWER, switchable=True),
    "Gen": EntityModel("gen", ("bus",), _POWER | _VOLTAGE, switchable=True),
    "ExternalGrid": EntityModel("ext_grid", ("bus",), _POWER),
    "ControlledGen": EntityModel("gen", ("bus",), {}, ("P[MW]",)),
    "Line": EntityModel("line", ("from_bus", "to_bus"), {"I[kA]": "i_ka"} | _LOADING),
    "Transformer": EntityModel("trafo", ("hv_bus", "lv_bus"), _LOADING),
    "Transformer3W": EntityModel("trafo3w", ("hv_bus", "mv_bus", "lv_bus"), _LOADING),
}


def meta() -> dict[str, Any]:
    models = {
        name: {
            "public": name == "ControlledGen",
            "params": ["bus"] if name == "ControlledGen" else [],
            "attrs": [*model.inputs, *(model.outputs | model.phase_outputs)],
        }
        for name, model in MODELS.items()
    }
    models["Grid"] = {
        "public": True,
        "params": [*SOURCES, "feeder", "params", *EngineKeys.model_fields],
        "attrs": ["converged", POWER, BUS_REPORT, FLOWS, VOLTAGES, GRID_RECORD],
    }
    return {
        "api_version": "3.0",
        "type": "time-based",
        "models": models,
        "extra_methods": ["get_extra_info", "get_net", "disable_elements", "enable_elements"],
    }


def children(net: Net) -> list[dict[str, Any]]:
    return [
        {
            "eid": f"{name}-{index}",
            "type": name,
            "rel": [f"Bus-{row[column]}" for column in model.buses],
            "extra_info": _extra_info(name, model, index, row),
        }
        for name, model in MODELS.items()
        for index, row in _rows(net[model.table], ("name", "vn_kv", "profile", *model.buses))
    ]


def _rows(table: pd.DataFrame, wanted: tuple[str, ...]) -> Iterator[tuple[Any, dict[str, Any]]]:
    columns = {key: table[key].tolist() for key in wanted if key in table}
    for k, index in enumerate(table.index.tolist()):
        yield index, {key: values[k] for key, values in columns.items()}


def _extra_info(
    name: str, model: EntityModel, index: int | str, row: dict[str, Any]
) -> dict[str, Any]:
    info = {"name": row["name"], "index": index}
    if name == "Bus":
        info["nominal voltage [kV]"] = row["vn_kv"]
    if model.switchable:
        info |= {key: row[key] for key in ("bus", "profile") if key in row}
    return info
