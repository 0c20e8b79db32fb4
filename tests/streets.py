"""A tiny low-voltage net, and studies that leave it almost to itself."""

import pandapower as pp
from support import empty_net, run

import tcl_cosim


def street(p_mw=0.02, q_mvar=0.0, km=0.2, mva=0.25, **load):
    """A transformer feeds bus 1, and two cables the loads A and B at buses 2 and 3."""
    net = empty_net()
    pp.create_ext_grid(net, pp.create_bus(net, 20))
    pp.create_buses(net, 3, 0.4)
    pp.create_transformer(net, 0, 1, f"{mva} MVA 20/0.4 kV")
    for bus, name in {2: "A", 3: "B"}.items():
        pp.create_line(net, bus - 1, bus, km, "NAYY 4x150 SE", name=f"to {name}")
        pp.create_load(net, bus, p_mw, q_mvar, name=name, **load)
    return net


def short_street(p_mw=0.02):
    return street(p_mw, km=0.05, mva=0.4)


def scenario_on(net, values=None):
    """Six hourly steps on a net or a file, with two units that draw next to nothing."""
    if not isinstance(net, str):
        pp.to_json(net, "net.json")
    keys = {
        "time": {"hours": 6, "step_minutes": 60},
        "grid": {"source": net if isinstance(net, str) else "net.json"},
        "weather": {"value": 32},
        "price": {"value": 40},
        "ensemble": [{"name": "homes", "units": 2, "rated_kw": 1e-6, "warmup_hours": 1}],
        "policy": [{"kind": "none"}],
    }
    return tcl_cosim.Scenario.from_dict(keys).replace(values or {})


def run_on(net, values=None, **options):
    return run(scenario_on(net, values), **options)
