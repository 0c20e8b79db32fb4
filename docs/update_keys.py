"""Rewrites the tables of keys in the manual from their declarations."""

import json
import re
from datetime import datetime
from pathlib import Path

from tcl_cosim import Scenario
from tcl_cosim.common.keys import Keys
from tcl_cosim.studies.fitting.group.keys import GroupKeys

PAGES = [Path(__file__).with_name(name) for name in ("scenario.md", "fitting.md", "group-fit.md")]


def subclasses(base):
    for table in base.__subclasses__():
        yield from (table, *subclasses(table))


# Importing these has declared every table of keys.
DECLARED = {
    t.__name__: t for t in [Scenario, GroupKeys, *subclasses(Keys)] if "tcl_cosim." in t.__module__
}


def default(field):
    if field.is_required():
        return "required"
    if isinstance(field.default, datetime):
        return f"`{field.default.isoformat()}`"
    return "" if field.default in (None, "") else f"`{json.dumps(field.default)}`"


def table(match):
    """A table of keys, less any that it has from another. Its own tables have no description."""
    name, _, other = match[1].partition(" less ")
    known = DECLARED[other].model_fields if other else {}
    rows = [
        f"| `{key}` | {default(field)} | {field.description} |\n"
        for key, field in DECLARED[name].model_fields.items()
        if field.description and key not in known
    ]
    return f"<!-- keys: {match[1]} -->\n| Key | Default | Meaning |\n|---|---|---|\n{''.join(rows)}"


def updated(text):
    return re.sub(r"<!-- keys: ([\w ]+) -->\n(?:\|.*\n)*", table, text)


if __name__ == "__main__":
    for page in PAGES:
        page.write_text(updated(page.read_text(encoding="utf-8")), encoding="utf-8")
