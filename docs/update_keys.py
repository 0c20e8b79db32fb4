"""Rewrites the tables of keys in scenario.md from their declarations."""

import json
import re
from datetime import datetime
from pathlib import Path

from tcl_cosim import Scenario
from tcl_cosim.ensembles import settings
from tcl_cosim.inputs import schema
from tcl_cosim.policies import analytic, moment
from tcl_cosim.policies.wasserstein.policy import policy as wasserstein

PAGE = Path(__file__).with_name("scenario.md")
DECLARED = {"Scenario": Scenario}
for module in (settings, schema, analytic, moment, wasserstein):
    DECLARED |= vars(module)


def default(field):
    if field.is_required():
        return "required"
    if isinstance(field.default, datetime):
        return f"`{field.default.isoformat()}`"
    return "" if field.default in (None, "") else f"`{json.dumps(field.default)}`"


def table(match):
    rows = [
        f"| `{name}` | {default(field)} | {field.description} |\n"
        for name, field in DECLARED[match[1]].model_fields.items()
        if field.description  # the others are tables, with sections of their own
    ]
    return f"<!-- keys: {match[1]} -->\n| Key | Default | Meaning |\n|---|---|---|\n{''.join(rows)}"


def updated(text):
    return re.sub(r"<!-- keys: (\w+) -->\n(?:\|.*\n)*", table, text)


if __name__ == "__main__":
    PAGE.write_text(updated(PAGE.read_text(encoding="utf-8")), encoding="utf-8")
