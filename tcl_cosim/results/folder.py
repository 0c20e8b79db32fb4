"""The files that each kind of results folder holds, and its run.json."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

FORMAT = 1
CONFIDENCE = 0.95
"""That of the intervals in a sweep's tables."""
MANIFEST, REPORT, CASES = "run.json", "report.html", "cases"
PHASES_FILE = "phases.parquet"
LATER_FILES = {
    "run": [PHASES_FILE, "extremes.csv", "ensemble_summary.csv", "impacts.csv", "mean_event.csv"],
    "sweep": ["impacts.csv", "mean_event.csv"],
}
"""Files that a folder has only if its run.json lists them: a balanced run has no phases."""
FILES = {
    "run": [
        *("summary.csv", "timeseries.csv", "ensembles.csv", "violations.csv", "network.json"),
        *("buses.parquet", "lines.parquet", "transformers.parquet"),
    ],
    "sweep": ["sweep.csv", "intervals.csv", "failures.csv"],
    "hosting": ["hosting.csv", "seeds.csv"],
    "deferral": ["deferral.csv", "policies.csv", "checks.csv", "worst_days.csv"],
    "case-study": [
        *("table_ii.csv", "table_iii.csv", "table_iv.csv", "table_v.csv"),
        *("robustness.csv", "dispatch.csv", "fleet.csv", "matrix.csv"),
    ],
}


def write_atomically(path: Path, text: str) -> None:
    partial = path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        partial.write_text(text, encoding="utf-8")
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def read_manifest(folder: Path) -> dict[str, Any] | None:
    """The folder's run.json, if it has one of ours."""
    try:
        manifest = json.loads((folder / MANIFEST).read_bytes())
    except (OSError, ValueError):
        return None
    return manifest if isinstance(manifest, dict) and manifest.get("tool") == "tcl-cosim" else None


def files_in(manifest: Mapping[str, Any]) -> list[str]:
    kind, listed = manifest["kind"], manifest.get("files", ())
    return FILES[kind] + [name for name in LATER_FILES.get(kind, ()) if name in listed]
