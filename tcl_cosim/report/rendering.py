"""A page's parts, and how they become one self-contained HTML file."""

import json
from dataclasses import asdict, dataclass, field
from importlib.resources import files
from typing import Any

import jinja2
from plotly.offline import get_plotlyjs

from .figures.plots import Figure, Style
from .tables import TextTable

_ASSETS = files("tcl_cosim.report") / "assets"


@dataclass(frozen=True)
class Section:
    """A part of a page. One that is `folded` shows only its title, until the reader opens it."""

    title: str
    text: str = ""
    tables: list[TextTable] = field(default_factory=list)
    figures: list[Figure] = field(default_factory=list)
    points: list[str] = field(default_factory=list)
    code: str = ""
    folded: bool = False


@dataclass(frozen=True)
class Page:
    """A whole report. The `findings` stand at the top, with the verdict first.

    The `alarms` follow in red: what fails, though the verdict does not show it. Then the
    `warnings`.
    """

    title: str
    subtitle: str
    findings: list[str]
    sections: list[Section]
    styles: dict[str, Style]
    map_data: dict[str, Any] | None = None
    chosen: str = ""
    alarms: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def render(page: Page) -> str:
    figures = [figure for section in page.sections for figure in section.figures]
    data = {"figures": [asdict(figure) for figure in figures], "map": page.map_data}
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    return environment.from_string(_asset("page.html")).render(
        page=page,
        # With no "<" in it, no name can end the script element.
        data=json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c"),
        style=_asset("page.css"),
        scripts=[get_plotlyjs(), *map(_asset, ("maps.js", "plots.js", "saving.js", "page.js"))],
    )


def _asset(name: str) -> str:
    return (_ASSETS / name).read_text(encoding="utf-8")
