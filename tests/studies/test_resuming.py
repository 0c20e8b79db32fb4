"""Stored cases are reused only for code that is known to be the same."""

import importlib
import os
import subprocess
import sys

import pytest
from support import SMALL_TOML, cli, small, unwarned, write

import tcl_cosim
from tcl_cosim.control import catalogue
from tcl_cosim.studies.code_identity import Unprovable, identity_of

HEAD = """
import dataclasses, enum, functools, os, typing
import numpy as np, pandas as pd, pydantic, tcl_cosim
"""
CONTROLLER = """
class Mine(tcl_cosim.Controller):
    kind = "mine"
    {member}
    def act(self, seen):
        return tcl_cosim.Command(setpoint_offset_c={offset})
"""
# What comes before the class, a member of it, and its offset. VALUE is what changes.
WAYS = {
    "a comprehension": ("", "", "[VALUE for home in seen.bus]"),
    "a variable": ("K = VALUE", "", "K"),
    "a helper's helper": ("def a(): return VALUE\ndef b(): return b and a()", "", "b()"),
    "a default": ("def a(*, k=VALUE): return k", "", "a()"),
    "a closure": ("a = (lambda k: lambda: k)(VALUE)", "", "a()"),
    "a partial": ("a = functools.partial(max, VALUE)", "", "a(0)"),
    "a cached function": ("@functools.cache\ndef a(): return VALUE", "", "a()"),
    "a vectorised one": ("a = np.vectorize(lambda t: VALUE)", "", "a(seen.bus)"),
    "an array": ("K = np.full(5000, 1.0)\nK[2500] = VALUE", "", "K.max()"),
    "a table": ("K = pd.DataFrame({'k': [VALUE]})", "", "K.k[0]"),
    "a set": ("K = {'a', 'b', 'c', 'VALUE'}", "", "'4' in K"),
    "an object": ("@dataclasses.dataclass\nclass A:\n  k: float\na = A(VALUE)", "", "a.k"),
    "a tuple": ("class A(typing.NamedTuple):\n  k: float = VALUE", "", "A().k"),
    "a made class": ("A = dataclasses.make_dataclass('A', [('k', float, VALUE)])", "", "A().k"),
    "an enum": ("class A(enum.Enum):\n  K = VALUE", "", "A.K.value"),
    "a base class": ("class A:\n  def k(self): return VALUE\nclass B(A): pass", "", "B().k()"),
    "a bound method": ("class A:\n  def k(self): return VALUE\nk = A().k", "", "k()"),
    "a property": ("", "k: typing.ClassVar = property(lambda self: VALUE)", "self.k"),
    "a static method": ("", "k = staticmethod(lambda: VALUE)", "self.k()"),
    "a private attribute": ("", "_k: float = VALUE", "self._k"),
    "its set-up": ("", "_j = 0\n    def model_post_init(self, _): self.k = VALUE", "self.k"),
}


def source_of(before, member, offset, value=0.5):
    text = HEAD + before + CONTROLLER.format(member=member, offset=offset)
    return text.replace("VALUE", str(value))


def in_a_notebook(source):
    exec(source, cells := {"__name__": "__main__"})
    return cells["Mine"]


@pytest.mark.parametrize("way", WAYS)
def test_a_change_is_noticed_wherever_it_is_and_running_a_cell_again_is_none(way):
    first = identity_of(in_a_notebook(source_of(*WAYS[way])))
    assert identity_of(in_a_notebook("\nseeds = 20\n" + source_of(*WAYS[way]))) == first
    assert identity_of(in_a_notebook(source_of(*WAYS[way], value=4))) != first


@pytest.mark.slow
def test_another_process_finds_the_same_identities():
    sources = [source_of(*way) for way in WAYS.values()]
    program = (
        f"from tcl_cosim.studies.code_identity import identity_of\nfor source in {sources!r}:\n"
        " exec(source, cells := {'__name__': '__main__'}); print(identity_of(cells['Mine']))"
    )
    other_order = os.environ | {"PYTHONHASHSEED": "7"}
    printed = subprocess.check_output([sys.executable, "-c", program], env=other_order, text=True)
    assert printed.split() == [identity_of(in_a_notebook(source)) for source in sources]


@pytest.mark.parametrize(
    ("before", "offset", "reason"),
    [
        ("", "np.load('weights.npy')", "uses load in Mine.act"),
        ("from pandas import read_csv as table", "table('rule.csv').k[0]", "uses read_csv"),
        ("", "float(os.environ['OFFSET'])", "uses environ"),
        ("def a():\n  import rule\n  return rule.K", "a()", "imports rule inside a"),
        ("import subprocess", "subprocess.call('rule')", "uses subprocess"),
        ("K = (k for k in [1])", "next(K)", "cannot be compared"),
    ],
)
def test_code_that_reaches_outside_itself_has_no_identity(before, offset, reason):
    with pytest.raises(Unprovable, match=reason):
        identity_of(in_a_notebook(source_of(before, "", offset)))


@pytest.fixture
def rule(monkeypatch, tmp_path):
    """A module of the user's. It and the policies that a test registers go with the test."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(catalogue, "_registered", {})
    write("rule.py", "def offset(): return 0.5\n")
    yield importlib.import_module("rule")
    del sys.modules["rule"]


@pytest.mark.parametrize("before", ["from rule import offset", "import rule"])
def test_a_modules_file_counts_before_it_is_reloaded_since_workers_import_it(rule, before):
    offset = "rule.offset()" if before == "import rule" else "offset()"
    policy = in_a_notebook(source_of(before, "", offset))
    first = identity_of(policy)
    write("rule.py", "def offset(): return 4\n")
    assert identity_of(policy) != first


@pytest.mark.usefixtures("cases_run_here")
def test_a_sweep_resumes_until_its_controllers_helper_changes(rule, capsys):
    def saving_pct(out):
        with unwarned():
            return tcl_cosim.sweep(scenario, out, progress=True).runs.saving_pct.tolist()

    tcl_cosim.register_policy(in_a_notebook(source_of("import rule", "", "rule.offset()")))
    scenario = small({"policy": [{"kind": "mine"}], "sweep": {"seeds": 1}})
    first = saving_pct("out")
    assert saving_pct("out") == first
    assert "Resuming: 1 of 1" in capsys.readouterr().err
    write("rule.py", "def offset(): return 4\n")
    importlib.reload(rule)
    assert saving_pct("out") == saving_pct(None) != first


@pytest.mark.usefixtures("cases_run_here", "rule")
def test_the_cases_of_a_controller_that_reads_a_file_are_run_again():
    source = source_of("", "", "float(np.loadtxt('k.txt'))") + "tcl_cosim.register_policy(Mine)"
    write("s.toml", SMALL_TOML.replace('"standard"', '"mine"') + "[sweep]\nseeds = 1")
    savings = []
    for offset in ("0.5", "4"):
        write("k.txt", offset)
        outcome = cli("sweep", "s.toml", "--plugin", write("mine.py", source), "--out", "out")
        assert "'mine' cannot be resumed: its code uses loadtxt" in outcome.err
        savings.append(tcl_cosim.load_results("out").runs.saving_pct.max())
    assert savings[1] > 2 * savings[0]
