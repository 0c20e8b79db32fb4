"""GridSimulator against mosaik-pandapower-2."""

import copy

import mosaik_api_v3
import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from controlled_nets import CONTROLLERS, play, substation, time_series
from support import stock_net, unwarned
from worlds import HOMES, OURS, THEIRS, children, record, world

import tcl_cosim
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
        grid = handle.Grid(**source or {"net": stock_net("create_cigre_network_mv", "pv_wind")})
        homes = w.start("TCL", step_size=900, start_date="2024-07-15 16:00").Ensemble(**HOMES)
        solar = w.start("Input", step_size=1800).Function(function=lambda t: 0.1 + t / 1e4)
        bus = children(grid)["Bus-5"]
        w.connect(homes, bus, ("P[MW]", "P_load[MW]"), ("Q[MVar]", "Q_load[MVar]"))
        w.connect(solar, bus, ("value", "P_load[MW]"))
        w.connect(solar, children(grid)["Bus-9"], ("value", "P_gen[MW]"), ("value", "Q_gen[MVar]"))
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


@pytest.mark.slow
@pytest.mark.parametrize(
    "source",
    [
        {"json": "net.json"},
        {"xlsx": "net.xlsx"},
        {"network_function": "create_cigre_network_mv", "params": {"with_der": "pv_wind"}},
    ],
)
def test_every_way_of_giving_a_grid_matches(source):
    pp.to_json(stock_net("create_cigre_network_mv"), "net.json")
    pp.to_excel(stock_net("create_cigre_network_mv"), "net.xlsx")
    check_same(**source)


@pytest.mark.slow
@pytest.mark.simbench
def test_simbench_profiles_match():
    pytest.importorskip("simbench")
    check_same(simbench="1-MV-rural--0-sw")


@pytest.mark.smoke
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
    net = stock_net("create_cigre_network_mv")
    untouched = copy.deepcopy(net)
    with world() as w, pytest.warns(TclCosimWarning, match="did not converge at time 900"):  # noqa: PT031
        grid = w.start("Grid", step_size=900).Grid(net=net)
        load = w.start("Input", step_size=900).Function(function=lambda t: 500 * (t == 900))
        w.connect(load, children(grid)["Bus-5"], ("value", "P_load[MW]"))
        watched = [(grid, ["converged"]), (children(grid)["Transformer-0"], ["loading[%]"])]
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
    with pytest.raises(Exception, match="no data for 3600 s into the run"):
        in_a_world(net, 4500)


class Editor(mosaik_api_v3.Simulator):
    """Calls a function at each step."""

    def __init__(self):
        models = {"Edit": {"public": True, "params": ["edit"], "attrs": ["done"]}}
        super().__init__({"api_version": "3.0", "type": "time-based", "models": models})

    def create(self, num, model, edit):
        self.edit = edit
        return [{"eid": "Edit", "type": "Edit"}]

    def step(self, time, inputs, max_advance):
        self.edit(time)
        return time + 900

    def get_data(self, outputs):
        return {"Edit": {"done": 0.1}}


def edited(edit, watched, **source):
    """The last step's outputs. `edit` gets the net and the time, before each flow."""
    with world() as w, unwarned():
        simulator = w.start("Grid")
        entities = children(simulator.Grid(**source))
        net = simulator.get_net()
        w.sim_config["Editor"] = {"python": f"{__name__}:Editor"}
        editor = w.start("Editor").Edit(edit=lambda time: edit(net, time))
        w.connect(editor, entities["Bus-9"], ("done", "P_load[MW]"))
        return record(w, [(entities[eid], [name]) for eid, name in watched], 2700).iloc[-1]


@pytest.mark.slow
@pytest.mark.parametrize("when", [0, 900])
@pytest.mark.parametrize("source", [{"network_function": "case33bw"}, {"feeder": "ieee-33"}])
@pytest.mark.parametrize("phases", [1, 3])
def test_entities_keep_their_elements_when_others_are_dropped(when, source, phases):
    def drop(net, time=when):
        if time == when:
            net.load.drop(0, inplace=True)
            pp.toolbox.drop_buses(net, [21])
            pp.create_load(net, 4, 0.25)

    watched = [("Load-0", "P[MW]"), ("Load-1", "P[MW]"), ("Load-31", "P[MW]"), ("Bus-32", "Vm[pu]")]
    found = edited(drop, watched, phases=phases, **source)
    drop(net := stock_net("case33bw"))
    pp.create_load(net, 9, 0.1)
    pp.runpp(net, numba=False)
    expected = [np.nan, net.load.p_mw[1], net.load.p_mw[31], net.res_bus.vm_pu[32]]
    np.testing.assert_allclose([found[key] for key in watched], expected, atol=1e-7)


@pytest.mark.parametrize("when", [0, 900])
@pytest.mark.parametrize("column", ["p_mw", "q_mvar"])
def test_a_change_that_the_feeder_would_undo_is_refused(when, column):
    def edit(net, time):
        if time == when:
            net.load.loc[3, column] = 0

    with pytest.raises(tcl_cosim.InputError, match=r"power of load 3 .* Change its scaling"):
        edited(edit, [], feeder="cigre-mv")


@pytest.mark.parametrize(("when", "phases"), [(0, 1), (900, 1), (900, 3)])
def test_a_feeders_load_follows_a_change_of_its_scaling(when, phases):
    def edit(net, time):
        if time == when:
            net.load.loc[3, "scaling"] = 0.25

    found = edited(edit, [("Load-3", "P[MW]")], feeder="ieee-33", phases=phases)
    assert found.iloc[0] == pytest.approx(0.25 * stock_net("case33bw").load.p_mw[3])
