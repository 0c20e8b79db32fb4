"""The Worlds that a folder already holds, beside which another is recorded."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...common.arrays import Array
from ...common.keys import Keys
from ...control.catalogue import is_baseline
from ...errors import InputError
from ...inputs.scenario.grid_keys import GridKeys
from ...inputs.scenario.keys import ensemble_class
from ...results.folder import files_in, read_manifest
from ...results.loading import files_of, load_results
from ...results.parquet_files import ParquetFiles


class EarlierWorlds:
    """The Worlds in a results folder, except the one of this `name`, which is replaced."""

    def __init__(self, folder: Path, name: str) -> None:
        self._results, self._name = load_results(folder), name
        self._stored = self._results.metadata
        if "worlds" not in self._stored:
            raise InputError(
                f"{folder} holds the results of a scenario, which a World cannot join. Choose "
                "another folder."
            )
        files_of(self._results).check()

    @classmethod
    def found(cls, folder: Path, name: str) -> "EarlierWorlds | None":
        manifest = read_manifest(folder) or {}
        alone = list(manifest.get("worlds", ())) == [name]
        return cls(folder, name) if manifest.get("complete") and not alone else None

    def refuse_unlike(self, details: dict[str, Any], layout: dict[str, Any]) -> None:
        """Refuse a World whose results cannot share a table or a map with these."""
        folder, details = self._results.folder, _as_stored(details)
        old, new = (
            {
                "times": metadata["scenario"]["time"],
                "phases": metadata["scenario"]["grid"]["phases"],
                "limits": metadata["limits"],
                "watched elements": metadata["watched"],
                "stored elements": metadata["scenario"]["results"],
                "ensembles": metadata["units"],
                "enrolled homes": metadata["enrolled"],
            }
            for metadata in (self._stored, details)
        )
        old["buses and branches"] = json.loads((folder / "network.json").read_bytes())
        for what, value in (new | {"buses and branches": _as_stored(layout)}).items():
            if value != old[what]:
                raise InputError(
                    f"the Worlds in {folder} have other {what} than this one, so they cannot be "
                    "compared. Make them the same, or choose another folder."
                )

    def warnings(self, details: dict[str, Any], timeseries: pd.DataFrame) -> list[str]:
        stored, scenario = self.others("timeseries.csv"), _as_stored(details)["scenario"]
        differing = {
            what: not np.allclose(stored[column][: len(timeseries)], timeseries[column])
            for what, column in (("weather", "t_amb_c"), ("price", "price_per_mwh"))
        }
        # Keys that an earlier release did not have had their defaults.
        before = self._stored["scenario"]
        before = before | {
            "ensemble": [_defaults(ensemble_class(table)) | table for table in before["ensemble"]],
            "grid": _defaults(GridKeys) | {"paper": "kraft"} | before["grid"],
        }
        for what, key in (("seed", "seed"), ("houses", "ensemble"), ("feeder's keys", "grid")):
            differing[what] = _without_empty(scenario[key]) != _without_empty(before[key])
        unlike = " and ".join(what for what, differs in differing.items() if differs)
        return [
            f"'{self._name}' differs from the earlier Worlds in its {unlike}, so more than the "
            "policy is compared. The assumptions shown are those of the last World."
        ] * bool(unlike)

    def others(self, file: str) -> pd.DataFrame:
        """The earlier Worlds' rows of a file. There are none if the folder predates that file."""
        if file not in files_in(self._stored):
            return pd.DataFrame()
        table = files_of(self._results).table(file)
        return table[table.policy != self._name]

    @property
    def _uncontrolled(self) -> str | None:
        """The name of the first World with no control."""
        tables = self._stored["scenario"]["policy"]
        return next((t["name"] for t in tables if is_baseline(t) and t["name"] != self._name), None)

    def uncontrolled_mw(self) -> Array | None:
        if not self._uncontrolled:
            return None
        rows = self.others("timeseries.csv")
        return rows.p_mw[rows.policy == self._uncontrolled].to_numpy()

    def uncontrolled_next_days(self, otherwise: Array) -> Array:
        """The `Baseline`'s, if the World with no control has stored them."""
        stored = self._stored["worlds"][self._uncontrolled]
        return np.array(stored.get("next_days", otherwise), dtype=float).reshape(otherwise.shape)

    def copy_elements(self, files: ParquetFiles) -> None:
        for name in files_in(self._stored):
            if name.endswith(".parquet"):
                files.copy(self._results.folder / name, self._name)

    def joined(self, details: dict[str, Any]) -> dict[str, Any]:
        """`details` of run.json, with the earlier Worlds' before this one's."""
        stored = self._stored
        worlds = {k: v for k, v in stored["worlds"].items() if k != self._name} | details["worlds"]
        tables = [table for table in stored["scenario"]["policy"] if table["name"] != self._name]
        return details | {
            "worlds": worlds,
            "warnings": list(dict.fromkeys(w for v in worlds.values() for w in v["warnings"])),
            "input_hashes": stored["input_hashes"] | details["input_hashes"],
            "scenario": details["scenario"] | {"policy": tables + details["scenario"]["policy"]},
        }


def _defaults(table: type[Keys]) -> dict[str, Any]:
    return {key: field.default for key, field in table.model_fields.items()}


def _without_empty(value: Any) -> Any:
    """Without the keys that are empty, in tables at any depth."""
    if isinstance(value, dict):
        return {key: _without_empty(item) for key, item in value.items() if item is not None}
    return list(map(_without_empty, value)) if isinstance(value, list) else value


def _as_stored(data: dict[str, Any]) -> dict[str, Any]:
    return dict(json.loads(json.dumps(data, default=str)))
