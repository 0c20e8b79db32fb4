"""Unbalanced flows by power-grid-model and by `runpp_3ph`, as `(elements, phases)`."""

import copy
import logging
import warnings
from types import SimpleNamespace

import numpy as np
import pandapower as pp
import structlog
from power_grid_model import PowerGridModel
from power_grid_model_io.converters import PandaPowerConverter

structlog.configure(wrapper_class=structlog.make_filtering_bound_logger(logging.ERROR))


def with_zero_sequence(net, ratio=4.0, group="Dyn"):
    """A copy with the data that tcl-cosim assumes written out, and a stiff source."""
    net = copy.deepcopy(net)
    if "r0_ohm_per_km" not in net.line or net.line.r0_ohm_per_km.isna().all():
        net.line["r0_ohm_per_km"] = ratio * net.line.r_ohm_per_km
        net.line["x0_ohm_per_km"] = ratio * net.line.x_ohm_per_km
        net.line["c0_nf_per_km"] = net.line.c_nf_per_km
    net.line["g0_us_per_km"] = 0.0
    net.trafo = net.trafo.assign(
        vector_group=group,
        vk0_percent=net.trafo.vk_percent,
        vkr0_percent=net.trafo.vkr_percent,
        mag0_percent=1e8,
        mag0_rx=0.0,
        si0_hv_partial=0.9,
    )
    net.ext_grid = net.ext_grid.assign(s_sc_max_mva=1e9, rx_max=0.1, x0x_max=1.0, r0x0_max=0.1)
    return net


def with_units(net, buses, mva):
    """A copy with `mva`, as `(buses, phases)`, at those bus indices."""
    net = copy.deepcopy(net)
    for bus, row in zip(buses, mva, strict=True):
        powers = {f"p_{p}_mw": s.real for p, s in zip("abc", row, strict=True)}
        powers |= {f"q_{p}_mvar": s.imag for p, s in zip("abc", row, strict=True)}
        pp.create_asymmetric_load(net, bus, **powers)
    return net


def by_phase(table, form):
    return table[[form.format(phase) for phase in "abc"]].to_numpy(dtype=float)


def grid_model_input(net):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return PandaPowerConverter(system_frequency=net.f_hz).load_input_data(net)[0]


def by_power_grid_model(net):
    data = grid_model_input(net)
    found = PowerGridModel(data).calculate_power_flow(symmetric=False, error_tolerance=1e-10)
    lines, trafos = found["line"], found["transformer"]
    rated_a = 1e3 * (net.trafo.sn_mva * net.trafo.parallel).to_numpy()[:, None] / 3**0.5
    sides = [
        trafos[f"i_{end}"] * net.trafo[[kv]].to_numpy() / rated_a
        for end, kv in (("from", "vn_hv_kv"), ("to", "vn_lv_kv"))
    ]
    line_pct = np.maximum(lines["i_from"], lines["i_to"]) / data["line"]["i_n"][:, None]
    phasors = found["node"]["u_pu"] * np.exp(1j * found["node"]["u_angle"])
    turns = np.exp(2j * np.pi / 3 * np.arange(3))
    return SimpleNamespace(
        vm_pu=found["node"]["u_pu"],
        unbalance_pct=100 * np.abs(phasors @ turns**2) / np.abs(phasors @ turns),
        loading_pct=100 * np.vstack([line_pct, np.maximum(*sides)]),
        losses_mw=sum((part["p_from"] + part["p_to"]).sum() for part in (lines, trafos)) / 1e6,
    )


def by_runpp_3ph(net):
    net = copy.deepcopy(net)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        pp.runpp_3ph(net, numba=False, max_iteration=100, tolerance_mva=1e-10)
    branches = net.res_line_3ph, net.res_trafo_3ph
    return SimpleNamespace(
        net=net,
        vm_pu=by_phase(net.res_bus_3ph, "vm_{}_pu"),
        unbalance_pct=net.res_bus_3ph.unbalance_percent.to_numpy(),
        loading_pct=np.vstack([by_phase(table, "loading_{}_percent") for table in branches]),
        losses_mw=sum(by_phase(table, "pl_{}_mw").sum() for table in branches),
    )
