"""Finds the built-in feeders and scenarios, in a wheel or in a checkout."""

from pathlib import Path
from typing import Literal

_PACKAGE = Path(__file__).parent


def builtin_files(kind: Literal["grids", "scenarios"]) -> dict[str, Path]:
    """The TOML files of one kind, by name."""
    packaged = _PACKAGE / "_data" / kind
    folder = packaged if packaged.is_dir() else _PACKAGE.parent / kind
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}
