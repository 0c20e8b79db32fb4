import random

import numpy as np
import pandapower as pp
import pytest
from pandapower.control import DiscreteTapControl
from support import run, small, stock_net

from tcl_cosim.grid.engines.selection import EngineMaker
from tcl_cosim.grid.sources import nets


@pytest.mark.slow
@pytest.mark.parametrize("source", ["net.json", "net.xlsx", "pandapower:create_cigre_network_mv"])
def test_every_way_to_give_a_feeder_gives_the_same_numbers(source):
    pp.to_json(stock_net("create_cigre_network_mv"), "net.json")
    pp.to_excel(stock_net("create_cigre_network_mv"), "net.xlsx")
    sited = {"ensemble.homes.buses": [4, "bus 8"]}
    expected = run(small(sited)).buses.vm_pu.to_numpy()
    assert run(small(sited | {"grid.source": source})).buses.vm_pu.to_numpy() == pytest.approx(
        expected
    )


def test_a_saved_nets_tap_changer_runs_and_the_engine_is_named():
    net = stock_net("create_cigre_network_mv")
    taps = {"side": "hv", "neutral": 0, "min": -9, "max": 9, "step_percent": 1.5, "pos": 0}
    net.trafo = net.trafo.assign(
        **{f"tap_{k}": v for k, v in taps.items()}, tap_changer_type="Ratio"
    )
    DiscreteTapControl(net, 0, 0.97, 0.99)
    pp.to_json(net, "net.json")
    results = run(small({"grid.source": "net.json", "time.hours": 1}), policies=["none"])
    assert results.metadata["engine"] == "fast"
    assert results.buses.query("bus == 1").vm_pu.between(0.97, 0.99).all()


@pytest.mark.slow
def test_kerbers_random_cables_are_fixed_and_the_global_generator_is_left_alone():
    state = random.getstate()
    first = nets.from_function("create_kerber_vorstadtnetz_kabel_1")
    assert random.getstate() == state
    random.random()
    assert nets.from_function("create_kerber_vorstadtnetz_kabel_1").line.equals(first.line)


@pytest.mark.slow
@pytest.mark.simbench
def test_simbenchs_taps_act():
    pytest.importorskip("simbench")
    net = nets.from_simbench("1-MV-urban--0-sw")
    assert EngineMaker(net, np.zeros(0, dtype=int)).warnings == []
    net.load["scaling"], net.sgen["scaling"], vm_pu = 0.0, 0.0, []
    for position in (net.trafo.tap_pos.copy(), net.trafo.tap_neutral):
        net.trafo["tap_pos"] = position
        pp.runpp(net, numba=False)
        vm_pu.append(net.res_trafo.vm_lv_pu.to_numpy())
    assert vm_pu[0] / vm_pu[1] == pytest.approx(1 / 0.985, abs=1e-3)  # one step of 1.5% down


def test_single_phase_loads_are_solved_by_phase():
    values = {"grid.source": "pandapower:ieee_european_lv_asymmetric", "ensemble.homes.units": 10}
    assert run(small(values), policies=["none"]).metadata["engine"] == "three-phase"
