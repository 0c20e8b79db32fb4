"""Whole studies on an OpenDSS feeder."""

import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from dss_feeders import MASTER, opened, replayed, study, town
from support import SMALL_TOML, homes, run, small, unwarned, write
from worlds import children, record, recorded, world

import tcl_cosim
from tcl_cosim.simulation.prepare import prepare

BOTH = [{"kind": "standard"}, {"kind": "none"}]
CONSTANT_SOLAR = {"grid.sgen_profile": 1}


@pytest.mark.parametrize("keys", [{}, {"phase": "three"}, {"const_z_p_percent": 70}])
def test_the_stored_powers_replay_in_plain_opendss(keys):
    results = run(study({"grid.load_scale": 0.8} | CONSTANT_SOLAR | homes(**keys)), "out")
    for policy in results.summary.policy:
        for stored, found in replayed(results, policy, MASTER, 0.8):
            np.testing.assert_allclose(stored, found, atol=1e-6)
    steps = results.timeseries
    stored_mw = results.phases.groupby(["policy", "time"], sort=False).tcl_p_mw.sum()
    np.testing.assert_allclose(stored_mw, steps.p_mw)
    drawn_mw = steps.p_mw + steps.base_load_mw + steps.losses_mw
    np.testing.assert_allclose(steps.import_mw + steps.generation_mw, drawn_mw, atol=1e-5)
    assert results.summary.tap_operations.max() > 0
    assert "solved by the OpenDSS engine" in (results.folder / "report.html").read_text("utf-8")


def test_the_order_of_the_policies_does_not_matter():
    one, other = (run(study({"policy": order})) for order in (BOTH, BOTH[::-1]))
    for table in ("summary", "phases", "transformers"):
        pair = (getattr(r, table).sort_values("policy", kind="stable") for r in (one, other))
        pd.testing.assert_frame_equal(*(t.reset_index(drop=True) for t in pair), check_exact=True)


def test_units_go_by_bus_name_and_follow_the_phases_of_the_load():
    results = run(study(homes(buses=[3, "FARM"], counts=[280, 20])))
    p_mw = results.phases.groupby(["bus", "phase"]).tcl_p_mw.sum()
    assert p_mw[p_mw > 0].index.tolist() == [("3", "a"), ("3", "c"), ("farm", "b")]
    assert p_mw["3", "a"] / p_mw["3", "c"] == pytest.approx(3, rel=0.15)
    assert results.buses.vm_pu.notna().all()
    assert results.transformers.hot_spot_c.notna().all()
    with pytest.raises(tcl_cosim.InputError, match="no bus 2"):
        run(study(homes(buses=[2])))


def test_profiles_apply_to_loads_and_to_solar():
    write("loads.csv", "time,mill [kW]\n2024-07-15 00:00,300\n2024-07-16 00:00,300\n")
    keys = {"grid.load_profile": {"file": "loads.csv"}, "grid.sgen_profile": {"value": 1.5}}
    steps = run(study(keys | homes(already_in_load=False))).timeseries
    np.testing.assert_allclose(steps.base_load_mw, 0.3 + 1.07, rtol=0.02)
    np.testing.assert_allclose(steps.generation_mw, 0.15, rtol=1e-4)


def test_grid_aware_control_keeps_a_regulator_within_its_limit():
    keys = {"grid.loading_limit_pct": 120, "time.step_minutes": 5, "time.hours": 2}
    keys |= homes(buses=["mill", 3], units=500) | {"grid.voltage_limits": [0.9, 1.1]}
    keys["policy"] = [
        {"kind": "standard"},
        {"kind": "standard", "name": "aware", "grid_aware": True},
    ]
    summary = run(study(keys | {"grid.unbalance_limit_pct": 9})).summary.set_index("policy")
    assert summary.trafo_loading_max_pct["standard"] > 150
    assert summary.trafo_loading_max_pct["aware"] <= 120


@pytest.mark.parametrize("kind", ["OpenDSS", "pandapower"])
def test_limits_that_the_feeder_passes_by_itself_are_told_apart(kind):
    keys = {"grid.voltage_limits": [0.985, 1.02]} | homes(units=700)
    scenario = study(keys | CONSTANT_SOLAR) if kind == "OpenDSS" else small(keys)
    results, idle = run(scenario, "out"), run(scenario.replace({"weather.value": 5}))
    assert idle.summary.energy_mwh.max() == 0
    limit = ["violation", "name", "phase"]
    found, alone = (
        r.violations.query("policy == 'none'").set_index(limit) for r in (results, idle)
    )
    assert 0 < len(alone.index.intersection(found.index)) < len(found)
    hours = alone.hours.reindex(found.index, fill_value=0)
    np.testing.assert_allclose(found.hours_without_units, hours)
    np.testing.assert_allclose(
        found.worst_without_units[hours > 0], alone.worst[hours.index[hours > 0]], atol=1e-7
    )
    assert "even with no units" in (results.folder / "report.html").read_text("utf-8")


