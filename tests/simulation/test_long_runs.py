"""A long run does only the work that is read, and stores only what is asked for."""

import numpy as np
import pandas as pd
import pytest
from dss_feeders import study as on_opendss
from support import SMALL_TOML, cli, homes, run, small, unwarned, write

import tcl_cosim
from tcl_cosim.common import compiled
from tcl_cosim.control.dispatch.controlled_fleets import ControlledFleets
from tcl_cosim.control.markov.controller import MarkovController
from tcl_cosim.report.figures.over_feeder import _from_steps, element_extremes
from tcl_cosim.simulation import effort
from tcl_cosim.simulation.element_results import StoredElements
from tcl_cosim.simulation.prepare import prepare

WATCHED = {"results.elements": "watched"}


def calls_of(monkeypatch, owner, name):
    calls, real = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda self: calls.append(self) or real(self))
    return calls


def test_the_hidden_baseline_is_not_planned_and_gives_the_same_comparison(monkeypatch):
    listed = run(small(homes(house="detached"))).summary[1:].reset_index(drop=True)
    plans = calls_of(monkeypatch, MarkovController, "horizon")
    hidden = run(small(homes(house="detached")), policies=["standard"]).summary
    assert [controller.optimises for controller in plans] == [True]
    pd.testing.assert_frame_equal(hidden, listed, rtol=1e-12)


@pytest.mark.usefixtures("cases_run_here")
def test_hosting_makes_no_rehearsal_and_no_plan_for_a_programme(monkeypatch):
    plans = calls_of(monkeypatch, MarkovController, "horizon")
    rehearsals = calls_of(monkeypatch, ControlledFleets, "rehearse")
    keys = {"policy": [{"kind": "none"}, {"kind": "setback"}], "weather.error_sd": 1}
    with unwarned():
        found = tcl_cosim.hosting(small(keys | {"hosting": {"seeds": 1, "confidence": 0.5}}))
    assert found.summary.limit_found.all()
    assert plans == rehearsals == []


@pytest.mark.parametrize(
    ("key", "column", "value"),
    [
        ("target_deviation_c", "deviation_rms_c", 1.0),
        ("target_discomfort_kh", "discomfort_kh", 30),
        ("target_saving_pct", "saving_pct", 6),
    ],
)
def test_a_target_is_found_on_a_sample_of_days_and_holds_for_all(key, column, value, monkeypatch):
    times, rng = pd.date_range("2024-07-15", periods=17 * 24, freq="h"), np.random.default_rng(0)
    t_amb_c = rng.uniform(28, 35, 17).repeat(24) + 4 * np.cos((times.hour - 15) * np.pi / 12)
    pd.DataFrame({"time": times, "temperature_c": t_amb_c}).to_csv("weather.csv", index=False)
    keys = {"time": {"hours": 15 * 24, "step_minutes": 60}, "weather": {"file": "weather.csv"}}
    keys |= homes(decision_minutes=20, units=100) | {"control": {key: value, "lookahead_hours": 3}}
    rehearsals = calls_of(monkeypatch, ControlledFleets, "rehearse")
    results = run(small(keys), policies=["standard"])
    assert results.metadata["uncontrolled"][column] < value
    assert results.summary[column][0] == pytest.approx(value, 0.01)
    days = [fleets.steps // 24 for fleets in rehearsals if fleets.strategy.acts]
    assert days[:2] == [5, 5]
    assert 1 <= days.count(15) <= 3


@pytest.mark.parametrize("phases", [1, 3])
def test_only_the_watched_elements_steps_are_stored_and_the_maps_stay_whole(phases):
    keys = {"grid.watch": ["trafo:1", "bus:5"], "grid.phases": phases}
    whole, part = run(small(keys)), run(small(keys | WATCHED), "part")
    expected = {"buses": "bus == 5", "transformers": "transformer == 1", "phases": "bus == 5"}
    for table, rows in expected.items():
        own = getattr(whole, table).query(rows).reset_index(drop=True)
        pd.testing.assert_frame_equal(getattr(part, table), own)
    assert part.lines.empty
    pd.testing.assert_frame_equal(part.summary, whole.summary)
    highest = whole.lines.groupby(["policy", "line"]).loading_pct.max()
    stored = part.extremes.query("element == 'line'").groupby(["policy", "index"]).worst.max()
    np.testing.assert_allclose(stored, highest)
    assert "Highest loading of each branch" in (part.folder / "report.html").read_text("utf-8")


@pytest.mark.parametrize("scenario", [small, on_opendss])
def test_the_maps_have_the_extremes_of_the_stored_steps(scenario):
    results = run(scenario())
    (low, high, loading), steps = element_extremes(results)["none"], _from_steps(results)["none"]
    np.testing.assert_allclose(loading, steps.loading_pct)
    by_bus = (results.phases if len(results.phases) else results.buses).query("policy == 'none'")
    vm_pu = by_bus.groupby("bus", sort=False).vm_pu
    np.testing.assert_allclose([low, high], [vm_pu.min(), vm_pu.max()])


def test_a_run_that_will_write_gigabytes_says_so_beforehand():
    text = '[time]\nhours = 8760\n[grid]\nsource = "oberrhein"\n[[ensemble]]\nunits = 9\n'
    assert "will write about 1.7 GB" in cli("check", write("s.toml", text)).err
    assert not StoredElements(
        prepare(tcl_cosim.Scenario.load("s.toml").replace(WATCHED))
    ).size_warnings()


def test_a_feeder_keeps_only_a_few_engines():
    study = prepare(small())
    first = study.engines
    assert study.engines is first
    for bus in range(1, 6):
        study.feeder.engines(np.array([bus]), study.grid)
    assert study.engines is not first


def test_a_long_run_without_the_kernels_says_once_what_they_would_gain(monkeypatch):
    monkeypatch.setattr(effort, "_warned", [])
    monkeypatch.setattr(effort, "_WORTH_INSTALLING_S", 0)
    monkeypatch.setattr(compiled, "installed", lambda: False)
    first, second = (cli("run", write("s.toml", SMALL_TOML)).err for _ in range(2))
    assert (first.count("'fast' extra"), second.count("'fast' extra")) == (1, 0)
