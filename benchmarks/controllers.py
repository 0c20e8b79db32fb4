"""One step on nets with controllers, voltage-dependent loads or a generator, beside `runpp`.

Both get a day of 288 steps: a swing between 30 and 110% of the nominal load, with 5% of noise on
each load. `runpp` runs the controllers with `run_control=True`, and is timed on every twelfth step,
each just after the step before it. Our engine is new in each round, so it pays for every position
of the taps that it meets.
"""

import copy
import logging

import numpy as np
import pandapower as pp
from common import row, seconds
from pandapower import control
from pandapower.control.controller.DERController import DERController, QModelQVCurve, QVCurve

from tcl_cosim.grid.engines.interface import Demand, nominal_power
from tcl_cosim.grid.engines.selection import EngineMaker
from tcl_cosim.grid.feeder_source import load_feeder

FEEDERS = {"CIGRE MV": "cigre-mv", "Oberrhein": "oberrhein", "Kerber": "kerber-suburb"}
STEPS, ROUNDS, NOWHERE = 288, 3, np.zeros(0, dtype=int)


def with_taps(net):
    taps = {"side": "hv", "neutral": 0, "min": -9, "max": 9, "step_percent": 1.5, "pos": 0.0}
    taps["changer_type"] = "Ratio"
    net.trafo = net.trafo.assign(**{f"tap_{key}": value for key, value in taps.items()})
    return net.trafo.index


def weakest(net):
    pp.runpp(net, numba=False)
    return net.res_bus.vm_pu.idxmin(), net.res_bus.vm_pu.min(), 0.02 * net.res_load.p_mw.sum()


def yielding(net):
    net.load[["const_z_p_percent", "const_i_p_percent", "const_z_q_percent"]] = 40.0, 30.0, 80.0


def generator(net):
    bus, vm_pu, size_mw = weakest(net)
    pp.create_gen(net, bus, size_mw, vm_pu + 0.015)


def capacitor(net):
    bus, vm_pu, size_mw = weakest(net)
    shunt = pp.create_shunt(net, bus, -size_mw / 4, step=0, max_step=8)
    control.DiscreteShuntController(net, shunt, vm_pu + 0.02, tol=0.01)


def volt_var(net):
    bus, _, size_mw = weakest(net)
    curve = QModelQVCurve(QVCurve([0, 0.9, 1.05, 2], [0.3, 0.3, -0.3, -0.3]))
    DERController(net, [pp.create_sgen(net, bus, size_mw / 2, sn_mva=size_mw)], q_model=curve)


def characteristic(net):
    bus, _, size_mw = weakest(net)
    sgen, curve = (
        pp.create_sgen(net, bus, 0),
        control.Characteristic(net, [0.9, 1.05], [size_mw / 3, 0]),
    )
    control.CharacteristicControl(
        net, "sgen", "q_mvar", sgen, "res_bus", "vm_pu", bus, curve.index, tol=size_mw / 1000
    )


FEATURES = {
    "Discrete taps": lambda n: [control.DiscreteTapControl(n, t, 1.0, 1.02) for t in with_taps(n)],
    "Voltage-dependent loads": yielding,
    "A generator": generator,
    "Continuous taps": lambda n: [control.ContinuousTapControl(n, t, 1.01) for t in with_taps(n)],
    "A switched capacitor": capacitor,
    "Volt-var": volt_var,
    "A characteristic": characteristic,
}


def ours(net, day):
    engine, flows = EngineMaker(net, NOWHERE).make(), []
    assert engine.name == "fast"
    demands = [Demand(NOWHERE, loads) for loads in day]
    taken = seconds(lambda: flows.extend(map(engine.solve, demands, range(STEPS))))
    assert all(flow.converged for flow in flows)
    return taken / STEPS


def theirs(net, day):
    net, times = copy.deepcopy(net), []

    def step(loads):
        net.load["p_mw"], net.load["q_mvar"], net.load["scaling"] = loads.real, loads.imag, 1.0
        pp.runpp(net, numba=True, lightsim2grid=False, run_control=bool(len(net.controller)))

    for k in range(1, STEPS, 12):
        step(day[k - 1])
        times.append(seconds(lambda k=k: step(day[k])))
    return np.mean(times)


def measure(source, add):
    net, rng = copy.deepcopy(load_feeder(source, None).net), np.random.default_rng(0)
    add(net)
    swing = 0.7 - 0.4 * np.cos(np.linspace(0, 2 * np.pi, STEPS))[:, None]
    day = swing * rng.normal(1, 0.05, (STEPS, len(net.load))) * nominal_power(net, "load")
    own, peer = np.min([(ours(net, day), theirs(net, day)) for _ in range(ROUNDS)], axis=0)
    return f"{1e6 * own:,.0f} µs, {peer / own:.0f}×"


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    row("With", *FEEDERS)
    for name, add in FEATURES.items():
        row(name, *(measure(source, add) for source in FEEDERS.values()))
