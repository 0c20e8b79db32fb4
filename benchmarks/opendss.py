"""A step on an OpenDSS feeder, beside setting its loads by text. Give it the master file."""

import sys
from pathlib import Path

import numpy as np
from common import best_of, row

from tcl_cosim.grid.engines.interface import Demand, nominal_power
from tcl_cosim.grid.feeder_source import load_feeder
from tcl_cosim.grid.opendss.context import library
from tcl_cosim.inputs.series.step1_bytes import InputFiles

STEPS = 200


def compare(master):
    feeder, rng = load_feeder(master, InputFiles(Path.cwd())), np.random.default_rng(0)
    net, terminals = feeder.net, feeder.model.terminals
    attached = np.flatnonzero(terminals.loaded.any(axis=1))
    factors = 0.6 + 0.3 * np.sin(np.linspace(0, np.pi, STEPS))
    loads = factors[:, None] * nominal_power(net, "load")
    units = (
        rng.uniform(0, 0.01, (STEPS, len(attached), 3)) * terminals.loaded[attached] * (1 + 0.25j)
    )
    engine = feeder.engines(attached, None).make()

    dss = library().altdss.NewContext()
    dss(f'redirect "{Path(master).absolute()}"')
    dss("solve")
    dss("set tolerance=1e-7 maxiterations=200 maxcontroliter=100")
    added = np.argwhere(terminals.loaded)
    for bus, k in added:
        nodes = ".".join(map(str, [terminals.buses[bus], *terminals.service[bus, k]]))
        kv = terminals.service_v[bus, k] / 1000
        dss(f"new load.u{bus}_{k} phases=1 bus1={nodes} kv={kv} kw=0 vminpu=0.5 vmaxpu=2")
    names = [*net.load.index, *(f"u{bus}_{k}" for bus, k in added)]
    last = {}

    def ours():
        for load, own in zip(loads, units, strict=True):
            last["ours"] = engine.solve(Demand(own.ravel(), load)).vm_pu

    def by_text():
        for load, own in zip(loads, units, strict=True):
            kva = 1000 * np.append(load, own[terminals.loaded[attached]])
            for name, power in zip(names, kva.tolist(), strict=True):
                dss.Command(f"edit load.{name} kw={power.real} kvar={power.imag}")
            dss.Command("solve")
            last["text"], _ = dss.BusVMagPU(), dss.PDElement.pctNormal()

    fast, text = (seconds / STEPS for seconds in best_of(5, {0: ours, 1: by_text}).values())
    gap_pu = abs(np.nanmin(last["ours"]) - last["text"].min())
    times = f"{1e6 * fast:.0f} µs", f"{1e6 * text:.0f} µs"
    row(Path(master).name, len(net.bus), *times, f"{text / fast:.1f}×", f"{gap_pu:.0e} pu")


if __name__ == "__main__":
    row("Feeder", "Buses", "A step", "By text", "Ratio", "Difference")
    for path in sys.argv[1:]:
        compare(path)
