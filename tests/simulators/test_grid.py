"""GridSimulator against mosaik-pandapower-2."""

import copy

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest
from controlled_nets import CONTROLLERS, play, substation, time_series
from worlds import HOMES, OURS, THEIRS, record, world

from tcl_cosim import TclCosimWarning

OUTPUTS = {
    "Bus": ["P[MW]", "Q[MVar]", "Vm[pu]", "Va[deg]"],
    "Line": ["I[kA]", "loading[%]"],
    "Load": ["P[MW]", "Q[MVar]"],
    "StaticGen": ["P[MW]", "Q[MVar]"],
    "ExternalGrid": ["P[MW]", "Q[MVar]"],
}


def simulate(simulator, step_size=900, prepare=lambda *_: None, **source):
    with world(simulator) as w:
        handle = w.start("Grid", step_size=step_size)
        grid = handle.Grid(**source or {"net": pn.create_cigre_network_mv("pv_wind")})
        homes = w.start("TCL", step_size=900, start_date="2024-07-15 16:00").Ensemble(**HOMES)
        solar = w.start("Input", step_size=1800).Function(function=lambda t: 0.1 + t / 1e4)
        bus = grid.children_dict["Bus-5"]
        w.connect(homes, bus, ("P[MW]", "P_load[MW]"), ("Q[MVar]", "Q_load[MVar]"))
        w.connect(solar, bus, ("value", "P_load[MW]"))
        w.connect(
            solar, grid.children_dict["Bus-9"], ("value", "P_gen[MW]"), ("value", "Q_gen[MVar]")
        )
        prepare(w, handle, solar)
        shared = [child for child in grid.children if child.type in OUTPUTS]
        table = record(w, [(child, OUTPUTS[child.type]) for child in shared], 5400)
        return table, {child.eid: child.extra_info for child in shared}


def check_same(**options):
    (ours, our_info), (theirs, their_info) = (simulate(s, **options) for s in (OURS, THEIRS))
    assert our_info == their_info
    assert len(ours) == 6
    assert ours.columns.equals(theirs.columns)
    np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-6)


@pytest.mark.parametrize("step_size", [900, None])
def test_every_output_matches_when_time_based_and_when_event_based(step_size):
    check_same(step_size=step_size)


@pytest.mark.parametrize(
    "source",
    [
        {"json": "net.json"},
        {"xlsx": "net.xlsx"},
        {"network_function": "create_cigre_network_mv", "params": {"with_der": "pv_wind"}},
    ],
)
def test_every_way_of_giving_a_grid_matches(source):
    pp.to_json(pn.create_cigre_network_mv(), "net.json")
    pp.to_excel(pn.create_cigre_network_mv(), "net.xlsx")
    check_same(**source)


def test_simbench_profiles_match():
    pytest.importorskip("simbench")
    check_same(simbench="1-MV-rural--0-sw")


def test_disabled_elements_match():
    check_same(prepare=lambda w, handle, solar: handle.disable_elements(["Load-0", "StaticGen-8"]))


def test_a_controlled_generator_matches():
    def add(w, handle, solar):
        w.connect(solar, handle.ControlledGen(bus=14), ("value", "P[MW]"))

    check_same(prepare=add)


def test_changes_made_through_get_net_count():
    def halve(w, handle, solar):
        handle.get_net().load["scaling"] = 0.5

    check_same(prepare=halve)


def test_transformers_and_the_convergence_flag_and_the_callers_net():
    net = pn.create_cigre_network_mv()
    untouched = copy.deepcopy(net)
    with world() as w, pytest.warns(TclCosimWarning, match="did not converge at time 900"):  # noqa: PT031
        grid = w.start("Grid", step_size=900).Grid(net=net)
        load = w.start("Input", step_size=900).Function(function=lambda t: 500 * (t == 900))
        w.connect(load, grid.children_dict["Bus-5"], ("value", "P_load[MW]"))
        watched = [(grid, ["converged"]), (grid.children_dict["Transformer-0"], ["loading[%]"])]
        table = record(w, watched, 2700)
    assert pp.to_json(net) == pp.to_json(untouched)
    pp.runpp(net, numba=False)
    assert table["Grid", "converged"].tolist() == [True, False, True]
    expected = np.array([1, np.nan, 1]) * net.res_trafo.loading_percent[0]
    np.testing.assert_allclose(table["Transformer-0", "loading[%]"], expected, atol=1e-6)


def in_a_world(net, until, step_size=900):
    with world(OURS) as w:
        grid = w.start("Grid", step_size=step_size).Grid(net=net)
        buses = [(child, ["Vm[pu]"]) for child in grid.children if child.type == "Bus"]
        return record(w, buses, until).sort_index(axis=1).to_numpy()


@pytest.mark.parametrize("name", ["discrete taps", "volt-var", "scaling", "generator voltage"])
def test_a_nets_controllers_act_as_in_run_timeseries(name):
    net = substation()
    CONTROLLERS[name](net)
    expected = time_series(net, np.ones(4))["res_bus.vm_pu"]
    assert in_a_world(net, 3600) == pytest.approx(expected, abs=1e-6)


def test_stamped_data_plays_by_its_times_and_its_end_is_named():
    net, stamps = substation(), pd.date_range("2016-03-01", periods=2, freq="30min")
    play(net, "ext_grid", "vm_pu", 0, [1.01, 1.02], stamps)
    assert in_a_world(net, 3600)[:, 0] == pytest.approx([1.01, 1.01, 1.02, 1.02])
    with pytest.raises(Exception, match="no data for 3600 s after its first row"):
        in_a_world(net, 4500)
