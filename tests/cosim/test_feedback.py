"""In a World, switching and the voltage reach the homes through `connect`."""

from unittest import mock

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from dss_feeders import town
from mosaik.progress import Progress
from streets import scenario_on, short_street
from support import run, unwarned
from worlds import OURS, THEIRS, children, record, recorded, world

import tcl_cosim
from tcl_cosim import InputError
from tcl_cosim.fleet.devices.meters import FleetMeters

HOMES = {"house": "detached-resistance", "rated_kw": 8, "phase": "three", "weather": -5, "sun": 0}
HOMES |= {"price": 40, "policy": "none"}
TIME = {"step_size": 900, "start_date": "2024-01-15 00:00:00"}
OUTAGE = {"element": "to B", "start": "2024-01-15T01:00:00", "hours": 2}


def switching(w, grid, switch):
    """Has `switch(on)` called before the grid's steps at 01:00 and 03:00."""

    def at(tick):
        if tick in (3600, 3 * 3600):
            switch(tick > 3600)
        return 0.0

    bus = next(child for child in grid.children if child.type == "Bus")
    w.connect(w.start("Input", step_size=900).Function(function=at), bus, ("value", "P_load[MW]"))


def elements_of(grid, *eids):
    simulator = grid.model_mock._factory._proxy.sim
    return lambda on: (simulator.enable_elements if on else simulator.disable_elements)(eids)


def net_of(grid):
    def switch(on):
        grid.model_mock._factory._proxy.sim.get_net().line.at[1, "in_service"] = on

    return switch


@pytest.mark.parametrize(
    ("simulator", "how"),
    [
        (OURS, lambda grid: elements_of(grid, "Line-1")),
        (OURS, lambda grid: elements_of(grid, "Transformer-0")),
        (OURS, net_of),
        (THEIRS, net_of),
    ],
)
def test_homes_hear_of_switching_a_step_late(simulator, how):
    with world(simulator) as w, unwarned():
        units = w.start("TCL", **TIME).Ensemble(buses=[3], counts=[8], **HOMES)
        grid = w.start("Grid", step_size=900).Grid(net=short_street())
        tcl_cosim.connect(w, units, grid)
        switching(w, grid, how(grid))
        p_mw = record(w, [(units, ["P[MW]"])], 4 * 3600).to_numpy().ravel()
    assert np.flatnonzero(p_mw == 0).tolist() == list(range(5, 13))
    assert p_mw[13] > 1.8 * p_mw[:5].mean()


def outputs_around_an_outage(recorder):
    with world() as w, unwarned():
        units = w.start("TCL", **TIME).Ensemble(buses=[3], counts=[8], **HOMES)
        grid = w.start("Grid", step_size=900).Grid(net=short_street())
        results = w.start("Recorder").Results(out="out") if recorder else None
        tcl_cosim.connect(w, units, grid, results)
        switching(w, grid, elements_of(grid, "Line-1"))
        return record(w, [(units, ["P[MW]", "P_planned[MW]", "T_indoor[degC]"])], 4 * 3600)


def test_comfort_is_read_only_for_a_recorder_and_no_output_depends_on_that():
    with mock.patch.object(FleetMeters, "_comfort", side_effect=AssertionError):
        bare = outputs_around_an_outage(recorder=False)
    assert bare.notna().all(axis=None)
    pd.testing.assert_frame_equal(bare, outputs_around_an_outage(recorder=True), check_exact=True)


def test_homes_and_grid_wait_once_for_each_other_in_a_step():
    def waits():
        own = {"autospec": True, "side_effect": Progress.has_reached}
        with mock.patch.object(Progress, "has_reached", **own) as wait:
            return outputs_around_an_outage(recorder=False), wait.call_count

    outputs, once = waits()
    with (
        mock.patch("tcl_cosim.cosim.ensemble.simulator.wait_once_in_loops"),
        mock.patch("tcl_cosim.cosim.grid.simulator.wait_once_in_loops"),
    ):
        mosaiks_own, twice = waits()
    assert twice - once == 2 * len(outputs)
    pd.testing.assert_frame_equal(outputs, mosaiks_own, check_exact=True)


