"""A verdict says in the same sentence what was made up, or held flat."""

from pathlib import Path

import pytest
from support import SMALL_TOML, cli, homes, run, small, write

from tcl_cosim import Scenario
from tcl_cosim.report.findings.feeder import grid_findings

SHAPED = {"grid.load_profile.daily": [0.6, 1.0], "policy": [{"kind": "none"}]}


@pytest.mark.parametrize(
    ("values", "ending"),
    [
        ({}, "under every policy."),
        ({"weather": None}, "; that is with made-up weather."),
        ({"price": None, "grid.watch": "line:0"}, "; that is with made-up prices."),
        (homes(house="detached") | {"weather": None}, "with made-up weather and sunshine."),
        ({"grid.load_profile": 0.9}, "with the feeder's load held at one value all day."),
        ({"grid.load_profile": None}, "load held at 0.4 times its nominal value all day."),
    ],
)
def test_the_verdict_names_them_and_so_does_a_run_of_the_stored_scenario(values, ending):
    results = run(small(SHAPED).replace(values))
    again = run(Scenario.from_dict(results.metadata["scenario"]))
    assert grid_findings(results).verdict[0].endswith(ending)
    assert grid_findings(again).verdict == grid_findings(results).verdict


def test_the_terminal_and_the_report_have_that_verdict():
    text = SMALL_TOML.replace("[weather]\nvalue = 34", "")
    said = " ".join(cli("run", write("s.toml", text), "--out", "out").out.split())
    for shown in (said, Path("out/report.html").read_text("utf-8").replace("&#39;", "'")):
        assert "every policy; that is with made-up weather, and with the feeder's load" in shown
