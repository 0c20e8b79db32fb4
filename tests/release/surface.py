"""The public interface as a set of one-line facts. It uses public names only.

At a release, `python tests/release/surface.py` prints the facts to keep in tests/data.
"""

import inspect
import json
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import typer

import tcl_cosim
from tcl_cosim.cli.commands import app

SCENARIO = Path(__file__).parent.parent / "data" / "format-1" / "scenario.toml"
FOREIGN = ("builtins", "pydantic", "mosaik_api_v3", "abc")
UNUSUAL = {
    "grid.source": "cigre-lv",
    "grid.phases": 3,
    "grid.load_profile.error_sd": 0.03,
    "ensemble": [{"units": 20, "house": "detached", "warmup_hours": 1}],
    **{f"{name}.error_sd": 1 for name in ("weather", "price")},
    "sun": {"value": 500, "error_sd": 50},
    "policy": [{"kind": "setback"}, {"kind": "cycling"}],
}


def python_facts():
    for name in tcl_cosim.__all__:
        thing = getattr(tcl_cosim, name)
        yield f"name {name}"
        if inspect.isfunction(thing):
            yield from _signature(name, thing)
        elif inspect.isclass(thing):
            yield from _class(name, thing)


def _class(name, cls):
    for base in cls.__mro__[1:-1]:
        if base.__module__ == "builtins" or base.__name__ in tcl_cosim.__all__:
            yield f"class {name} is a {base.__name__}"
    own = [base for base in cls.__mro__ if not base.__module__.startswith(FOREIGN)]
    members = {m for base in own for m in (*vars(base), *vars(base).get("__annotations__", ()))}
    for member in members:
        if not member.startswith(("_", "model_")):
            yield f"member {name}.{member}"
            if inspect.isfunction(found := getattr(cls, member, None)) or inspect.ismethod(found):
                yield from _signature(f"{name}.{member}", found)


def _signature(name, function):
    parameters = inspect.signature(function).parameters.values()
    required = [p.name for p in parameters if p.default is p.empty and "*" not in str(p)]
    yield f"call {name} requires {required}"
    for position, p in enumerate(parameters):
        place = f"at {position}" if p.kind is p.POSITIONAL_OR_KEYWORD else p.kind.description
        default = "" if p.default is p.empty else f", default {p.default!r}"
        yield f"call {name} takes {p.name} {place}{default}"


def command_facts():
    group = typer.main.get_command(app)
    for name, command in {"": group, **group.commands}.items():
        arguments = [p for p in command.params if p.param_type_name == "argument"]
        yield f"command '{name}' requires {sum(p.required for p in command.params)} values"
        for p in command.params:
            labels = [f"argument {arguments.index(p)}"] if p in arguments else p.opts
            for label in labels:
                yield f"command '{name}' takes {label}{' repeatedly' * p.multiple}"
                if isinstance(p.default, int):
                    yield f"command '{name}' {label} defaults to {p.default!r}"
    listing = subprocess.check_output([sys.executable, "-m", "tcl_cosim", "list"], text=True)
    for line in listing.splitlines():
        if line[:1].strip():
            heading = line.strip()
        elif line[2:3].strip():
            yield f"{heading} include {line.split()[0]}"


def key_facts():
    schema = tcl_cosim.Scenario.model_json_schema()
    yield from _keys(schema, "", schema["$defs"])


def _keys(node, path, tables):
    if "$ref" in node:
        node = tables[node["$ref"].rpartition("/")[2]]
    for part in [*node.get("anyOf", ()), *filter(None, [node.get("items")])]:
        yield from _keys(part, path, tables)
    for choice in node.get("enum", ()):
        yield f"key {path} can be {json.dumps(choice)}"
    if node.get("type") not in (None, "object", "null"):
        yield f"key {path} takes {node['type']}"
    if "properties" in node:
        yield f"table '{path}' requires {node.get('required', [])}"
    for key, child in node.get("properties", {}).items():
        dotted = f"{path}.{key}".lstrip(".")
        if not isinstance(child.get("default", {}), dict):
            yield f"key {dotted} defaults to {json.dumps(child['default'])}"
        yield from _keys(child, dotted, tables)


def mosaik_facts():
    for name in ("Simulator", "GridSimulator", "Recorder"):
        meta = getattr(tcl_cosim, name)().init("id")
        yield f"mosaik {name} is {meta['type']}"
        yield from (f"mosaik {name} has method {m}" for m in meta.get("extra_methods", ()))
        for model, about in meta["models"].items():
            yield f"mosaik {name}.{model} public is {about['public']}"
            for part in ("params", "attrs"):
                public = (entry for entry in about[part] if not entry.startswith("_"))
                yield from (f"mosaik {name}.{model} {part} include {entry}" for entry in public)


def result_facts():
    scenario = tcl_cosim.Scenario.load(SCENARIO)
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore", tcl_cosim.TclCosimWarning)
        run = tcl_cosim.run(scenario.replace({"policy": []}), Path(folder, "run"))
        yield from _results("run", run)
        by_phase = tcl_cosim.run(scenario.replace(UNUSUAL), Path(folder, "by-phase"))
        yield from _results("uncertain run by phase", by_phase)
        for kind in ("sweep", "hosting"):
            results = getattr(tcl_cosim, kind)(scenario, Path(folder, kind), workers=1)
            yield from _results(kind, results)
    for table in (*run.metadata["scenario"]["policy"], *by_phase.metadata["scenario"]["policy"]):
        yield from (f"policy {table['kind']} has {key} = {table[key]}" for key in table)


def _results(kind, results):
    yield from (f"{kind} stores {path.name}" for path in results.folder.glob("[!.]*"))
    yield from (f"{kind} metadata has {key}" for key in results.metadata)
    for name in dir(results):
        if not name.startswith("_"):
            yield f"{kind} results have {name}"
            for column, dtype in dict(getattr(getattr(results, name), "dtypes", {})).items():
                yield f"{kind} {name} has column {column}{_KINDS.get(dtype.kind, '')}"


_KINDS = {"f": " of numbers", "i": " of numbers", "b": " of flags", "M": " of times"}
PARTS = {
    "python": python_facts,
    "commands": command_facts,
    "keys": key_facts,
    "mosaik": mosaik_facts,
    "results": result_facts,
}

if __name__ == "__main__":
    print(json.dumps({name: sorted(set(facts())) for name, facts in PARTS.items()}, indent=0))
