"""Finds the built-in feeders, houses and scenarios, in a wheel or in a checkout."""

import os
from pathlib import Path
from typing import Literal

from ..errors import InputError, suggest

_PACKAGE = Path(__file__).parent.parent


def builtin_files(kind: Literal["grids", "houses", "scenarios"]) -> dict[str, Path]:
    """The TOML files of one kind, by name."""
    packaged = _PACKAGE / "_data" / kind
    folder = packaged if packaged.is_dir() else _PACKAGE.parent / kind
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def copy_scenario(name: str, target: Path | None) -> Path:
    """Write a built-in scenario, and any data file of its name, without replacing anything."""
    known, name = builtin_files("scenarios"), name.strip().casefold()
    if name not in known:
        raise InputError(f"there is no built-in scenario '{name}'. {suggest(name, known)}")
    target, data = target or Path(f"{name}.toml"), known[name].with_suffix(".csv")
    copies = {target: known[name].read_bytes()}
    try:
        beside = target.parent / data.name
        if data.exists() and not (beside.is_file() and beside.read_bytes() == data.read_bytes()):
            copies[beside] = data.read_bytes()
        if taken := next(filter(os.path.lexists, copies), None):
            raise InputError(f"{taken} exists already. Give another file name or folder.")
        target.parent.mkdir(parents=True, exist_ok=True)
        for path, content in copies.items():
            path.write_bytes(content)
    except OSError as error:
        raise InputError(f"cannot write {target}: {error.strerror}. Give another name.") from None
    return target
