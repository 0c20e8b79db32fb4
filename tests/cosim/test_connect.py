"""`connect`, feeders in a World, and grid-aware control among other simulators."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from support import homes, run, small, stock_net, unwarned
from worlds import HOMES, OURS, THEIRS, children, record, recorded, world

from tcl_cosim import InputError, connect


def voltages(grid_simulator, **keys):
    with world(grid_simulator) as w:
        units = w.start("TCL", step_size=900).Ensemble(**HOMES | keys)
        grid = w.start("Grid", step_size=900).Grid(net=stock_net("create_cigre_network_mv"))
        connect(w, units, grid)
        links = w.entity_graph.number_of_edges(units.full_id, grid.full_id)
        watched = [(bus, ["Vm[pu]"]) for bus in grid.children if bus.type == "Bus"]
        table = record(w, watched + [(node, ["P[MW]"]) for node in units.children], 1800)
    return table, units, links


@pytest.mark.parametrize("keys", [{"buses": [5, "bus 11"]}, {"feeder": "cigre-mv"}])
@pytest.mark.smoke
def test_both_grids_get_the_power_at_the_right_buses(keys):
    (ours, units, links), (theirs, *_) = voltages(OURS, **keys), voltages(THEIRS, **keys)
    net = stock_net("create_cigre_network_mv")
    for node in units.children:
        bus, p_mw = node.extra_info["bus"], ours[node.eid, "P[MW]"][900]
        pp.create_load(net, int(str(bus).split()[-1]), p_mw, p_mw * np.tan(np.arccos(0.97)))
    pp.runpp(net, numba=False)
    found = [ours[f"Bus-{bus}", "Vm[pu]"][900] for bus in net.bus.index]
    np.testing.assert_allclose(found, net.res_bus.vm_pu, atol=1e-7)
    np.testing.assert_allclose(ours, theirs, atol=1e-7)
    assert links == 1


def test_shares_of_one_feeder_do_not_overlap():
    keys = HOMES | {"units": None, "feeder": "kerber-suburb"}
    with world() as w:
        tcl = w.start("TCL")
        halves = [tcl.Ensemble(**keys, share=0.5) for _ in range(2)]
        counts = sum(np.array([n.extra_info["units"] for n in h.children]) for h in halves)
        assert counts.tolist() == [1] * 146
        with pytest.raises(InputError, match="other ensembles leave 0"):
            tcl.Ensemble(**keys, share=0.5)


@pytest.mark.parametrize(
    ("keys", "grid", "message"),
    [
        ({}, OURS, "has no buses. Give it buses, or a feeder"),
        ({"buses": [99]}, OURS, "the grid has no bus 99"),
        ({"buses": [3], "const_z_p_percent": 50}, THEIRS, "depends on its voltage"),
    ],
)
def test_connect_refuses_what_it_cannot_wire(keys, grid, message):
    with world(grid) as w, pytest.raises(InputError, match=message):
        connect(
            w,
            w.start("TCL").Ensemble(**HOMES | keys),
            w.start("Grid").Grid(net=stock_net("case33bw")),
        )


@pytest.mark.parametrize("simulator", [OURS, THEIRS])
@pytest.mark.smoke
def test_an_ensemble_cannot_count_twice(simulator):
    with world(simulator) as w:
        units = w.start("TCL").Ensemble(**HOMES, buses=[3])
        grid = w.start("Grid", step_size=300).Grid(net=stock_net("case33bw"))
        with pytest.raises(InputError, match="in the place of the Ensemble"):
            connect(w, grid, units)
        connect(w, units, grid)
        with pytest.raises(InputError, match="would count twice"):
            connect(w, units, grid)


def test_a_balanced_feeder_cannot_feed_three_phases():
    with world() as w, unwarned():
        units = w.start("TCL").Ensemble(**HOMES, feeder="cigre-mv")
        connect(w, units, w.start("Grid").Grid(feeder="cigre-mv", phases=3))
        with pytest.raises(InputError, match="Give its feeder phases = 3 too"):
            w.run(until=300, print_progress=False)


@pytest.mark.slow
@pytest.mark.smoke
def test_two_simulators_make_two_fleets_and_the_first_is_as_if_alone():
    def powers(count, served=False):
        with world(served=served) as w:
            fleets = [w.start("TCL").Ensemble(**HOMES, policy="none") for _ in range(count)]
            output = w.start("Output")
            logs = [output.Dict() for _ in fleets]
            for fleet, log in zip(fleets, logs, strict=True):
                w.connect(fleet, log, "P[MW]")
            w.run(until=12 * 3600, print_progress=False)
            steps = [output.get_dict(log.eid).values() for log in logs]
        return [np.array([sum(step["P[MW]"].values()) for step in own]) for own in steps]

    (alone,), (first, second) = powers(1), powers(2)
    assert first.tolist() == alone.tolist()
    assert powers(2, served=True)[1].tolist() == second.tolist()
    assert second.mean() == pytest.approx(first.mean(), rel=0.05)
    assert abs(np.corrcoef(np.diff(first), np.diff(second))[0, 1]) < 0.3


@pytest.mark.parametrize("key", ["ensemble_model", "model"])
def test_the_aggregate_model_can_be_chosen(key):
    with world() as w:
        units = w.start("TCL").Ensemble(**HOMES, **{key: "aggregate"})
        table = record(w, [(units, ["P[MW]", "T_indoor[degC]"])], 900)[units.eid]
    assert table["P[MW]"].min() > 0
    assert table["T_indoor[degC]"].isna().all()


ARRIVAL = 18
AWARE = {"time.step_minutes": 5, "time.hours": 2.5, "time.start": "2024-07-15T12:00:00"}
AWARE |= homes(units=1000, house="detached") | {"price.daily": [40], "grid.load_scale": 0.45}


def with_a_surprise(p_mw, grid=OURS, **control):
    def arrive(w, grid):
        cars = w.start("Input", step_size=300).Function(
            function=lambda t: p_mw * (t >= 300 * ARRIVAL)
        )
        w.connect(cars, children(grid)["Bus-6"], ("value", "P_load[MW]"))

    scenario = small(AWARE | {"policy": [{"kind": "standard", **control}]})
    return recorded(scenario, grid=grid, more=arrive).timeseries


@pytest.mark.parametrize(("grid", "stagger_minutes"), [(OURS, 0), (OURS, 60), (THEIRS, 0)])
def test_an_unannounced_load_is_met_in_the_next_step(grid, stagger_minutes):
    blind = with_a_surprise(1.0, stagger_minutes=stagger_minutes)
    aware = with_a_surprise(1.0, grid, stagger_minutes=stagger_minutes, grid_aware=True)
    assert blind.within_limits.tolist() == [True] * ARRIVAL + [False] * 12
    assert np.flatnonzero(~aware.within_limits).tolist() == [ARRIVAL]
    assert aware.other_load_mw[ARRIVAL:].to_numpy() == pytest.approx(1.0, abs=1e-5)


def test_a_load_that_cannot_be_met_still_leaves_the_houses_their_comfort():
    aware = with_a_surprise(3.0, grid_aware=True)
    assert not aware.within_limits[ARRIVAL:].any()
    after_mw = aware.p_mw[ARRIVAL + 1 :]  # evenly low, and not first lower and then higher
    assert 0.8 * after_mw.max() < after_mw.min() < after_mw.max() < 0.36 * aware.p_mw[ARRIVAL]
    assert aware.t_indoor_mean_c.max() < 26


@pytest.mark.slow
def test_a_world_with_no_surprise_plans_as_a_scenario_does():
    scenario = small(AWARE | {"policy": [{"kind": "standard", "grid_aware": True}]})
    scenario = scenario.replace({"grid.load_scale": 0.62, "time.hours": 1})
    expected = run(scenario).timeseries
    assert expected.surcharge_per_mwh.max() > 1
    pd.testing.assert_frame_equal(recorded(scenario, grid=THEIRS).timeseries, expected, atol=1e-5)
