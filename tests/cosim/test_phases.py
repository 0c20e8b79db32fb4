"""Both simulators with three phases, in real Worlds."""

import numpy as np
import pandapower as pp
import pytest
from phase_peers import by_phase, by_runpp_3ph, with_units, with_zero_sequence
from streets import street
from worlds import HOMES, children, record, world

from tcl_cosim import InputError


def each(*forms):
    return [form.format(phase) for form in forms for phase in "abc"]


def constant(w, value):
    return w.start("Input", step_size=900).Constant(constant=value)


def test_powers_go_in_and_results_come_out_by_phase():
    net = with_zero_sequence(street())
    pp.create_asymmetric_load(net, 2, p_c_mw=0.003)
    inputs = {"P_load_a[MW]": 0.01, "Q_load_a[MVar]": 0.002, "P_gen_b[MW]": 0.004}
    inputs |= {"Q_gen_c[MVar]": 0.001, "P_load[MW]": 0.009}
    peer = by_runpp_3ph(with_units(net, [3], [[0.013 + 0.002j, -0.001, 0.003 - 0.001j]])).net
    buses, lines = peer.res_bus_3ph, peer.res_line_3ph
    expected = {
        ("Bus-3", "Vm_{}[pu]"): by_phase(buses, "vm_{}_pu")[3],
        ("Bus-3", "Va_{}[deg]"): by_phase(buses, "va_{}_degree")[3],
        ("Bus-2", "P_{}[MW]"): by_phase(buses, "p_{}_mw")[2],
        ("Bus-3", "Q_{}[MVar]"): by_phase(buses, "q_{}_mvar")[3],
        ("Line-0", "I_{}[kA]"): by_phase(lines, "i_{}_ka")[0],
        ("Line-1", "loading_{}[%]"): by_phase(lines, "loading_{}_percent")[1],
        ("ExternalGrid-0", "P_{}[MW]"): by_phase(peer.res_ext_grid_3ph, "p_{}_mw")[0],
    }
    with world() as w:
        entities = children(w.start("Grid").Grid(net=net, phases=3))
        for attribute, value in inputs.items():
            w.connect(constant(w, value), entities["Bus-3"], ("value", attribute))
        watched = [(entities[eid], each(form)) for eid, form in expected]
        watched += [(entities["Bus-3"], ["Vm[pu]", "P[MW]", "unbalance[%]"])]
        found = record(w, [*watched, (entities["Line-0"], ["loading[%]"])], 900).iloc[0]
    for (eid, form), values in expected.items():
        assert found[eid][each(form)].tolist() == pytest.approx(values, rel=2e-4, abs=2e-5), form
    assert found["Bus-3", "Vm[pu]"] == found["Bus-3", "Vm_a[pu]"]
    assert found["Bus-3", "P[MW]"] == pytest.approx(0.035)
    assert found["Bus-3", "unbalance[%]"] == pytest.approx(buses.unbalance_percent[3], rel=1e-3)
    assert found["Line-0", "loading[%]"] == pytest.approx(lines.loading_percent[0], rel=1e-3)


def test_nodes_feed_their_phases_to_the_grid():
    net = with_zero_sequence(street())
    with world() as w:
        entities = children(w.start("Grid").Grid(net=net, phases=3))
        tcl = w.start("TCL", step_size=900, start_date="2024-07-15 16:00")
        homes = tcl.Ensemble(**HOMES | {"units": 12, "buses": [2, 3]})
        powers = each("P_{}[MW]", "Q_{}[MVar]")
        pairs = list(zip(powers, each("P_load_{}[MW]", "Q_load_{}[MVar]"), strict=True))
        for node in homes.children:
            w.connect(node, entities[f"Bus-{node.extra_info['bus']}"], *pairs)
        watched = [(entity, [*powers, "P[MW]"]) for entity in (homes, *homes.children)]
        table = record(w, [*watched, (entities["Bus-3"], each("Vm_{}[pu]"))], 2700)
    for _, row in table.iterrows():
        by_node = np.array([row[node.eid][powers] for node in homes.children])
        assert by_node.sum(axis=0) == pytest.approx(row[homes.eid][powers].to_numpy())
        assert by_node[:, :3].sum() == pytest.approx(row[homes.eid, "P[MW]"])
        peer = by_runpp_3ph(with_units(net, [2, 3], by_node[:, :3] + 1j * by_node[:, 3:]))
        assert row["Bus-3"].to_numpy() == pytest.approx(peer.vm_pu[3], abs=2e-5)
    assert np.ptp(table["Bus-3"].to_numpy(), axis=1).max() > 0.01


def test_an_ensemble_takes_a_phase():
    with world() as w:
        homes = w.start("TCL", step_size=900).Ensemble(**HOMES, phase="b")
        found = record(w, [(homes, ["P[MW]", *each("P_{}[MW]")])], 900)[homes.eid].iloc[0]
    assert found[each("P_{}[MW]")].tolist() == [0, found["P[MW]"], 0]
    assert found["P[MW]"] > 0


def test_a_change_to_the_lent_net_is_solved_by_phase():
    with world() as w:
        handle = w.start("Grid")
        bus = children(handle.Grid(net=with_zero_sequence(street()), phases=3))["Bus-3"]
        net = handle.get_net()
        pp.create_asymmetric_load(net, 3, p_b_mw=0.01)
        found = record(w, [(bus, each("Vm_{}[pu]"))], 900).iloc[0]
    assert found.to_numpy() == pytest.approx(by_runpp_3ph(net).vm_pu[3], abs=2e-5)


@pytest.mark.parametrize("attribute", ["P_load_a[MW]", "Vm_a[pu]", "unbalance[%]"])
def test_a_balanced_grid_refuses_the_attributes_of_phases(attribute):
    def simulate(w):
        bus = children(w.start("Grid").Grid(net=street()))["Bus-3"]
        if is_input := "load" in attribute:
            w.connect(constant(w, 0.01), bus, ("value", attribute))
        record(w, [(bus, ["Vm[pu]" if is_input else attribute])], 900)

    with pytest.raises(InputError, match="Give the Grid phases=3"), world() as w:
        simulate(w)
