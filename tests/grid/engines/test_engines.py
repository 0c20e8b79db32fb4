"""Both engines against a plain `runpp` on a net that was changed by hand."""

import copy

import numpy as np
import pandapower as pp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tcl_cosim.grid.engines.interface import Demand, nominal_power
from tcl_cosim.grid.engines.selection import EngineMaker
from tcl_cosim.grid.feeder import load_feeder
from tcl_cosim.grid.sources.catalogue import built_in_feeders

CABLE = "NA2XS2Y 1x95 RM/25 12/20 kV"


def small_net():
    """Indices have gaps and are out of order: 7 feeds 3 – 12 – 5 – 40."""
    net = pp.create_empty_network()
    pp.create_bus(net, 110, index=7)
    pp.create_ext_grid(net, 7, vm_pu=1.02)
    for bus in (3, 12, 5, 40):
        pp.create_bus(net, 20, index=bus)
        pp.create_load(net, bus, 0.8, 0.25, index=2 * bus)
    pp.create_transformer(net, 7, 3, "25 MVA 110/20 kV", index=4)
    for index, (a, b) in {9: (3, 12), 2: (12, 5), 6: (5, 40)}.items():
        pp.create_line(net, a, b, 2.0, CABLE, index=index)
    return net


def setting(table, **columns):
    def change(net):
        for column, value in columns.items():
            net[table].loc[net[table].index[-1], column] = value

    return change


def three_winding(net):
    middle, low = pp.create_bus(net, 20), pp.create_bus(net, 10)
    pp.create_transformer3w(net, 7, middle, low, "63/25/38 MVA 110/20/10 kV", tap_pos=2)
    pp.create_loads(net, [middle, low], [5, 9], [1, 2])


def bus_switch(net, **keys):
    bus = pp.create_bus(net, 20)
    pp.create_switch(net, 40, bus, "b", **keys)
    pp.create_load(net, bus, 0.5)


def second_grid(net):
    pp.create_ext_grid(net, 40, vm_pu=1.01, va_degree=-151)


def limited_generator(net):
    pp.create_gen(net, 40, 1.0, 1.03, min_q_mvar=-0.5, max_q_mvar=0.5)
    pp.set_user_pf_options(net, enforce_q_lims=True)


FAST = {
    "plain": lambda net: None,
    "closed bus switch": bus_switch,
    "open bus switch": lambda net: bus_switch(net, closed=False),
    "switch with impedance": lambda net: bus_switch(net, z_ohm=0.5),
    "open line switch": lambda net: pp.create_switch(
        net, 40, pp.create_line(net, 3, 40, 3, CABLE), "l", closed=False
    ),
    "tap": setting("trafo", tap_pos=-3),
    "phase shift": setting("trafo", tap_pos=2, tap_step_degree=20, shift_degree=30),
    "three windings": three_winding,
    "two external grids": second_grid,
    "static generator": lambda net: pp.create_sgen(net, 5, 3, -0.4, scaling=0.8),
    "storage": lambda net: pp.create_storage(net, 5, -1, 4, q_mvar=0.2),
    "shunt": lambda net: pp.create_shunt(net, 40, -0.6, 0.05, step=2, max_step=3),
    "ward": lambda net: pp.create_ward(net, 5, 0.2, 0.1, 0.3, 0.1),
    "motor": lambda net: pp.create_motor(net, 5, 0.3, 0.9),
    "impedance": lambda net: pp.create_impedance(net, 3, 40, 0.02, 0.03, 10),
    "scaling": setting("load", scaling=1.7),
    "parallel lines": setting("line", parallel=2, df=0.8),
    "parallel transformers": setting("trafo", parallel=2),
    "mesh": lambda net: pp.create_line(net, 3, 40, 3, CABLE),
    "line out of service": setting("line", in_service=False),
    "load out of service": setting("load", in_service=False),
    "bus out of service": setting("bus", in_service=False),
    "isolated bus": lambda net: pp.create_load(net, pp.create_bus(net, 20), 1),
    "generator": lambda net: pp.create_gen(net, 5, 1.0, 1.01),
    "voltage-dependent load": setting("load", const_z_p_percent=60, const_i_q_percent=30),
    "loading by power": lambda net: pp.set_user_pf_options(net, trafo_loading="power"),
}
FALLBACK = {
    "extended wards": lambda net: pp.create_xward(net, 5, 0.2, 0.1, 0.3, 0.1, 1, 8, 1.0),
    "enforce_q_lims": limited_generator,
}


