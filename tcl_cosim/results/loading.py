"""Stored results, as DataFrames."""

from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from ..errors import InputError
from .folder import FILES, FORMAT, MANIFEST, PHASES_FILE, files_in, read_manifest
from .stored_files import StoredFiles
from .storing import recover
from .wording import LIMIT_COLUMNS


class StoredResults:
    """`folder` is where the results are, and `metadata` is its run.json."""

    def __init__(self, folder: Path, metadata: dict[str, Any]) -> None:
        self.folder, self.metadata = folder, metadata
        self._files = StoredFiles(folder, metadata)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} in {self.folder}>"

    @property
    def warnings(self) -> list[str]:
        return [*self.metadata["warnings"], *self._files.noticed]

    def _if_stored(self, name: str, *columns: str) -> pd.DataFrame:
        """With no rows and these `columns`, if the folder has no such file."""
        stored = name in files_in(self.metadata)
        return self._files.table(name) if stored else pd.DataFrame(columns=list(columns))


class _WithImpacts(StoredResults):
    @cached_property
    def impacts(self) -> pd.DataFrame:
        return self._if_stored("impacts.csv", "policy", "time", "kw_per_home")

    @cached_property
    def mean_event(self) -> pd.DataFrame:
        return self._if_stored("mean_event.csv", "policy", "event_hour", "kw_per_home")


def files_of(results: StoredResults) -> StoredFiles:
    return results._files  # noqa: SLF001


def limits_of(results: StoredResults) -> dict[str, Any]:
    """The commonest `voltage_limits` and `loading_limit_pct`, and whether they `vary`."""
    return results.metadata.get("limits") or results.metadata["scenario"]["grid"] | {"vary": False}


def partly_enrolled(results: StoredResults) -> bool:
    units = results.metadata["units"]
    return bool(results.metadata.get("enrolled", units) != units)


class Results(_WithImpacts):
    """The results of `run`. docs/results.md describes the tables."""

    @cached_property
    def summary(self) -> pd.DataFrame:
        return self._files.table("summary.csv")

    @cached_property
    def timeseries(self) -> pd.DataFrame:
        return self._files.table("timeseries.csv")

    @cached_property
    def ensembles(self) -> pd.DataFrame:
        return self._files.table("ensembles.csv")

    @cached_property
    def ensemble_summary(self) -> pd.DataFrame:
        return self._if_stored("ensemble_summary.csv", "policy", "ensemble")

    @cached_property
    def extremes(self) -> pd.DataFrame:
        return self._if_stored("extremes.csv", "policy", *LIMIT_COLUMNS, "limit", "worst")

    @cached_property
    def violations(self) -> pd.DataFrame:
        return self._files.table("violations.csv")

    @cached_property
    def buses(self) -> pd.DataFrame:
        return self._files.table("buses.parquet")

    @cached_property
    def phases(self) -> pd.DataFrame:
        """It has no rows after a balanced run."""
        columns = "policy", "time", "bus", "phase", "vm_pu", "tcl_p_mw", "tcl_q_mvar"
        return self._if_stored(PHASES_FILE, *columns)

    @cached_property
    def lines(self) -> pd.DataFrame:
        return self._files.table("lines.parquet")

    @cached_property
    def transformers(self) -> pd.DataFrame:
        return self._files.table("transformers.parquet")


class SweepResults(_WithImpacts):
    """The results of `sweep`. docs/scale.md describes the tables."""

    @cached_property
    def runs(self) -> pd.DataFrame:
        return self._files.table("sweep.csv")

    @cached_property
    def intervals(self) -> pd.DataFrame:
        return self._files.table("intervals.csv")

    @cached_property
    def failures(self) -> pd.DataFrame:
        return self._files.table("failures.csv")


class HostingResults(StoredResults):
    """The results of `hosting`. docs/scale.md describes the tables."""

    @cached_property
    def summary(self) -> pd.DataFrame:
        return self._files.table("hosting.csv")

    @cached_property
    def seeds(self) -> pd.DataFrame:
        return self._files.table("seeds.csv")


class DeferralResults(StoredResults):
    """The results of `deferral`. docs/deferral.md describes the tables."""

    @cached_property
    def summary(self) -> pd.DataFrame:
        return self._files.table("deferral.csv")

    @cached_property
    def policies(self) -> pd.DataFrame:
        return self._files.table("policies.csv")

    @cached_property
    def checks(self) -> pd.DataFrame:
        return self._files.table("checks.csv")

    @cached_property
    def worst_days(self) -> pd.DataFrame:
        return self._files.table("worst_days.csv")


_CLASSES = {
    "run": Results,
    "sweep": SweepResults,
    "hosting": HostingResults,
    "deferral": DeferralResults,
}


def load_results(folder: str | PathLike[str]) -> Any:
    """Open a results folder as `Results`, `SweepResults`, `HostingResults` or `DeferralResults`."""
    path = Path(folder).absolute()
    manifest = read_manifest(path)
    if manifest is None:
        raise InputError(
            f"{folder} holds no readable {MANIFEST} from tcl-cosim. Name a folder that a run wrote."
        )
    if manifest.get("format") != FORMAT or manifest.get("kind") not in FILES:
        raise InputError(
            f"{folder} holds results of format {manifest.get('format')}, and this version reads "
            f"format {FORMAT}. Upgrade tcl-cosim."
        )
    if not manifest.get("complete"):
        recover(path, manifest["kind"])
        manifest = read_manifest(path) or manifest
    if not manifest.get("complete"):
        raise InputError(
            f"{folder} is incomplete: its {manifest['kind']} was interrupted, or is still going. "
            "Run the same command again."
        )
    return _CLASSES.get(manifest["kind"], StoredResults)(path, manifest)
