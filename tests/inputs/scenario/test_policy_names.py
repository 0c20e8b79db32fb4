"""A user's policy cannot take a name that the product uses."""

import json
import shutil
from importlib.metadata import EntryPoint
from pathlib import Path

import pytest
from support import DATA, cli, small
from worlds import ensemble_outputs

import tcl_cosim
from tcl_cosim import InputError
from tcl_cosim.control import catalogue


@pytest.mark.parametrize("name", ["standard", "Cycling", "optimal", "external"])
def test_a_built_in_kind_is_refused(name):
    class Mine(tcl_cosim.Policy):
        kind = name

    with pytest.raises(InputError, match=f"'{name}' is a built-in policy.*Mine another `kind`"):
        tcl_cosim.register_policy(Mine)


def test_an_installed_plug_in_with_a_built_in_name_is_refused(monkeypatch):
    point = EntryPoint("setback", "tcl_cosim:Policy", "tcl_cosim.control.policies")
    monkeypatch.setattr(catalogue, "_installed", lambda: {"setback": point})
    with pytest.raises(InputError, match="'setback' is a built-in policy"):
        small({"policy": [{"kind": "setback"}]})


def test_an_option_that_is_a_key_of_control_is_refused():
    class Mine(tcl_cosim.Policy):
        kind = "mine"
        target_saving_pct: float = 1.0

    with pytest.raises(InputError, match=r"target_saving_pct, which is a key of \[control\]"):
        tcl_cosim.register_policy(Mine)


def test_a_parameter_that_is_both_the_ensembles_and_the_policys_is_refused(monkeypatch):
    monkeypatch.setattr(catalogue, "_registered", {})

    @tcl_cosim.register_policy
    class Mine(tcl_cosim.Policy):
        kind = "mine"
        mode: str = "gentle"

    with pytest.raises(InputError, match="mode is both its parameter and an option of policy"):
        ensemble_outputs(policy="mine", mode="heating")


@pytest.mark.parametrize("name", ["cycling", "optimal"])
def test_stored_results_of_a_users_policy_with_such_a_name_get_a_report(name):
    manifest = shutil.copytree(DATA / "format-1" / "run", Path("old")) / "run.json"
    stored = json.loads(manifest.read_bytes())
    stored["scenario"]["policy"][1] |= {"kind": name, "objective": "comfort"}
    manifest.write_text(json.dumps(stored))
    assert cli("report", "old").status == 0
    assert f"kind = &#34;{name}&#34;" in Path("old/report.html").read_text("utf-8")