def check_against_runpp(net, buses, seed, engine=None):
    rng = np.random.default_rng(seed)
    factors = rng.uniform(0.3, 1.1, len(net.load))
    total_mw = nominal_power(net, "load").real.sum()
    extra = rng.uniform(0, 0.1, len(buses)) * total_mw / len(buses) * (1 + 0.25j)
    remarks = []
    if engine is None:
        maker = EngineMaker(net, net.bus.index.get_indexer(buses))
        engine, remarks = maker.make(), maker.remarks
    flow = engine.solve(Demand(extra, factors * nominal_power(net, "load")))

    truth = copy.deepcopy(net)
    truth.load[["p_mw", "q_mvar"]] *= factors[:, None]
    pp.create_loads(truth, buses, extra.real, extra.imag)
    pp.runpp(truth, numba=False, lightsim2grid=False)
    branches = truth.res_line, truth.res_trafo, truth.res_trafo3w
    loading_pct = np.concatenate([table.loading_percent for table in branches]).astype(float)
    np.testing.assert_allclose(flow.vm_pu, truth.res_bus.vm_pu, rtol=0, atol=1e-6)
    np.testing.assert_allclose(flow.loading_pct, loading_pct, rtol=0, atol=0.01)
    assert flow.import_mw == pytest.approx(truth.res_ext_grid.p_mw.sum(), rel=1e-5)
    switches_mw = truth.res_switch.filter(["p_from_mw", "p_to_mw"]).sum().sum()
    losses_mw = sum(table.pl_mw.sum() for table in (*branches, truth.res_impedance)) + switches_mw
    assert flow.losses_mw == pytest.approx(losses_mw, rel=1e-4)
    return engine, remarks


@pytest.mark.parametrize("feature", FAST)
def test_fast_engine_is_exact(feature):
    net = small_net()
    FAST[feature](net)
    before = pp.to_json(net)
    engine, remarks = check_against_runpp(net, [12, 5], 1)
    assert (engine.name, remarks) == ("fast", [])
    assert pp.to_json(net) == before


@pytest.mark.parametrize("reason", FALLBACK)
def test_what_the_fast_engine_cannot_do_falls_back_and_says_why(reason):
    net = small_net()
    FALLBACK[reason](net)
    before = pp.to_json(net)
    engine, (remark,) = check_against_runpp(net, [12, 5], 1)
    assert engine.name == "pandapower"
    assert reason in remark
    assert pp.to_json(net) == before


@pytest.mark.parametrize("name", built_in_feeders())
def test_built_in_feeder_is_solved_exactly_by_the_fast_engine(name):
    net = load_feeder(name, None).net
    assert check_against_runpp(net, net.load.bus.unique()[:20], 2)[0].name == "fast"


@settings(max_examples=10)
@given(
    st.sets(st.sampled_from(sorted(set(FAST) - {"phase shift", "bus out of service"})), max_size=4),
    st.integers(0, 99),
)
def test_features_are_exact_in_combination(features, seed):
    net = small_net()
    for feature in sorted(features):
        FAST[feature](net)
    check_against_runpp(net, [12, 5], seed)


@pytest.mark.parametrize("choice", ["auto", "pandapower"])
def test_a_failed_step_is_empty_and_does_not_spoil_the_next(choice):
    net = small_net()
    engine = EngineMaker(net, net.bus.index.get_indexer([12, 5]), choice).make()
    failed = engine.solve(Demand(np.array([900.0 + 0j, 900])))
    assert not failed.converged
    assert np.isnan([*failed.vm_pu, *failed.loading_pct, failed.losses_mw]).all()
    check_against_runpp(net, [12, 5], 3, engine)
