"""Writes a results folder so that it is whole or plainly not, and others' files are never touched.

New files and their report gather in a sub-folder. At the end the old ones are set aside, and come
back if any file cannot be replaced. If the process dies meanwhile, whoever next opens the folder
puts it right. run.json says what each file holds, and whether the folder is complete.
"""

import filecmp
import json
import os
import shutil
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

from filelock import FileLock, Timeout

from ..errors import InputError, RunError, listing
from .folder import (
    CASES,
    FILES,
    FORMAT,
    MANIFEST,
    REPORT,
    contents_of,
    files_in,
    read_manifest,
    write_atomically,
)

_STAGING, _PREVIOUS, _LOCK = ".tcl-cosim-incomplete", ".tcl-cosim-previous", ".tcl-cosim.lock"
_LONGEST_SWAP_S = 2


class Output(NamedTuple):
    """Where results go. `add_report` writes report.html into a complete folder."""

    folder: Path
    add_report: Callable[[Path], None] | None = None


class Destination:
    """A claimed results folder. Write the new files into `staging`, then call `commit`."""

    def __init__(self, output: Output, kind: str, extra: Sequence[str]) -> None:
        self.folder, self.staging = output.folder, output.folder / _STAGING
        self._head = {"format": FORMAT, "tool": "tcl-cosim", "kind": kind}
        self._files, self._previous = [*FILES[kind], *extra], self.folder / _PREVIOUS
        self._add_report = output.add_report

    def mark_incomplete(self) -> None:
        self._write_manifest(self.folder, {"complete": False})

    def commit(self, details: Mapping[str, Any]) -> None:
        files = {name: contents_of(self.staging / name) for name in self._files}
        self._write_manifest(self.staging, {"complete": True, **details, "files": files})
        try:
            if self._add_report:
                self._add_report(self.staging)
        except Exception as error:  # whatever befalls the page, the results are worth keeping
            raise self._without_report(error) from error
        if taken := self.others_files():
            raise RunError(f"{_not_ours(self.folder, taken)} {self._keep_beside()}")
        try:
            self._swap()
        except OSError as error:
            self._restore_previous()
            name = Path(error.filename2 or error.filename or MANIFEST).name
            raise RunError(
                f"cannot replace {self.folder / name} ({error.strerror}). Close the program that "
                f"has it open, such as Excel, before the next run. {self._keep_beside()}"
            ) from None

    def others_files(self) -> list[str]:
        """The names that the new results need, but that are taken by files which no run wrote."""
        ours = self._finished_files()
        names = (name for name in (*self._files, REPORT) if name not in ours)
        return [name for name in names if os.path.lexists(self.folder / name)]

    def _finished_files(self) -> list[str]:
        manifest = read_manifest(self.folder) or {}
        return [*files_in(manifest), REPORT] if manifest.get("complete") else []

    def _without_report(self, error: Exception) -> RunError:
        cause = getattr(error.__cause__, "strerror", None) or f"{error!r:.200}"
        kept = "The results are stored, and `tcl-cosim report` on their folder builds the page."
        if _is_complete(self.folder) or self.others_files():
            kept = self._keep_beside()
        return RunError(f"cannot write {self.folder / REPORT} ({cause}). {kept}")

    def _keep_beside(self) -> str:
        names = (self.folder / f"new-results-{number}" for number in count(1))
        kept = self.staging.rename(next(name for name in names if not os.path.lexists(name)))
        return (
            f"The folder's files are unchanged, and the new results are stored in {kept}: "
            "`tcl-cosim report` on that folder shows them."
        )

    def _swap(self) -> None:
        """Replace the old files by the staged ones, so that a page is there at every moment.

        The copy of run.json is made last, and so marks the copy of the old page as whole.
        """
        self._previous.mkdir()
        for name in (REPORT, MANIFEST):
            if (self.folder / name).exists():
                shutil.copyfile(self.folder / name, self._previous / name)
        old = [name for name in self._finished_files() if name != REPORT]
        self.mark_incomplete()
        for name in old:
            if os.path.lexists(self.folder / name):
                (self.folder / name).replace(self._previous / name)
        for name in self._files:
            (self.staging / name).replace(self.folder / name)
        self._show_report_of(self.staging)
        (self.staging / MANIFEST).replace(self.folder / MANIFEST)
        shutil.rmtree(self._previous, ignore_errors=True)

    def _show_report_of(self, source: Path) -> None:
        """Copy the page of `source` into the folder. A copy lets a swap be undone and redone."""
        wanted, shown = source / REPORT, self.folder / REPORT
        if not wanted.exists():
            shown.unlink(missing_ok=True)
        elif not (shown.exists() and filecmp.cmp(wanted, shown, shallow=False)):
            shutil.copyfile(wanted, source / "report.part").replace(shown)

    def _restore_previous(self) -> None:
        current, previous = read_manifest(self.folder) or {}, read_manifest(self._previous)
        if previous and not current.get("complete"):
            new = read_manifest(self.staging)
            for name in files_in(new) if new else ():
                if (self.folder / name).exists() and not (self.staging / name).exists():
                    (self.folder / name).replace(self.staging / name)
            self._show_report_of(self._previous)
            for name in [*files_in(previous), *[MANIFEST] * (previous != current)]:
                if os.path.lexists(self._previous / name):
                    (self._previous / name).replace(self.folder / name)
        shutil.rmtree(self._previous, ignore_errors=True)

    def put_right(self) -> None:
        """Undo a swap that did not finish. If there were no earlier results, finish it instead."""
        self._restore_previous()
        if _is_complete(self.staging) and not _is_complete(self.folder):
            self._files = files_in(read_manifest(self.staging) or {})
            if self.others_files():
                self._keep_beside()
            else:
                self._swap()

    def _write_manifest(self, folder: Path, details: Mapping[str, Any]) -> None:
        text = json.dumps(self._head | dict(details), indent=2, ensure_ascii=False, default=str)
        write_atomically(folder / MANIFEST, text + "\n")


