import json
import re

import pytest
from support import homes, hot_day, run, small, unwarned

import tcl_cosim
from tcl_cosim.report import tables
from tcl_cosim.report.findings import run_findings

TWO = ["standard", "robust"]


def found(results):
    return " ".join(run_findings(results))


def test_policies_at_one_gamma_are_said_not_to_be_like_with_like():
    text = found(run(hot_day(60), policies=TWO))
    assert re.search("not like with like.* under 'robust' to .* under 'standard'", text)


def test_policies_at_one_discomfort_are_not_and_their_gammas_are_given():
    results = run(hot_day(60, {"control.target_discomfort_kh": 0.4}), policies=TWO)
    assert "like with like" not in found(results)
    assert f"robust {results.summary.gamma[1]:g}" in found(results)


@pytest.mark.parametrize(
    ("values", "kind", "other"),
    [({}, "brief", "sustained"), ({"ensemble.homes.units": 1400}, "sustained", "brief")],
)
def test_the_findings_say_which_kind_a_violation_is(values, kind, other):
    text = found(run(hot_day(15, values), policies=["standard"]))
    assert f"Violations are {kind} under 'standard'" in text
    assert other not in text


def test_an_overloaded_feeder_is_summed_up_without_listing_every_policy():
    text = found(run(small(homes(units=2500))))
    assert "sustained under every policy" in text
    assert "With no units, the feeder would stay within these limits." in text


def test_the_main_table_has_the_highest_voltage_when_that_breaks_a_limit():
    for high_pu, shown in ((1.05, False), (1.02, True)):
        results = run(small({"grid.voltage_limits": [0.9, high_pu]}))
        assert ("Highest\nvoltage\npu" in tables.comparison(results).headers) == shown
        assert ("Highest\nvoltage\npu" in tables.details(results)[1].headers) != shown


def test_a_number_that_rounds_to_zero_has_no_minus():
    assert [tables.number(-1e-4, form) for form in (".1f%", "+.1f%")] == ["0.0%", "+0.0%"]
    assert tables.number(-0.1, ".1f%") == "-0.1%"


def test_the_findings_split_the_saving_and_give_the_hot_spot():
    results = run(small())
    row = results.summary.iloc[1]
    assert f"{row.saving_shift_pct:.1f} points come from shifting" in found(results)
    assert f"{row.saving_pct - row.saving_shift_pct:.1f} from using less" in found(results)
    assert "hottest transformer winding" in found(results)


def frontiers(swept):
    with unwarned():
        results = tcl_cosim.sweep(small({"sweep": {"seeds": 2, **swept}}), "out", workers=1)
    page = (results.folder / "report.html").read_text(encoding="utf-8")
    figures = json.loads(re.search(r'id="data">(.*?)</script>', page)[1])["figures"]
    return results.runs, {f["title"]: f["data"] for f in figures if "against" in f["title"]}


@pytest.mark.usefixtures("cases_run_here")
def test_a_sweep_over_gamma_draws_a_frontier_for_each_other_setting():
    swept = {"control.gamma": [0.002, 0.02, 0.0005], "ensemble.homes.units": [100, 200]}
    runs, figures = frontiers(swept)
    assert len(figures) == 3 * 2
    own = runs[(runs.policy == "standard") & (runs["ensemble.homes.units"] == 200)]
    means = own.groupby("gamma").mean(numeric_only=True)[::-1]
    titles = {"Discomfort": "discomfort_kh", "Lowest voltage": "vm_min_pu"}
    for title, column in (titles | {"Peak of the fleet": "peak_mw"}).items():
        line = figures[f"{title} against saving, ensemble.homes.units = 200"][1]
        assert line["x"] == pytest.approx(means.saving_pct.tolist())
        assert line["y"] == pytest.approx(means[column].tolist())


@pytest.mark.usefixtures("cases_run_here")
def test_other_sweeps_draw_none():
    assert frontiers({"ensemble.homes.units": [100, 200]})[1] == {}
