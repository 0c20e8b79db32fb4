"""The plain mosaik scripts in scenarios/."""

import contextlib
import socket
import subprocess
import time

import mosaik
import numpy as np
import pandapower as pp
import psutil
import pytest
from support import COMMAND, stock_net
from worlds import HOMES, OURS, script


@pytest.mark.slow
def test_with_mosaik_pandapower_gives_runpps_voltage_and_swaps_by_one_string():
    module = script("with_mosaik_pandapower")
    table = module.simulate()
    net, peak = stock_net("case33bw"), table.loc[table["P[MW]"].idxmax()]
    p_mw = peak[[f"bus {bus} [MW]" for bus in (13, 17, 30)]].to_numpy()
    pp.create_loads(net, [13, 17, 30], p_mw, p_mw * np.tan(np.arccos(0.97)))
    pp.runpp(net, numba=False)
    assert peak["P[MW]"] > 0.4
    assert peak["Vm[pu]"] == pytest.approx(net.res_bus.vm_pu[17], abs=1e-6)
    np.testing.assert_allclose(module.simulate(OURS)[table.columns], table, rtol=0, atol=1e-6)


def test_live_inputs_drive_the_power():
    p_mw = script("live_inputs").simulate()["P[MW]"]
    assert p_mw.between_time("13:00", "14:55").mean() == pytest.approx((28 - 22.5) / 5, rel=0.07)
    assert p_mw.between_time("16:00", "16:55").mean() == pytest.approx((36 - 22.5) / 5, rel=0.07)
    assert p_mw.between_time("17:00", "17:25").mean() < 0.5


def test_the_operator_holds_the_voltage():
    module = script("voltage_operator")
    assert module.simulate(closed_loop=False)["Vm[pu]"].min() < 0.885
    assert module.simulate()["Vm[pu]"].min() > module.TARGET_PU - 0.003


@contextlib.contextmanager
def listening(simulator):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    with subprocess.Popen([*COMMAND, "serve", simulator, address, "--listen"]) as process:
        try:
            while not psutil.Process(process.pid).net_connections():
                assert process.poll() is None
                time.sleep(0.1)
            yield {"connect": address}
        finally:
            process.kill()


@pytest.mark.slow
def test_in_process_cmd_and_connect_give_the_same_numbers():
    module = script("in_subprocesses")
    expected = module.simulate({"TCL": {"python": "tcl_cosim:Simulator"}, "Grid": {"python": OURS}})
    assert expected["P[MW]"].max() > 0.2
    assert module.simulate()[expected.columns].equals(expected)
    with listening("ensemble") as tcl, listening("grid") as grid:
        assert module.simulate({"TCL": tcl, "Grid": grid})[expected.columns].equals(expected)


def test_a_failure_in_a_subprocess_prints_its_cause(capfd):
    simulators = {
        "TCL": script("in_subprocesses").SUBPROCESSES["TCL"],
        "Input": {"python": "mosaik.basic_simulators:InputSimulator"},
    }
    with mosaik.World(
        simulators, {"start_timeout": 60}, skip_greetings=True, configure_logging=False
    ) as w:
        kelvin = w.start("Input", step_size=300).Constant(constant=305)
        w.connect(kelvin, w.start("TCL").Ensemble(**HOMES), ("value", "T_amb[degC]"))
        with contextlib.suppress(Exception):  # whether mosaik raises depends on its version
            w.run(until=600, print_progress=False)
    assert "It looks like kelvin" in capfd.readouterr().err
