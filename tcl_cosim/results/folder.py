"""Writes a results folder so that it is whole or plainly not, and others' files are never touched.

New files gather in a sub-folder, and replace the old ones only at the end. run.json lists the
files that are ours, and says whether the folder is complete.
"""

import json
import os
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from ..errors import InputError, RunError, listing

FORMAT = 1
MANIFEST, REPORT, CASES = "run.json", "report.html", "cases"
_STAGING, _LOCK = ".tcl-cosim-incomplete", ".tcl-cosim.lock"
FILES = {
    "run": [
        *("summary.csv", "timeseries.csv", "ensembles.csv", "violations.csv", "network.json"),
        *("buses.parquet", "lines.parquet", "transformers.parquet"),
    ],
    "sweep": ["sweep.csv", "intervals.csv", "failures.csv"],
    "hosting": ["hosting.csv", "seeds.csv"],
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


class Destination:
    """Write the files into `staging`, then call `commit`."""

    def __init__(self, folder: Path, kind: str) -> None:
        self.folder, self.staging = folder, folder / _STAGING
        self._head = {"format": FORMAT, "tool": "tcl-cosim", "kind": kind}
        self._files = FILES[kind]

    def mark_incomplete(self) -> None:
        self._write_manifest({"complete": False})

    def commit(self, details: Mapping[str, Any]) -> None:
        self.mark_incomplete()
        (self.folder / REPORT).unlink(missing_ok=True)  # it shows the results being replaced
        for name in self._files:
            (self.staging / name).replace(self.folder / name)
        self._write_manifest({"complete": True, **details})

    def _write_manifest(self, details: Mapping[str, Any]) -> None:
        text = json.dumps(self._head | dict(details), indent=2, ensure_ascii=False, default=str)
        write_atomically(self.folder / MANIFEST, text + "\n")


@contextmanager
def results_folder(folder: Path, kind: str) -> Iterator[Destination]:
    """Claim `folder` for results of `kind`. A claim that fails raises before anything changes."""
    _refuse_others(folder, kind)
    destination, lock = Destination(folder, kind), FileLock(folder / _LOCK, timeout=0)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except Timeout:
        raise InputError(f"another run is writing to {folder}. Wait, or choose another.") from None
    except (OSError, ValueError) as error:
        raise InputError(f"cannot write to {folder}: {error}. Choose another folder.") from None
    try:
        shutil.rmtree(destination.staging, ignore_errors=True)
        destination.staging.mkdir()
        if read_manifest(folder) is None:
            destination.mark_incomplete()
        yield destination
    except OSError as error:
        raise RunError(f"cannot store the results in {folder}: {error}.") from None
    finally:
        shutil.rmtree(destination.staging, ignore_errors=True)
        lock.release()


def _refuse_others(folder: Path, kind: str) -> None:
    manifest = read_manifest(folder)
    if manifest is None:
        ours = [MANIFEST, REPORT, *FILES[kind], *([CASES] if kind in ("sweep", "hosting") else [])]
        if taken := [name for name in ours if os.path.lexists(folder / name)]:
            raise InputError(
                f"{folder} holds {listing(taken)}, which tcl-cosim cannot tell to be its own and "
                "will not replace. Choose another folder, or move them."
            )
    elif (manifest.get("kind"), manifest.get("format")) != (kind, FORMAT):
        raise InputError(
            f"{folder} holds the results of a {manifest.get('kind')}, in format "
            f"{manifest.get('format')}. Choose another folder for this {kind}."
        )
