"""`tcl-cosim fit`: its `--set` options, and the table that it ends with."""

import json
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..common.keys import fold
from ..errors import InputError, suggest
from ..studies.fitting.house_fit import HouseFit
from ..studies.fitting.writing import entries_table, error_sentences, sources
from .console import say
from .summaries import print_titled


def fit_settings(
    paths: Sequence[Path], settings: Sequence[str]
) -> tuple[list[dict[str, Any]], dict[str, Any]]:
    """Each file with the keys set for it by `FILE:KEY=VALUE`, and the keys of the whole fit."""
    files: list[dict[str, Any]] = [{"file": path} for path in paths]
    keys: dict[str, Any] = {}
    for text in settings:
        if "=" not in text:
            raise InputError(f"--set {text}: write it as KEY=VALUE, such as --set rated_kw=3.")
        place, value = (part.strip() for part in text.split("=", 1))
        name, _, key = place.rpartition(":")
        tables = [f for f in files if Path(name) in (f["file"], Path(f["file"].name))]
        if name and not tables:
            raise InputError(f"--set {text}: no file is '{name}'. {suggest(name, paths)}")
        if fold(key) == "skip_rows":
            with suppress(ValueError):
                value = json.loads(value)
        for table in tables if name else [keys]:
            if fold(key).startswith("where."):
                table.setdefault("where", {})[key.partition(".")[2]] = value
            else:
                table[key] = value
    return files, keys


def print_fit(fit: HouseFit) -> None:
    print_titled(entries_table(fit))
    say(*sources(fit), *error_sentences(fit))
