"""Recorded Worlds, against `run` on the same study."""

from pathlib import Path

import controlled_nets
import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from support import PEAK_PRICE, homes, run, small, stock_net, unwarned, warned
from worlds import HOMES, OURS, THEIRS, children, recorded, script, world

import tcl_cosim
from tcl_cosim import InputError, connect

NONE, STANDARD = {"kind": "none"}, {"kind": "standard"}
AWARE = {"kind": "robust", "name": "aware", "grid_aware": True}
TWO = [
    {"name": "a", "share": 0.3, "warmup_hours": 2, "phase": "even"},
    {"name": "b", "share": 0.4, "warmup_hours": 2, "house": "detached"},
]
TIGHT = {"grid.load_scale": 0.64, "policy": [STANDARD, AWARE]} | homes(units=700)
STUDIES = {
    "grid-aware": TIGHT,
    "a target, a profile and a zone": {
        "control.target_saving_pct": 10,
        "grid.load_profile.daily": [0.5, 0.6, 1.0, 0.8],
        "time.timezone": "America/New_York",
        "seed": 7,
    },
    "shares on three phases": {
        "grid": {"source": "kerber-suburb", "phases": 3, "voltage_limits": [0.95, 1.05]},
        "ensemble": TWO,
        "policy": [AWARE],
        "time.hours": 1,
        "control": {"replan_hours": 1, "lookahead_hours": 0.5},
    },
    "forecast errors": TIGHT
    | {"weather.error_sd": 1, "price.error_sd": 9, "grid.load_profile.error_sd": 0.03}
    | {"policy": [AWARE], "time.hours": 2},
    "voltage-dependent units": homes(const_z_p_percent=60),
    "a programme and a cap": {"policy": [{"kind": "cycling"}, STANDARD]} | homes(p_max_mw=0.45),
    "tap changers": {"grid.source": "taps.json", "grid.load_scale": 1},
}


AGAINST_NONE = {
    "summary": ["import_peak_change_pct", "peak_cut_kw_per_home"],
    "violations": ["worst_uncontrolled", "hours_uncontrolled"],
}


def assert_same(found, expected, tables=("summary", "timeseries", "ensembles", "violations")):
    for table in (*tables, "buses", "lines", "transformers"):
        pair = getattr(found, table), getattr(expected, table)
        if "none" not in found.summary.policy.tolist():  # then no World tells these
            unknown = {name: pair[1][name] * np.nan for name in AGAINST_NONE.get(table, ())}
            pair = pair[0], pair[1].assign(**unknown)
        pd.testing.assert_frame_equal(*pair, rtol=1e-6, atol=1e-5, obj=table)


@pytest.mark.slow
@pytest.mark.parametrize("study", STUDIES)
def test_a_script_gives_what_a_scenario_does(study):
    net = controlled_nets.substation()
    pp.control.DiscreteTapControl(net, net.trafo.index[0], 0.995, 1.015)
    pp.to_json(net, "taps.json")
    scenario = small(STUDIES[study])
    expected, found = run(scenario), recorded(scenario)
    assert_same(found, expected)
    assert {text for text in expected.warnings if "[sun]" not in text} <= set(found.warnings)
    assert "recorded from mosaik Worlds" in (found.folder / "report.html").read_text("utf-8")


@pytest.mark.slow
def test_all_three_simulators_work_in_other_processes():
    scenario = small(TIGHT | {"policy": [AWARE]})
    expected = run(scenario)
    assert expected.timeseries.surcharge_per_mwh.max() > 1
    assert_same(recorded(scenario, served=True), expected)


@pytest.mark.slow
def test_mosaik_pandapower_is_recorded_with_its_transformers_and_losses():
    assert_same(recorded(small(), grid=THEIRS), run(small()))


def by_hand(grid=OURS, net=None, step_size=900, until=3600, more=None, results=(), **keys):
    with world(grid) as w, unwarned():
        units = w.start("TCL", step_size=900).Ensemble(**HOMES | {"buses": [17]} | keys)
        feeder = w.start("Grid", step_size=step_size).Grid(net=net or stock_net("case33bw"))
        connect(w, units, feeder, w.start("Recorder").Results(out="out", **dict(results)))
        if more:
            more(w, units, feeder)
        w.run(until=until, print_progress=False)
    return tcl_cosim.load_results("out")


