"""Ensembles that pass several steps in one message."""

import pandas as pd
import pytest
from support import homes, run, small, table, unwarned
from worlds import HOMES, children, recorded, world

import tcl_cosim
from tcl_cosim.cosim.grid.simulator import GridSimulator

FEEDER = {"source": "cigre-mv", "load_scale": 0.4}


@pytest.mark.smoke
def test_a_world_that_runs_ahead_gives_the_same_results_in_fewer_messages(monkeypatch):
    policies = [{"kind": "none"}, {"kind": "priority", "grid_aware": True}]
    keys = {"time.step_minutes": 5, "policy": policies, "grid.import_limit_mw": 17.9}
    scenario = small(keys | homes(house="detached"))
    wanted, ticks, step = run(scenario), [], GridSimulator.step

    def counted(simulator, time, inputs, max_advance):
        ticks.append(time)
        return step(simulator, time, inputs, max_advance)

    monkeypatch.setattr(GridSimulator, "step", counted)
    found = recorded(scenario, run_ahead=True)
    assert ticks == [0, 0]
    pd.testing.assert_frame_equal(found.timeseries, wanted.timeseries, rtol=1e-7)
    pd.testing.assert_series_equal(found.summary.saving_pct, wanted.summary.saving_pct)
    assert wanted.summary.import_peak_mw[1] < wanted.summary.import_peak_mw[0]


def source(w):
    return w.start("Input", step_size=300).Constant(constant=0.1)


def second_simulator(w, ensemble, grid):
    tcl_cosim.connect(w, w.start("TCL").Ensemble(feeder=FEEDER, **HOMES), grid)


WIRINGS = {
    "Ensemble-0.P_max": lambda w, e, g: w.connect(source(w), e, ("value", "P_max[MW]")),
    "Ensemble-0.P": lambda w, e, g: w.connect(e, w.start("Output").Dict(), "P[MW]"),
    "Bus-3.P_load": lambda w, e, g: w.connect(
        source(w), children(g)["Bus-3"], ("value", "P_load[MW]")
    ),
    "Bus-3.Vm": lambda w, e, g: w.connect(children(g)["Bus-3"], w.start("Output").Dict(), "Vm[pu]"),
    "Another simulator's ensemble": second_simulator,
}


@pytest.mark.parametrize("place", WIRINGS)
def test_whatever_would_miss_steps_is_refused(place):
    with world() as w, unwarned():
        ensemble = w.start("TCL", run_ahead=True).Ensemble(feeder=FEEDER, policy="none", **HOMES)
        tcl_cosim.connect(w, ensemble, grid := w.start("Grid").Grid(feeder=FEEDER))
        WIRINGS[place](w, ensemble, grid)
        with pytest.raises(Exception, match=f"{place}.* is connected, but the ensembles run ahead"):
            w.run(until=3600, print_progress=False)


def test_ensembles_that_run_ahead_plan_together_and_share_the_grids_step():
    with world() as w, unwarned():
        tcl = w.start("TCL", step_size=900, run_ahead=True)
        ensemble = tcl.Ensemble(feeder=FEEDER, **HOMES)
        with pytest.raises(tcl_cosim.InputError, match="grid must have the same step_size"):
            tcl_cosim.connect(w, ensemble, w.start("Grid", step_size=300).Grid(feeder=FEEDER))
        with pytest.raises(Exception, match="all must have the same feeder, policy"):
            tcl.Ensemble(feeder=FEEDER, policy="robust", **HOMES)


def test_a_file_that_runs_out_within_a_message_is_refused():
    table("time,temperature (°C)", lambda time: f"{time},30", "30min", periods=5)
    with world() as w, unwarned():
        keys = HOMES | {"weather": {"file": "table.csv"}, "policy": "none"}
        ensemble = w.start("TCL", run_ahead=True).Ensemble(feeder=FEEDER, **keys)
        tcl_cosim.connect(w, ensemble, w.start("Grid").Grid(feeder=FEEDER))
        with pytest.raises(Exception, match="the weather file has no values from"):
            w.run(until=4 * 3600, print_progress=False)
