"""The built-in feeders' descriptions."""

import tomllib
from dataclasses import dataclass
from functools import cache

from ...common.builtin import builtin_files


@dataclass(frozen=True)
class Description:
    """What is known of a built-in feeder. `house_loads` names its houses, or is None for all."""

    description: str
    source: str
    function: str
    ratings: str
    houses: str
    lines_rated: bool = True
    house_loads: list[str] | None = None
    house_kw: float | None = None


@cache
def built_in_feeders() -> dict[str, Description]:
    return {
        name: Description(**tomllib.loads(path.read_text(encoding="utf-8")))
        for name, path in builtin_files("grids").items()
    }
