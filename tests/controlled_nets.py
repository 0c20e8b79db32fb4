"""A small substation, controllers for it, and pandapower's own time series."""

from copy import deepcopy

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower import control
from pandapower.control.controller.DERController import DERController, QModelQVCurve, QVCurve
from pandapower.timeseries import DFData, OutputWriter, run_timeseries
from support import empty_net

CABLE = "NA2XS2Y 1x240 RM/25 12/20 kV"


def substation():
    """A 25 MVA transformer with taps of 1.5% feeds 20 kV buses 1, 2 and 3."""
    net = empty_net()
    pp.create_ext_grid(net, pp.create_bus(net, 110))
    pp.create_buses(net, 3, 20)
    pp.create_transformer(net, 0, 1, "25 MVA 110/20 kV")
    pp.create_lines(net, [1, 2], [2, 3], 5, CABLE)
    pp.create_loads(net, [1, 2, 3], [7, 1.5, 1.5], [3.5, 0.5, 0.5])
    pp.create_sgen(net, 3, 1.0, sn_mva=3)
    return net


def play(net, element, variable, index, values, labels=None, **keys):
    data = DFData(pd.DataFrame({"a": np.array(values, dtype=float)}, labels))
    return control.ConstControl(net, element, variable, index, "a", data, **keys)


def _regulator(net):
    beyond = pp.create_bus(net, 20)
    pp.create_load(net, beyond, 0.5)
    taps = {"neutral": 0, "min": -16, "max": 16, "pos": 0, "step_percent": 0.625, "side": "lv"}
    taps = {f"tap_{key}": value for key, value in taps.items()} | {"tap_changer_type": "Ratio"}
    pp.create_transformer_from_parameters(net, 3, beyond, 5, 20, 20, 0.1, 1, 0, 0, **taps)
    control.DiscreteTapControl(net, 0, 0.99, 1.02)
    control.DiscreteTapControl(net, 1, 1.0, 1.012, level=1)


def _three_windings(net):
    middle, low = pp.create_bus(net, 20), pp.create_bus(net, 10)
    pp.create_transformer3w(net, 0, middle, low, "63/25/38 MVA 110/20/10 kV")
    pp.create_loads(net, [middle, low], [8, 9], [4, 4])
    control.DiscreteTapControl(net, 0, 0.99, 1.01, side="mv", element="trafo3w")


def _capacitor(net):
    pp.create_shunt(net, 2, -1.5, step=0, max_step=6)
    control.DiscreteShuntController(net, 0, 0.99, tol=0.012)


def _volt_var(net):
    curve = QVCurve([0, 0.93, 1.0, 2], [0.3, 0.3, -0.2, -0.2])
    DERController(net, [0], q_model=QModelQVCurve(curve))


def _characteristic(net):
    curve = control.Characteristic(net, [0.9, 1.0], [2.0, 0.0])
    control.CharacteristicControl(
        net, "sgen", "q_mvar", 0, "res_bus", "vm_pu", 3, curve.index, 1e-6
    )


def station(net, sgens, bus, vm_pu):
    """The static generators hold the voltage at `bus`, with equal shares."""
    outputs = "sgen", "q_mvar", sgens, [True] * len(sgens), [1 / len(sgens)] * len(sgens)
    inputs = "res_bus", "vm_pu", bus
    return control.BinarySearchControl(net, True, *outputs, *inputs, vm_pu, "V_ctrl", tol=1e-7)


def _station_on_a_line(net):
    outputs = "sgen", "q_mvar", [0], [True], [1]
    inputs = "res_line", ["q_from_mvar"], [0]
    control.BinarySearchControl(net, True, *outputs, *inputs, -0.5, "Q_ctrl", tol=1e-6)


def _generator(net):
    pp.create_gen(net, 3, 2.0, 1.0)
    play(net, "gen", "vm_pu", 0, 0.98 + 0.002 * np.arange(8))


CONTROLLERS = {
    "discrete taps": lambda net: control.DiscreteTapControl(net, 0, 0.99, 1.02),
    "taps at their end": lambda net: control.DiscreteTapControl(net, 0, 1.1, 1.13),
    "taps in two levels": _regulator,
    "taps of three windings": _three_windings,
    "continuous taps": lambda net: control.ContinuousTapControl(net, 0, 1.01, tol=1e-6),
    "capacitor": _capacitor,
    "volt-var": _volt_var,
    "characteristic": _characteristic,
    "station on a voltage": lambda net: station(net, [0], 3, 0.99),
    "station on a line": _station_on_a_line,
    "source voltage": lambda net: play(net, "ext_grid", "vm_pu", 0, 1 + 0.004 * np.arange(8)),
    "generator voltage": _generator,
    "line length": lambda net: play(net, "line", "length_km", 1, [5, 9, 9, 20, 5, 1, 9, 5]),
    "scaling": lambda net: play(net, "sgen", "scaling", 0, [1, 0, 2, 2, 0.5, 3, 0, 1]),
}


def time_series(net, factors):
    """The results with the loads times each factor in turn, as `(steps, elements)`."""
    net, names = deepcopy(net), ["res_bus.vm_pu", "res_ext_grid.p_mw", "trafo.tap_pos"]
    for column in ("p_mw", "q_mvar") if np.ptp(factors) else ():
        data = DFData(pd.DataFrame(np.outer(factors, net.load[column]), columns=net.load.index))
        control.ConstControl(net, "load", column, net.load.index, net.load.index, data)
    net.controller["recycle"] = False  # or it would miss a line's new length
    writer = OutputWriter(net, log_variables=[tuple(name.split(".")) for name in names])
    run_timeseries(net, range(len(factors)), verbose=False, numba=False)
    return {name: writer.output[name].to_numpy(dtype=float) for name in names}
