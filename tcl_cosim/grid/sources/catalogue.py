"""The built-in feeders' descriptions."""

import tomllib
from dataclasses import dataclass
from functools import cache

from ...common.builtin import builtin_files


@dataclass(frozen=True)
class Description:
    """`house_loads` names the loads that stand for houses; by default all do."""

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