def _is_complete(folder: Path) -> bool:
    return bool((read_manifest(folder) or {}).get("complete"))


def recover(folder: Path, kind: str) -> None:
    """Put right an incomplete folder whose writer died while storing, if it can be written."""
    if _is_complete(folder / _STAGING) or (folder / _PREVIOUS).exists():
        with suppress(OSError), FileLock(folder / _LOCK, timeout=_LONGEST_SWAP_S):
            Destination(Output(folder), kind, ()).put_right()


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold the folder's lock, as whatever writes into a results folder must."""
    lock = FileLock(folder / _LOCK, timeout=0)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except Timeout:
        raise InputError(f"another run is writing to {folder}. Wait, or choose another.") from None
    except (OSError, ValueError) as error:
        raise InputError(f"cannot write to {folder}: {error}. Choose another folder.") from None
    try:
        yield
    finally:
        lock.release()


@contextmanager
def results_folder(output: Output, kind: str, extra: Sequence[str] = ()) -> Iterator[Destination]:
    """Claim a folder for results of `kind`. A claim that fails raises before anything changes."""
    folder, destination = output.folder, Destination(output, kind, extra)
    _refuse_others(folder, kind)
    try:
        with locked(folder), _tidied(Destination(output, kind, ())):
            _refuse_taken(folder, destination.others_files())
            destination.staging.mkdir()
            if read_manifest(folder) is None:
                destination.mark_incomplete()
            yield destination
    except OSError as error:
        raise RunError(f"cannot store the results in {folder}: {error}.") from None


@contextmanager
def _tidied(destination: Destination) -> Iterator[None]:
    """Before and after, nothing is half done. What cannot be put right stays for the next try."""
    destination.put_right()
    shutil.rmtree(destination.staging, ignore_errors=True)
    try:
        yield
    finally:
        destination.put_right()
        shutil.rmtree(destination.staging, ignore_errors=True)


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
        raise InputError(f"{_not_ours(folder, taken)} Choose another folder, or move them.")


def _not_ours(folder: Path, names: list[str]) -> str:
    return (
        f"{folder} holds {listing(names)}, which tcl-cosim cannot tell to be its own and will not "
        "replace."
    )
