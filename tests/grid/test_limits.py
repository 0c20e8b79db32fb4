"""The limits that a net brings with it."""

import numpy as np
import pandapower as pp
import pytest
from streets import run_on, scenario_on, street
from support import cli, stock_net, warned, write

from tcl_cosim import InputError
from tcl_cosim.report.tables import comparison
from tcl_cosim.simulation.prepare import prepare

OWN = {"grid.voltage_limits": "net", "grid.loading_limit_pct": "Net"}
USUAL = {"grid.voltage_limits": [0.95, 1.05], "grid.loading_limit_pct": 100}
BALANCED = {"grid.phases": 1}


def limited():
    """A switch rated at 20 A feeds 30 kW at bus 4, which has no limits."""
    net = street(0.025, 0.01)
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.99, 1.1
    net.line["max_loading_percent"] = net.trafo["max_loading_percent"] = 20.0
    pp.create_load(net, pp.create_bus(net, 0.4), 0.03)
    pp.create_switch(net, 1, 4, "b", z_ohm=0.001, in_ka=0.02)
    return net


def passed(results):
    return {(v.element, v["index"]): v for _, v in results.violations.iterrows()}


def test_a_switch_over_its_rating_is_a_violation_and_unused_limits_are_named():
    results = run_on(limited(), USUAL | BALANCED)
    ((element, violation),) = passed(results).items()
    assert (element, violation.limit) == (("switch", 0), 100)
    assert violation.worst == pytest.approx(219, abs=0.5)
    assert results.summary.overload_hours[0] == 6
    assert warned(results, "min_vm_pu and max_vm_pu, which are not used")
    assert warned(results, "Remove loading_limit_pct to use them")


@pytest.mark.parametrize("engine", ["auto", "pandapower"])
def test_a_switch_with_no_impedance_or_on_a_line_has_its_current_too(engine):
    net = limited()
    pp.create_switch(net, 2, 1, "l", in_ka=0.03)
    pp.create_switch(net, 1, 0, "t", in_ka=0.1)
    pp.runpp(net)
    net.switch.loc[0, "z_ohm"] = 0
    found = passed(run_on(net, {"grid.engine": engine} | BALANCED))
    expected = net.res_switch.loading_percent.tolist()
    assert [found["switch", i].worst for i in range(3)] == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("keys", [{}, OWN])
def test_each_element_is_judged_by_its_own_limit(keys):
    net = limited()
    net.bus.loc[1, "min_vm_pu"], net.line.loc[0, "max_loading_percent"] = 0.9, 80
    net.line.loc[1, "max_loading_percent"] = 10
    pp.runpp(net)
    results = run_on(net, keys | BALANCED, out="out")
    found = {key: (v.limit, pytest.approx(v.worst, rel=1e-5)) for key, v in passed(results).items()}
    assert found == {
        ("bus", 2): (0.99, net.res_bus.vm_pu[2]),
        ("bus", 3): (0.99, net.res_bus.vm_pu[3]),
        ("line", 1): (10, net.res_line.loading_percent[1]),
        ("trafo", 0): (20, net.res_trafo.loading_percent[0]),
        ("switch", 0): (100, net.res_switch.loading_percent[0]),
    }
    assert warned(results, "for 1 of 5 elements, so 0.95 to 1.05 stands in")
    assert not warned(results, "not used")
    assert sum(cell.marked for cell in comparison(results).rows[0]) == 4
    assert "most often 0.99 to 1.1 pu" in (results.folder / "report.html").read_text("utf-8")


def test_check_shows_the_nets_limits():
    pp.to_json(limited(), "net.json")
    text = '[grid]\nsource = "net.json"\nvoltage_limits = [0.95, 1.05]\n[[ensemble]]\nunits = 2'
    assert "0.95 to 1.05 pu, and 20% loading" in cli("check", write("a.toml", text)).out


@pytest.mark.parametrize("key", OWN)
def test_net_is_refused_where_the_net_has_none(key):
    with pytest.raises(InputError, match=f"{key}: the net has no m.*in numbers"):
        run_on(street(), {key: "net"})


@pytest.mark.parametrize("key", OWN)
@pytest.mark.parametrize("value", ["own", True, -1, [1], float("inf")])
def test_a_wrong_limit_is_reported_once(key, value):
    with pytest.raises(InputError, match=rf"^[^\n]*{key}: [^\n]*$"):
        scenario_on(street(), {key: value})


@pytest.mark.parametrize("engine", ["auto", "pandapower"])
def test_loading_by_power_is_honoured_away_from_1_pu(engine):
    net = street(0.05)
    net.ext_grid.vm_pu = 1.06
    pp.set_user_pf_options(net, trafo_loading="power")
    found = run_on(net, {"grid.engine": engine} | BALANCED).summary.trafo_loading_max_pct[0]
    pp.runpp(net)
    assert found == pytest.approx(net.res_trafo.loading_percent[0], rel=1e-6)
    assert found == pytest.approx(106 * net.res_trafo.i_hv_ka[0] * 20 * 3**0.5 / 0.25, rel=1e-6)


@pytest.mark.parametrize("given", [None, {"to A": 95}])
def test_a_lines_own_limit_applies_by_default(given):
    net = street(0.03)
    net.line["max_loading_percent"] = [100.0, 10.0]
    results = run_on(net, {"grid.loading_limit_pct": given} | BALANCED)
    assert {key: v.limit for key, v in passed(results).items()} == {("line", 1): 10}


@pytest.mark.parametrize(
    ("low", "high", "loading"), [(0, 2, 0), (np.nan, np.nan, np.nan), (0.5, 1.5, 1e6), (1, 1, 1000)]
)
def test_placeholders_are_no_limits(low, high, loading):
    net = street()
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = low, high
    net.line["max_loading_percent"] = loading
    grid = prepare(scenario_on(net)).grid
    assert (grid.voltage_limits, grid.loading_limit_pct) == ([0.95, 1.05], 100)


def test_the_33_bus_feeder_has_its_own_band_by_name_or_from_a_file_with_another_source_voltage():
    net = stock_net("case33bw")
    net.ext_grid.vm_pu = 1.06  # the net fixes this bus at 1 pu for an optimal power flow
    for source in ("ieee-33", net):
        results = run_on(source, {"time.hours": 1})
        assert results.summary.within_limits[0]
        assert results.metadata["limits"]["voltage_limits"] == [0.9, 1.1]
