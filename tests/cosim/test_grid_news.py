"""A grid-aware ensemble in a World whose grid changes under it."""

import warnings

import numpy as np
import pandapower as pp
import pytest
from worlds import OURS, THEIRS, children, record, world

import tcl_cosim

EVENT, STEPS = 6, 14


def two_cables(km=1.0):
    """The fleet fits on both cables, and is about a tenth too much for one."""
    net = pp.create_empty_network()
    source, end = pp.create_buses(net, 2, 20)
    pp.create_ext_grid(net, source)
    pp.create_load(net, end, 1.0)
    for _ in range(2):
        pp.create_line_from_parameters(net, source, end, km, 0.6, 0.4, 0, max_i_ka=0.046)
    pp.create_switch(net, end, 1, "l")
    return net


def open_switch(net):
    net.switch.loc[0, "closed"] = False


def take_out(net):
    net.line.loc[1, "in_service"] = False


def simulate(change=None, cars_mw=lambda step: 0, kind=OURS, km=1.0, phases=1, **keys):
    time = {"step_size": 300, "start_date": "2024-07-15 15:00:00"}
    keys = {"units": 400, "house": "detached", "weather": 36, "price": 40} | keys
    with world(kind) as w, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", tcl_cosim.TclCosimWarning)
        feeder = {"source": two_cables(km), "phases": phases}
        homes = w.start("TCL", **time).Ensemble(feeder=feeder, buses=[1], **keys)
        simulator = w.start("Grid", **time) if kind == OURS else w.start("Grid", step_size=300)
        grid = simulator.Grid(feeder=feeder) if kind == OURS else simulator.Grid(net=two_cables(km))
        net = simulator.get_net() if change else None

        def operate(tick):
            if change and tick == 300 * EVENT:
                change(net)
            return cars_mw(tick // 300)

        operator = w.start("Input", step_size=300).Function(function=operate)
        w.connect(operator, children(grid)["Bus-1"], ("value", "P_load[MW]"))
        tcl_cosim.connect(w, homes, grid)
        line = children(grid)["Line-0"]
        table = record(w, [(homes, ["P[MW]"]), (line, ["loading[%]"])], 300 * STEPS)
    said = " ".join(str(warning.message) for warning in caught)
    return table[line.eid, "loading[%]"].to_numpy(), table[homes.eid, "P[MW]"].to_numpy(), said


def test_a_fleet_that_is_not_grid_aware_overloads_the_cable_that_is_left():
    loading_pct, _, _ = simulate(open_switch)
    assert (loading_pct > 100).tolist() == [False] * EVENT + [True] * (STEPS - EVENT)


@pytest.mark.parametrize(
    ("change", "keys"),
    [
        (open_switch, {}),
        (take_out, {"stagger_minutes": 60}),
        (open_switch, {"policy": "optimal"}),
        (open_switch, {"phases": 3, "phase": "three"}),
    ],
)
def test_switching_is_met_in_the_next_step(change, keys):
    loading_pct, _, said = simulate(change, grid_aware=True, **keys)
    assert np.flatnonzero(loading_pct > 100).tolist() == [EVENT]
    assert "are not those of the feeder" not in said


@pytest.mark.parametrize(("kind", "change"), [(THEIRS, open_switch), (OURS, "longer")])
def test_a_change_that_is_not_reported_is_warned_of(kind, change):
    def lengthen(net):
        net.line["length_km"] *= 2

    _, _, said = simulate(
        lengthen if change == "longer" else change, kind=kind, km=5, grid_aware=True
    )
    assert "At 2024-07-15 15:30, the grid's voltages are not those of the feeder" in said


def test_a_flow_that_does_not_converge_makes_the_fleet_shed_until_its_cause_has_gone():
    def cars_mw(step):
        return 500.0 * (EVENT <= step < EVENT + 3)

    loading_pct, p_mw, said = simulate(cars_mw=cars_mw, grid_aware=True)
    assert np.flatnonzero(np.isnan(loading_pct)).tolist() == [EVENT, EVENT + 1, EVENT + 2]
    assert p_mw[EVENT + 1 : EVENT + 4].max() < 0.1 * p_mw[EVENT]
    assert p_mw[EVENT + 4 :].mean() > p_mw[:EVENT].mean()
    assert "did not converge. They plan with the load that caused it" in said