@pytest.mark.slow
def test_workers_get_every_file_and_an_edit_to_any_is_noticed():
    scenario = study({"sweep.seeds": 2, "policy": BOTH[1:], "time.hours": 1})
    with unwarned():
        first = tcl_cosim.sweep(scenario, "out", workers=1)
        before = first.runs.losses_mwh.tolist()
        assert set(first.metadata["input_hashes"]) == {MASTER, "feeders/town/../Shared/codes.dss"}
        with open("feeders/Shared/codes.dss", "a") as codes:
            codes.write("LineCode.trunk.r1=0.6")
        assert tcl_cosim.sweep(scenario, "out", workers=1).runs.losses_mwh.min() > 1.3 * max(before)


def test_a_study_needs_only_the_files_that_it_has_read():
    first = prepare(study())
    shutil.rmtree("feeders")
    assert prepare(first.scenario, first.files).feeder.net.bus.index.tolist()[:2] == ["sub", "7"]


@pytest.mark.slow
def test_hosting_names_the_limit_that_binds():
    keys = {"hosting": {"seeds": 1, "confidence": 0.5, "resolution": 50}, "policy": BOTH[1:]}
    with unwarned():
        found = tcl_cosim.hosting(study(keys | {"time.hours": 1}), "out", workers=1).summary.iloc[0]
    sizes = (found.units, found.units + 50)
    fits = [run(study(keys | {"time.hours": 1} | homes(units=int(n)))) for n in sizes]
    assert [results.summary.within_limits[0] for results in fits] == [True, False]
    assert found["name"] == fits[1].violations["name"][0]


def test_a_world_gives_what_a_scenario_does():
    scenario = study({"grid.voltage_limits": [0.985, 1.02]} | CONSTANT_SOLAR)
    found, expected = recorded(scenario), run(scenario)
    for table in ("summary", "phases", "violations"):
        pd.testing.assert_frame_equal(getattr(found, table), getattr(expected, table), atol=1e-5)


def test_the_grid_simulator_has_an_entity_for_each_named_element():
    with world() as w, unwarned():
        simulator = w.start("Grid")
        grid = children(simulator.Grid(feeder={"source": town(), "sgen_profile": 1}))
        source = w.start("Input", step_size=900).Constant(constant=0.03)
        w.connect(source, grid["Bus-farm"], ("value", "P_load[MW]"))
        with pytest.raises(tcl_cosim.InputError, match="cannot be changed as it runs"):
            simulator.get_net()
        watched = {
            "Bus-farm": ["P[MW]", "Vm[pu]", "Vm_a[pu]"],
            "Load-a": ["P_a[MW]"],
            "StaticGen-pvsystem.roof": ["P[MW]"],
            "ExternalGrid-source": ["P[MW]"],
            "Line-main": ["I_b[kA]", "loading_b[%]"],
        }
        found = record(w, [(grid[eid], names) for eid, names in watched.items()], 900).iloc[0]
    flow = opened(MASTER)[1]({("farm", 1): 0.03})
    expected = {
        ("Bus-farm", "P[MW]"): 0.28,
        ("Bus-farm", "Vm[pu]"): flow.vm_pu[-5],
        ("Bus-farm", "Vm_a[pu]"): np.nan,
        ("Load-a", "P_a[MW]"): 0.6,
        ("StaticGen-pvsystem.roof", "P[MW]"): 0.1,
        ("ExternalGrid-source", "P[MW]"): flow.import_mw,
        ("Line-main", "I_b[kA]"): 0.003 * flow.loading_pct[1],
        ("Line-main", "loading_b[%]"): flow.loading_pct[1],
    }
    assert found.to_dict() == pytest.approx(expected, abs=1e-5, nan_ok=True)


GROWING = """
import os, warnings, tcl_cosim
warnings.simplefilter("ignore")
for turn in range(3):
    os.environ.update({f"MORE_{turn}_{k}": "x" for k in range(500)})
    print(len(tcl_cosim.run("study.toml").summary))
"""


@pytest.mark.slow
def test_new_environment_variables_do_not_crash_opendss():
    write("study.toml", SMALL_TOML.replace("cigre-mv", town()))
    done = subprocess.run([sys.executable, "-c", GROWING], capture_output=True, text=True)
    assert done.stdout.split() == ["2"] * 3


def test_grid_aware_control_buys_no_load_against_a_regulator():
    """This one raises its voltage with the load, past 1.05 pu."""
    aware = {"kind": "standard", "name": "aware", "grid_aware": True}
    keys = {"grid.loading_limit_pct": 200, "grid.unbalance_limit_pct": 9}
    summary = run(study(keys | {"policy": [{"kind": "standard"}, aware]})).summary
    assert summary.vm_max_pu.min() > 1.05
    assert summary.saving_pct[1] == pytest.approx(summary.saving_pct[0], abs=1)
