"""Writes a results folder so that it is whole or plainly not, and others' files are never touched.

New files gather in a sub-folder. At the end the old ones are set aside, and come back if any file
cannot be replaced. run.json says what each file holds, and whether the folder is complete.
"""

import json
import os
import shutil
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from ..errors import InputError, RunError, listing
from .contents import contents_of

FORMAT = 1
MANIFEST, REPORT, CASES = "run.json", "report.html", "cases"
_STAGING, _PREVIOUS, _LOCK = ".tcl-cosim-incomplete", ".tcl-cosim-previous", ".tcl-cosim.lock"
PHASES_FILE = "phases.parquet"
LATER_FILES = {
    "run": [PHASES_FILE, "extremes.csv", "ensemble_summary.csv", "impacts.csv", "mean_event.csv"],
    "sweep": ["impacts.csv", "mean_event.csv"],
}
"""Files that a folder has only if its run.json lists them."""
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


class Destination:
    """Write the files into `staging`, then call `commit`."""

    def __init__(self, folder: Path, kind: str, extra: Sequence[str]) -> None:
        self.folder, self.staging = folder, folder / _STAGING
        self._head = {"format": FORMAT, "tool": "tcl-cosim", "kind": kind}
        self._files, self._previous = [*FILES[kind], *extra], folder / _PREVIOUS

    def mark_incomplete(self) -> None:
        self._write_manifest(self.folder, {"complete": False})

    def commit(self, details: Mapping[str, Any]) -> None:
        files = {name: contents_of(self.staging / name) for name in self._files}
        self._write_manifest(self.staging, {"complete": True, **details, "files": files})
        try:
            self._swap()
        except OSError as error:
            self.restore_previous()
            raise self._keep_beside(error) from None
        except BaseException:
            self.restore_previous()
            raise
        shutil.rmtree(self._previous, ignore_errors=True)

    def _swap(self) -> None:
        self._previous.mkdir()
        shutil.copyfile(self.folder / MANIFEST, self._previous / MANIFEST)
        old = files_in(read_manifest(self.folder) or self._head)
        self.mark_incomplete()
        for name in [REPORT, *old]:
            if os.path.lexists(self.folder / name):
                (self.folder / name).replace(self._previous / name)
        for name in [*self._files, MANIFEST]:
            (self.staging / name).replace(self.folder / name)

    def restore_previous(self) -> None:
        """Undo a swap that did not finish, even one whose process was killed."""
        current, previous = read_manifest(self.folder) or {}, read_manifest(self._previous)
        if previous and not current.get("complete"):
            new = read_manifest(self.staging)
            for name in files_in(new) if new else ():
                if (self.folder / name).exists() and not (self.staging / name).exists():
                    (self.folder / name).replace(self.staging / name)
            for name in [REPORT, *files_in(previous), *[MANIFEST] * (previous != current)]:
                if os.path.lexists(self._previous / name):
                    (self._previous / name).replace(self.folder / name)
        shutil.rmtree(self._previous, ignore_errors=True)

    def _keep_beside(self, error: OSError) -> RunError:
        names = (self.folder / f"new-results-{number}" for number in count(1))
        kept = self.staging.rename(next(name for name in names if not os.path.lexists(name)))
        name = Path(error.filename2 or error.filename or MANIFEST).name
        return RunError(
            f"cannot replace {self.folder / name} ({error.strerror}). Close the program that has "
            "it open, such as Excel, before the next run. The earlier results are unchanged, and "
            f"the new ones are in {kept}: `tcl-cosim report` on that folder shows them."
        )

    def _write_manifest(self, folder: Path, details: Mapping[str, Any]) -> None:
        text = json.dumps(self._head | dict(details), indent=2, ensure_ascii=False, default=str)
        write_atomically(folder / MANIFEST, text + "\n")


@contextmanager
def results_folder(folder: Path, kind: str, extra: Sequence[str] = ()) -> Iterator[Destination]:
    """Claim `folder` for results of `kind`. A claim that fails raises before anything changes."""
    _refuse_others(folder, kind)
    destination, lock = Destination(folder, kind, extra), FileLock(folder / _LOCK, timeout=0)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except Timeout:
        raise InputError(f"another run is writing to {folder}. Wait, or choose another.") from None
    except (OSError, ValueError) as error:
        raise InputError(f"cannot write to {folder}: {error}. Choose another folder.") from None
    try:
        destination.restore_previous()
        listed = files_in(read_manifest(folder) or {"kind": kind})
        _refuse_taken(folder, [name for name in extra if name not in listed])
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
        ours = [MANIFEST, REPORT, *FILES[kind], *[CASES] * (kind not in ("run", "case-study"))]
        _refuse_taken(folder, ours)
    elif (manifest.get("kind"), manifest.get("format")) != (kind, FORMAT):
        raise InputError(
            f"{folder} holds the results of a {manifest.get('kind')}, in format "
            f"{manifest.get('format')}. Choose another folder for this {kind}."
        )


def _refuse_taken(folder: Path, names: list[str]) -> None:
    if taken := [name for name in names if os.path.lexists(folder / name)]:
        raise InputError(
            f"{folder} holds {listing(taken)}, which tcl-cosim cannot tell to be its own and "
            "will not replace. Choose another folder, or move them."
        )
