"""Runs the examples of the README and the docs, and holds their tables to the product."""

import asyncio
import contextlib
import json
import os
import re
import runpy
import shlex
import signal
import socket
import subprocess
import sys
from pathlib import Path

import pytest
import typer
from support import ROOT, cli, unwarned, write

import tcl_cosim
from tcl_cosim.cli.commands import app
from tcl_cosim.control import catalogue
from tcl_cosim.cosim.grid.models import MODELS

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.glob("*.md"))]
BLOCK = re.compile(r'^```(\w*)(?: title="(.*?)")?\n(.*?)^```$', re.MULTILINE | re.DOTALL)
CASE_STUDY = "tcl-cosim case-study\n"  # slow, and run in studies/test_case_study.py


def text(page):
    return page.read_text(encoding="utf-8")


def examples(page):
    blocks = BLOCK.findall(text(page))
    return [block for block in blocks if block[0] != "text" and block[2] != CASE_STUDY]


def run_with_background_jobs(script):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        script = script.replace("8786", str(probe.getsockname()[1]))
    env = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    with subprocess.Popen(["bash", "-ec", script], env=env, start_new_session=True) as shell:
        try:
            assert shell.wait(300) == 0
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(shell.pid, signal.SIGKILL)


def run_commands(script):
    if " &\n" in script:
        return run_with_background_jobs(script)
    for line in script.splitlines():
        program, *arguments = shlex.split(line)
        assert program == "tcl-cosim"
        result = cli(*arguments)
        assert result.status == 0, result.err


@pytest.mark.slow
@pytest.mark.parametrize("page", [p for p in PAGES[1:] if examples(p)], ids=lambda p: p.name)
def test_examples_run_in_order(page, monkeypatch):
    monkeypatch.setattr(catalogue, "_registered", {})
    names = {}
    for language, file, code in examples(page):
        if "FleetEnv" in code:
            pytest.importorskip("gymnasium")
        with unwarned():
            if file:
                write(file, code)
                if language == "bash":  # it needs Slurm
                    subprocess.run(["bash", "-n", file], check=True)
            elif language == "python":
                exec(compile(code, page.name, "exec"), names)
            elif language == "toml":
                run_commands(f"tcl-cosim check {write('example.toml', code)}")
            else:
                run_commands(code)


def run_as_a_notebook(cells):
    """A notebook runs its cells inside an event loop."""

    async def kernel():
        for cell in cells:
            exec(compile(cell, "cell", "exec"), names)

    names = {}
    with unwarned():
        asyncio.run(kernel())
    return names


@pytest.mark.slow
def test_the_notebook_draws_a_line_for_each_policy():
    cells = json.loads(text(DOCS / "own-plot.ipynb"))["cells"]
    names = run_as_a_notebook("".join(c["source"]) for c in cells if c["cell_type"] == "code")
    assert [line.name for line in names["figure"].data] == names["results"].summary.policy.tolist()


@pytest.mark.slow
def test_the_recipe_for_a_notebook_runs_where_a_plain_world_fails():
    recipe = examples(DOCS / "recipes.md")[0][2]
    assert run_as_a_notebook([recipe])["simulate"]
    with pytest.raises(RuntimeError, match="running"):
        run_as_a_notebook([recipe.replace("in_a_thread(simulate)", "simulate()")])


def test_the_citation_has_this_version():
    assert f"\nversion: {tcl_cosim.__version__}\n" in text(ROOT / "CITATION.cff")


@pytest.mark.slow
def test_the_readmes_studies_run():
    """.ci/run runs its two commands whole, and test_ready_scenarios.py the other policies."""
    commands = re.findall(r"tcl-cosim run [\w-]+", text(PAGES[0]) + text(DOCS / "conclusions.md"))
    run_commands("\n".join(f"{command} --policy standard" for command in dict.fromkeys(commands)))
    assert Path("results/summer-peak/report.html").is_file()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", BLOCK.sub("", text(page))):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", text(target), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


@pytest.mark.parametrize("name", ["scenario.md", "fitting.md", "group-fit.md"])
def test_the_tables_of_keys_are_up_to_date(name):
    page = text(DOCS / name)
    assert runpy.run_path(DOCS / "update_keys.py")["updated"](page) == page


def test_every_public_name_and_option_is_documented():
    commands = typer.main.get_command(app).commands
    options = {o for c in commands.values() for p in c.params for o in p.opts if o.startswith("--")}
    names = {*tcl_cosim.__all__, *commands, *options} - {"__version__"}
    assert names <= set(re.findall(r"`([\w-]+)", text(DOCS / "interface.md")))


def test_every_mosaik_attribute_is_documented():
    attributes = tcl_cosim.Simulator().init("TCL")["models"]["Ensemble"]["attrs"]
    names = {name for name in attributes if not name.startswith("_")}
    grids = {name for model in MODELS.values() for name in (*model.inputs, *model.outputs)}
    names |= {re.sub(r"_[abc]\[", "[", name) for name in grids}  # one rule covers the phases
    assert {name for name in names if f"`{name}`" not in text(DOCS / "mosaik.md")} == set()


def test_every_stored_column_is_documented(summer_peak):
    tables = ["summary", "timeseries", "ensembles", "violations", "buses", "lines", "transformers"]
    tables += ["ensemble_summary", "impacts", "mean_event", "extremes"]
    columns = {column for table in tables for column in getattr(summer_peak, table)}
    assert columns <= set(re.findall(r"`(\w+)`", text(DOCS / "results.md")))
