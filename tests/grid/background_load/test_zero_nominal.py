"""Nets whose elements wait at a power of 0 for their profiles."""

import pandapower as pp
import pytest
from streets import run_on, scenario_on, short_street, street
from support import ON_TOP, warned, write

from tcl_cosim import InputError
from tcl_cosim.simulation.prepare import prepare


def profile(header, row, **keys):
    rows = [f"2024-07-15 0{hour}:00,{row}" for hour in range(6)]
    return {"file": write("profile.csv", "\n".join([f"time,{header}", *rows])), **keys}


def with_solar(q_mvar=0.0):
    net = short_street()
    pp.create_sgen(net, 3, 0.0, q_mvar, name="PV")
    return net


@pytest.mark.parametrize("header", ["PV", "total"])
@pytest.mark.parametrize("q_mvar", [0, -0.01])
def test_a_power_drives_it_and_there_is_no_factor(header, q_mvar):
    net = with_solar(q_mvar)
    table = run_on(net, {"grid.sgen_profile": profile(header, 0.06, unit="MW")}).timeseries
    net.sgen.p_mw = 0.06
    pp.runpp(net)
    assert table.import_mw.to_numpy() == pytest.approx(net.res_ext_grid.p_mw[0], abs=1e-7)
    assert table.vm_max_pu.to_numpy() == pytest.approx(net.res_bus.vm_pu.max(), abs=1e-7)
    assert table.import_mw[0] == pytest.approx(-0.01851, abs=3e-5 if q_mvar else 1e-5)
    assert table.sgen_factor.isna().all()


@pytest.mark.parametrize("header", ["PV", "total"])
def test_factors_of_nothing_are_refused_unless_they_are_said_to_be_factors(header):
    with pytest.raises(InputError, match=r'whose nominal power is 0\. Set unit to "MW"'):
        run_on(with_solar(), {"grid.sgen_profile": profile(header, 0.06)})
    results = run_on(with_solar(), {"grid.sgen_profile": profile(header, 0.06, unit="factor")})
    assert not results.timeseries.generation_mw.any()


def test_units_are_placed_by_the_profiles_peaks():
    values = {"grid.load_profile": profile("A,B", "2.5,7.5", unit="kW"), "ensemble.homes.units": 8}
    values |= ON_TOP
    results = run_on(street(0), values)
    assert results.timeseries.base_load_mw.to_numpy() == pytest.approx(0.01)
    power = results.buses.groupby("bus").tcl_p_mw.sum()
    assert power[3] > 1.5 * power[2] > 0
    assert prepare(scenario_on(street(0), values)).members[0].site.bus_of_unit.sum() == 6


def test_a_total_is_split_by_the_ratings():
    net, values = street(0), {"grid.load_profile": profile("all", 40, unit="kW")} | ON_TOP
    net.load["sn_mva"] = [0.01, 0.03]
    results = run_on(net, values)
    net.load.p_mw = [0.01, 0.03]
    pp.runpp(net)
    assert results.summary.vm_min_pu[0] == pytest.approx(net.res_bus.vm_pu.min(), abs=1e-7)
    assert warned(results, "split by their sn_mva")


def test_with_no_profile_the_message_says_that_the_loads_are_there():
    with pytest.raises(InputError, match="all of those have a power of 0"):
        run_on(street(0))
