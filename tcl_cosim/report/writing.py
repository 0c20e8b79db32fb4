"""Writes report.html for any kind of results."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..results.folder import REPORT, write_atomically
from ..results.loading import StoredResults, files_of, load_results
from ..results.storing import locked
from .case_study_page import case_study_page
from .deferral_page import deferral_page
from .hosting_page import hosting_page
from .rendering import Page, render
from .run_page import run_page
from .sweep_page import sweep_page


def _write_report(results: StoredResults) -> None:
    pages: dict[str, Callable[[Any], Page]] = {
        "run": run_page,
        "sweep": sweep_page,
        "hosting": hosting_page,
        "deferral": deferral_page,
        "case-study": case_study_page,
    }
    path = results.folder / REPORT
    try:
        write_atomically(path, render(pages[results.metadata["kind"]](results)))
    except (KeyError, AttributeError, IndexError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(
            f"the files in {results.folder} are not as they were written ({error!r:.100}). "
            "Restore them, or run again."
        ) from error
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}. Check its folder.") from error


def add_report(folder: Path) -> None:
    """For a run that holds the lock, and has the new results in `folder`."""
    _write_report(load_results(folder))


def rebuild_report(folder: Path) -> StoredResults:
    """Under the folder's lock, or the page of old results could replace that of a finishing run."""
    load_results(folder)  # it refuses a folder that is not ours, and puts an interrupted one right
    with locked(folder):
        results: StoredResults = load_results(folder)
        files_of(results).check()
        _write_report(results)
    return results