def test_a_line_of_an_opendss_feeder_can_be_disabled():
    with world() as w, unwarned():
        keys = HOMES | {"phase": "b", "buses": ["farm"], "counts": [8]}
        units = w.start("TCL", **TIME).Ensemble(**keys)
        grid = w.start("Grid", **TIME).Grid(feeder={"source": town(), "sgen_profile": 1})
        tcl_cosim.connect(w, units, grid, w.start("Recorder").Results(out="out"))
        switching(w, grid, elements_of(grid, "Line-spur"))
        w.run(until=4 * 3600, print_progress=False)
    results = tcl_cosim.load_results("out")
    assert np.flatnonzero(results.timeseries.p_mw == 0).tolist() == list(range(4, 13))
    assert results.summary.unserved_home_hours[0] == 8 * 2
    assert results.summary.saving_pct[0] == pytest.approx(0, abs=1e-9)


def test_a_line_that_is_disabled_before_the_run_is_recorded_as_lost_supply():
    with world() as w, unwarned():
        units = w.start("TCL", **TIME).Ensemble(buses=[2, 3], counts=[2, 3], **HOMES)
        grid = (simulator := w.start("Grid", **TIME)).Grid(feeder=short_street())
        tcl_cosim.connect(w, units, grid, w.start("Recorder").Results(out="out"))
        simulator.disable_elements(["Line-1"])
        w.run(until=3600, print_progress=False)
    assert tcl_cosim.load_results("out").summary.unserved_home_hours[0] == 3


def street_scenario(**keys):
    units = {key: HOMES[key] for key in ("house", "rated_kw", "phase")}
    units |= {"name": "homes", "buses": [2, 3], "counts": [6, 4]} | keys
    time = {"start": TIME["start_date"], "hours": 5, "step_minutes": 15}
    policies = [{"kind": "none"}, {"kind": "staggered-restart"}]
    values = {"time": time, "weather": -5, "sun": 0, "ensemble": [units], "policy": policies}
    return scenario_on(short_street(), values | {"grid.outages": [OUTAGE], "grid.phases": 1})


@pytest.mark.parametrize("run_ahead", [False, True])
@pytest.mark.parametrize("z_percent", [0, 100])
def test_a_world_whose_feeder_has_outages_gives_the_results_of_a_run(run_ahead, z_percent):
    scenario = street_scenario(const_z_p_percent=z_percent)
    found, expected = recorded(scenario, run_ahead=run_ahead), run(scenario)
    columns = ["p_mw", "import_mw", "t_indoor_mean_c", "homes_without_supply"]
    pd.testing.assert_frame_equal(found.timeseries[columns], expected.timeseries[columns])
    assert found.summary.saving_pct[1] == pytest.approx(expected.summary.saving_pct[1], abs=1e-9)
    assert found.summary.saving_pct[0] == pytest.approx(0, abs=1e-9)
    assert found.violations.hours.tolist() == expected.violations.hours.tolist()


@pytest.mark.slow
def test_the_voltages_cross_between_processes():
    scenario = street_scenario(const_z_p_percent=100).replace({"policy": [{"kind": "none"}]})
    found, expected = recorded(scenario, served=True), run(scenario)
    assert found.timeseries.p_mw.tolist() == pytest.approx(expected.timeseries.p_mw)


def test_homes_that_run_ahead_of_an_outage_that_they_do_not_know_are_refused():
    pp.to_json(short_street(), "net.json")
    with world() as w, unwarned():
        units = w.start("TCL", **TIME, run_ahead=True).Ensemble(feeder="net.json", units=9, **HOMES)
        grid = w.start("Grid", **TIME).Grid(feeder={"source": "net.json", "outages": [OUTAGE]})
        tcl_cosim.connect(w, units, grid)
        with pytest.raises(InputError, match="runs too far ahead"):
            w.run(until=5 * 3600, print_progress=False)


def test_a_bus_cannot_be_disabled():
    with world() as w:
        grid = (simulator := w.start("Grid")).Grid(net=short_street())
        with pytest.raises(InputError, match="Name a Line, a Transformer"):
            simulator.disable_elements([children(grid)["Bus-1"].eid])
