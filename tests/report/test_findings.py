import json
import re
import shlex
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from support import DATA, SMALL_TOML, cli, homes, hot_day, run, small, unwarned, write

import tcl_cosim
from tcl_cosim.report import tables
from tcl_cosim.report.deferral_page import deferral_page
from tcl_cosim.report.findings.run import run_findings
from tcl_cosim.report.sweep_page import sure_leads, sweep_page

TWO = ["standard", "robust"]


def found(results):
    return " ".join(run_findings(results))


def test_policies_at_one_gamma_are_said_not_to_be_like_with_like():
    text = found(run(hot_day(60), policies=TWO))
    assert re.search("not like with like.* under 'robust' to .* under 'standard'", text)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("target", "unlike", "alike"),
    [
        ({"target_discomfort_kh": 0.35}, "the RMS deviation runs", "discomfort runs"),
        ({"target_deviation_c": 0.5}, "discomfort runs", "the RMS deviation runs"),
    ],
)
def test_policies_alike_by_one_measure_are_said_to_differ_by_the_other(target, unlike, alike):
    scenario = tcl_cosim.Scenario.load("summer-peak")
    results = run(scenario.replace({f"control.{k}": v for k, v in target.items()}), policies=TWO)
    assert re.search(f"not like with like.*{unlike}", found(results))
    assert alike not in found(results)
    assert f"robust {results.summary.gamma[1]:g}" in found(results)


def test_policies_alike_by_both_measures_get_no_such_caution():
    scenario = hot_day(60, {"control.target_deviation_c": 0.5})
    assert "like with like" not in found(run(scenario, policies=["standard", "stochastic"]))


def test_one_seed_names_no_policy_as_the_one_that_saves_most(summer_peak):
    (saving,) = [text for text in run_findings(summer_peak) if "saving on the bill" in text]
    assert not any(name in saving for name in summer_peak.summary.policy)
    assert found(summer_peak).endswith("run: tcl-cosim sweep summer-peak --only-seeds 10")


@pytest.mark.usefixtures("cases_run_here")
def test_the_command_that_a_run_offers_settles_the_order():
    mild = '[[policy]]\nkind = "standard"\nname = "mild one"\ngamma = 0.05\n'
    file = write("my study.toml", SMALL_TOML + mild + '[sweep]\n"grid.load_scale" = [0.1, 0.2]\n')
    first = cli("run", file, "--policy", "standard", "--policy", "mild one")
    command = found(tcl_cosim.load_results("results/my study")).partition("run: ")[2]
    assert command in first.out
    second = cli(*shlex.split(command)[1:])
    assert "surely save more: 'standard' than 'mild one'" in " ".join(second.out.split())
    runs = tcl_cosim.load_results("results/my study-seeds").runs
    assert (runs.seed.nunique(), len(runs)) == (10, 20)


def test_noise_alone_seldom_ranks_policies_and_a_steady_lead_does():
    rng, names = np.random.default_rng(0), list("abcdef")
    index = pd.MultiIndex.from_product([range(10), names], names=["seed", "policy"])

    def leads(lead):
        saving = rng.normal(10, 3, (10, 1)) + rng.normal(0, 0.2, (10, 6)) + [0, 0, lead, 0, 0, 0]
        runs = pd.DataFrame({"saving_pct": saving.ravel()}, index).reset_index()
        return sure_leads(SimpleNamespace(runs=runs, metadata={"swept": []}), names)

    assert sum(bool(leads(0)) for _ in range(200)) <= 16
    assert sorted(leads(1)["c"]) == list("abdef")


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
        assert ("Highest\nvoltage\npu" in tables.details(results)[2].headers) != shown


def test_a_number_that_rounds_to_zero_has_no_minus():
    assert [tables.number(-1e-4, form) for form in (".1f%", "+.1f%")] == ["0.0%", "+0.0%"]
    assert tables.number(-0.1, ".1f%") == "-0.1%"


def test_the_findings_split_the_saving_and_give_the_hot_spot():
    results = run(small())
    row = results.summary.iloc[1]
    assert f"{row.saving_shift_pct:.1f} points come from shifting" in found(results)
    assert f"{row.saving_pct - row.saving_shift_pct:.1f} from using less" in found(results)
    assert f"does not count {row.saving_stored_pct:.1f} points of heat left" in found(results)
    assert f"feeder's peak changes by {row.import_peak_change_pct:+.1f}%" in found(results)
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
    assert len(figures) == 4 * 2
    own = runs[(runs.policy == "standard") & (runs["ensemble.homes.units"] == 200)]
    means = own.groupby("gamma").mean(numeric_only=True)[::-1]
    titles = {"Discomfort": "discomfort_kh", "Lowest voltage": "vm_min_pu"}
    titles["RMS deviation from the setpoint"] = "deviation_rms_c"
    for title, column in (titles | {"Peak of the fleet": "peak_mw"}).items():
        line = figures[f"{title} against saving, ensemble.homes.units = 200"][1]
        assert line["x"] == pytest.approx(means.saving_pct.tolist())
        assert line["y"] == pytest.approx(means[column].tolist())


@pytest.mark.usefixtures("cases_run_here")
def test_other_sweeps_draw_none():
    assert frontiers({"ensemble.homes.units": [100, 200]})[1] == {}


@pytest.mark.slow
@pytest.mark.usefixtures("cases_run_here")
def test_a_sweep_names_the_policy_that_fails_and_ranks_on_the_peak_and_the_voltage():
    gentle = {"kind": "cycling", "name": "gentle", "start": "00:00", "hours": 24, "duty": 0.3}
    rebound = {"kind": "setback", "start": "15:00", "hours": 1}
    values = {"policy": [{"kind": "none"}, gentle, rebound], "control": {}, "seed": 5}
    values |= {"grid.watch": "Line 1-2", "grid.voltage_limits": [1.0, 1.1]}
    with unwarned():
        usual_pct = run(small(values), policies=["none"]).summary.watched_loading_max_pct[0]
        values |= {"grid.loading_limit_pct": usual_pct + 3, "sweep": {"seeds": 4}}
        results = tcl_cosim.sweep(small(values), "out", workers=1)
    page = sweep_page(results)
    points = " ".join(point for section in page.sections for point in section.points)
    assert page.findings[0].startswith("Every policy but 'setback' keeps line 0 (Line 1-2) within")
    assert page.findings[1].endswith("Runs past a limit: setback 4 of 4.")
    assert f"falls to {results.runs.vm_min_pu.min():.4f} pu under 'setback'" in page.alarms[0]
    for gain in ("a lower peak", "a better lowest voltage", "a lower watched loading"):
        assert f"{gain}: 'gentle' than 'setback'." in points
    assert "Seeds 5 to 8." in points


def test_a_deferrals_assumptions_name_all_its_seeds_and_weather_years():
    results = tcl_cosim.load_results(DATA / "release-3" / "stored" / "deferral")
    (section,) = [part for part in deferral_page(results).sections if part.title == "Assumptions"]
    scenario, text = results.metadata["scenario"], " ".join(section.points)
    years = results.metadata["weather_years"]
    assert (scenario["seed"], scenario["deferral"]["seeds"]) == (1, 2)
    assert "Seeds 1, 2." in text
    assert len(years) > 1
    assert all(year in text for year in years)
