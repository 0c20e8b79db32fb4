"""The files that each kind of results folder holds, and run.json's record of their contents."""

import hashlib
import json
import os
from collections.abc import Iterable, Mapping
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
    "deferral": ["need.csv", "economics.csv"],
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

_CHUNK_BYTES = 2**20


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
    """The names of the files in the folder whose run.json this is."""
    kind, listed = manifest["kind"], manifest.get("files", ())
    return FILES[kind] + [name for name in LATER_FILES.get(kind, ()) if name in listed]


def contents_of(path: Path) -> dict[str, Any]:
    """A file's size, lines and hash, which run.json records so that a later change is noticed."""
    with path.open("rb") as file:
        return describe(path.name, iter(lambda: file.read(_CHUNK_BYTES), b""))


def describe(name: str, chunks: Iterable[bytes]) -> dict[str, Any]:
    """The same record as `contents_of`, from bytes. It skips the carriage returns that Git adds."""
    text, digest, size, lines = not name.endswith(".parquet"), hashlib.sha256(), 0, 0
    for chunk in chunks:
        kept = chunk.replace(b"\r", b"") if text else chunk
        digest.update(kept)
        size, lines = size + len(kept), lines + (text and kept.count(b"\n"))
    return {"bytes": size, **({"lines": lines} if text else {}), "sha256": digest.hexdigest()}


def shortfall(found: dict[str, Any], written: dict[str, Any]) -> str | None:
    """How much is left of a file that was cut short."""
    measure = "lines" if written.get("lines") else "bytes"
    if found["bytes"] < written["bytes"] and found[measure] < written[measure]:
        return f"{found[measure]:,} of its {written[measure]:,} {measure}"
    return None