def test_live_inputs_count_in_the_bill_and_in_the_baseline():
    def live(w, units, grid):
        source = w.start("Input", step_size=900)
        w.connect(source.Constant(constant=38), units, ("value", "T_amb[degC]"))
        price = source.Function(function=lambda time: 300 if time >= 1800 else 20)
        w.connect(price, units, ("value", "price[/MWh]"))

    by_hand(more=live, policy="none")
    results = by_hand(more=live, results={"append": True})
    steps, summary = results.timeseries.groupby("policy"), results.summary.set_index("policy")
    assert steps.get_group("standard").price_per_mwh.tolist() == [20, 20, 300, 300]
    assert set(results.timeseries.t_amb_c) == {38}
    bills = summary.energy_cost + summary.postponed_cost
    saving_pct = 100 * (1 - bills["standard"] / bills["none"])
    assert saving_pct > 10
    assert summary.saving_pct.tolist() == pytest.approx([0, saving_pct])


@pytest.mark.parametrize(("grid", "step_size"), [(OURS, 900), (OURS, None), (THEIRS, 900)])
def test_other_simulators_power_is_in_the_balance(grid, step_size):
    def others(w, units, feeder):
        source = w.start("Input", step_size=900)
        for bus, p_mw, attribute in ((5, 0.3, "P_load[MW]"), (9, 0.2, "P_gen[MW]")):
            bus = children(feeder)[f"Bus-{bus}"]
            w.connect(source.Constant(constant=p_mw), bus, ("value", attribute))
        connect(w, w.start("TCL", step_size=900).Ensemble(**HOMES, buses=[3]), feeder)

    steps = by_hand(grid, None, step_size, more=others, results={"feeder": "ieee-33"}).timeseries
    drawn_mw = steps.p_mw + steps.base_load_mw + steps.other_load_mw + steps.losses_mw
    np.testing.assert_allclose(steps.import_mw + steps.generation_mw, drawn_mw, atol=1e-5)
    np.testing.assert_allclose(steps.generation_mw, 0.2, atol=1e-5)
    assert steps.other_load_mw.min() > 0.5


def test_a_feeder_that_is_not_the_grids_is_refused():
    net = stock_net("case33bw")
    net.line["length_km"] *= 1.2
    with pytest.raises(InputError, match="voltages are not those of the feeder that was given"):
        by_hand(THEIRS, net, results={"feeder": "ieee-33"})


def test_a_grid_whose_step_cannot_be_looked_up_is_caught_when_it_misses_one(monkeypatch):
    monkeypatch.setattr("tcl_cosim.cosim.connecting._time_of", lambda grid: {})
    with pytest.raises(InputError, match="missed a step"):
        by_hand(THEIRS, step_size=1800, results={"feeder": "ieee-33"})


def commanded(w, units, grid):
    w.connect(
        w.start("Input", step_size=900).Constant(constant=2), units, ("value", "setpoint_offset[K]")
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"step_size": 300}, "Give both one step_size"),
        ({"grid": THEIRS}, "Give Results, or an Ensemble, a feeder"),
        ({"grid": THEIRS, "results": {"feeder": "cigre-mv"}, "buses": [3]}, "different nets"),
        ({"const_z_p_percent": 60}, 'First record a World with policy = "none"'),
        ({"policy": "none", "more": commanded}, 'Set policy = "external"'),
        ({"until": 1800, "results": {"append": True}}, "have other times"),
        ({"units": 7, "results": {"append": True}}, "have other ensembles"),
        ({"results": {"name": " "}}, "name: must be 1 to 200 printable"),
    ],
)
def test_what_cannot_be_recorded_leaves_the_folder_as_it_was(keys, message):
    by_hand(policy="none")
    before = {path: path.read_bytes() for path in Path("out").iterdir()}
    with pytest.raises(InputError, match=message):
        by_hand(**keys)
    assert {path: path.read_bytes() for path in Path("out").iterdir()} == before


def test_a_world_replaces_its_namesake_and_notes_what_else_differs():
    by_hand(policy="none", results={"name": "=left alone", "append": True})
    by_hand(results={"append": True})
    results = by_hand(results={"append": True}, price={"daily": PEAK_PRICE[::-1]}, weather=30)
    assert results.summary.policy.tolist() == ["=left alone", "standard"]
    assert results.buses.groupby("policy").size().tolist() == [4 * 33] * 2
    assert warned(results, "differs from the earlier Worlds in its weather")
    assert not warned(by_hand(results={"append": True}), "differs")
    assert by_hand().summary.policy.tolist() == ["standard"]


@pytest.mark.smoke
def test_a_world_does_not_join_a_scenarios_results():
    run(small(), "out")
    with pytest.raises(InputError, match="results of a scenario"):
        by_hand(results={"append": True})


@pytest.mark.slow
def test_the_script_with_solar_and_cars_ends_in_a_report_of_two_policies():
    with unwarned():
        results = script("with_solar").simulate("out")
    hours = results.summary.set_index("policy").violation_hours
    assert hours["grid-aware"] <= 0.5 < 1 < hours["price only"]
    assert results.timeseries.generation_mw.max() > 0.5
    assert (results.folder / "report.html").exists()
