"""Studies of random nets with controllers, against pandapower's `run_timeseries`."""

import numpy as np
import pandapower as pp
import pytest
from controlled_nets import CABLE, play, station, time_series
from pandapower import control
from streets import run_on
from support import empty_net

STEPS = 5
RANGES = {
    "load": {"p_mw": (0, 3), "q_mvar": (-0.5, 1), "scaling": (0, 2)},
    "sgen": {"p_mw": (0, 3), "scaling": (0.5, 1.5)},
    "storage": {"p_mw": (-1, 1), "q_mvar": (-0.3, 0.3)},
    "asymmetric_load": {
        "p_a_mw": (0, 1),
        "p_c_mw": (0, 1),
        "q_b_mvar": (0, 0.3),
        "scaling": (0, 2),
    },
    "asymmetric_sgen": {"p_b_mw": (0, 1), "q_a_mvar": (-0.2, 0.2), "scaling": (0, 2)},
}


def random_net(seed):
    """A radial 20 kV net. Its batteries are too large to empty, which pandapower would not see."""
    rng, net = np.random.default_rng(seed), empty_net()
    pp.create_ext_grid(net, pp.create_bus(net, 110), rng.uniform(0.98, 1.04))
    buses = pp.create_buses(net, rng.integers(3, 8), 20)
    pp.create_transformer(net, 0, 1, "25 MVA 110/20 kV", tap_pos=rng.integers(-2, 3))
    parents = [rng.integers(1, bus) for bus in buses[1:]]
    pp.create_lines(net, parents, buses[1:], rng.uniform(1, 5, len(parents)), CABLE)
    for number in rng.permutation(5)[:3]:
        at, (p, q, scaling) = rng.choice(buses[1:], 5), rng.uniform(0.3, 1.2, 3)
        keys = {"index": number, "scaling": scaling}
        pp.create_load(net, at[0], 2 * p, q, **keys)
        pp.create_sgen(net, at[1], p, **keys)
        pp.create_storage(net, at[2], p - q, 100, soc_percent=50, **keys)
        pp.create_asymmetric_load(net, at[3], *p * rng.integers(0, 2, 3) / 2, q / 4, **keys)
        pp.create_asymmetric_sgen(net, at[4], *p * rng.integers(-1, 2, 3) / 2, **keys)
    for kind, columns in RANGES.items():
        for column, (low, high) in columns.items():
            if count := rng.integers(0, 3):
                index = rng.choice(net[kind].index, count, replace=False).tolist()
                values = rng.uniform(low, high, STEPS)
                play(net, kind, column, index if count > 1 else index[0], values)
    add_feedback(net, rng)
    return net


def add_feedback(net, rng):
    """The station has a level of its own, as its search does not survive a tap that moves."""
    taps = rng.integers(3)
    if taps == 1:
        control.DiscreteTapControl(net, 0, 0.995, 1.02)
    elif taps == 2:
        control.ContinuousTapControl(net, 0, 1.01, tol=1e-7)
    if rng.random() < 0.4:
        sgen = int(net.sgen.index[0])
        station(net, [sgen], int(net.sgen.bus[sgen]), rng.uniform(0.99, 1.01))
        net.controller.at[net.controller.index[-1], "level"] = 1
    for kind, column in (("sgen", "q_mvar"), ("storage", "p_mw"), ("asymmetric_sgen", "p_c_mw")):
        if rng.random() < 0.4:
            index, sign = int(net[kind].index[-1]), -1 if kind == "storage" else 1
            curve = control.Characteristic(net, [0.9, 1.1], [sign, -sign])
            inputs = "res_bus", "vm_pu", int(net[kind].bus[index]), curve.index, 1e-7
            control.CharacteristicControl(net, kind, column, index, *inputs)


def errors(seed, engine="auto"):
    """The largest differences in pu and in MW."""
    net = random_net(seed)
    keys = {"time.hours": STEPS, "grid.controller_step_minutes": 60, "grid.engine": engine}
    keys["grid.phases"] = 1  # as run_timeseries is
    results, truth = run_on(net, keys), time_series(net, np.ones(STEPS))
    assert results.metadata["engine"] == ("fast" if engine == "auto" else engine)
    return (
        np.abs(results.buses.vm_pu.to_numpy() - truth["res_bus.vm_pu"].ravel()).max(),
        np.abs(results.timeseries.import_mw.to_numpy() - truth["res_ext_grid.p_mw"][:, 0]).max(),
    )


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_a_random_net_with_controllers_matches_run_timeseries(seed):
    vm_pu, import_mw = errors(seed)
    assert vm_pu < 1e-6
    assert import_mw < 1e-4
