"""A small medium-voltage net, and the odd things that a real one may have."""

import pandapower as pp
from support import empty_net

CABLE = "NA2XS2Y 1x95 RM/25 12/20 kV"


def small_net():
    """Indices have gaps and are out of order: 7 feeds 3 – 12 – 5 – 40."""
    net = empty_net()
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
