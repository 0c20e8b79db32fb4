"""`tcl-cosim list`."""

import inspect
import tomllib

from ..common.builtin import builtin_files
from ..control.catalogue import policy_class, policy_kinds
from ..fleet.devices.house_keys import ONE_NODE
from ..grid.sources.catalogue import built_in_feeders
from .console import print_pairs


def print_listing() -> None:
    scenarios = {
        name: tomllib.loads(path.read_text(encoding="utf-8"))["description"]
        for name, path in builtin_files("scenarios").items()
    }
    print_pairs("Scenarios", scenarios.items())
    feeders = built_in_feeders().items()
    print_pairs("Feeders", ((name, f"{d.description}. {d.ratings}") for name, d in feeders))
    houses = {
        name: path.read_text(encoding="utf-8").partition("\n")[0].removeprefix("# ")
        for name, path in builtin_files("houses").items()
    }
    print_pairs(
        "Houses", {ONE_NODE: "The paper's equation (24), with no mass or sun.", **houses}.items()
    )
    print_pairs("Policies", ((kind, _describe(kind)) for kind in policy_kinds()))


def _describe(kind: str) -> str:
    policy = policy_class(kind)
    summary = inspect.cleandoc(policy.__doc__ or "").partition("\n")[0]
    options = ", ".join(
        name if field.default is None else f"{name} = {field.default}"
        for name, field in policy.model_fields.items()
    )
    return f"{summary}\nOptions: {options}".strip() if options else summary
