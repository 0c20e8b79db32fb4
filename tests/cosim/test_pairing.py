"""`connect` puts a grid on its ensembles' time, or refuses."""

import json
import socket
from concurrent.futures import ThreadPoolExecutor
from copy import deepcopy

import mosaik_api_v3
import numpy as np
import pandas as pd
import pytest
from controlled_nets import play, substation
from support import cli, unwarned
from worlds import HOMES, OURS, THEIRS, children, record, world

import tcl_cosim
from tcl_cosim import InputError

QUARTERS = [0.2, 0.25, 0.3, 0.5]
EVENING = {"source": "cigre-mv", "load_profile": {"daily": QUARTERS}}
NOON = {"start_date": "2024-07-15 12:00:00"}
TOKYO = {"timezone": "Asia/Tokyo"}


def wired(w, tcl=None, grid=None, **source):
    homes = w.start("TCL", **tcl or {}).Ensemble(**HOMES, buses=[1], policy="none")
    net = w.start("Grid", **grid or {}).Grid(**source or {"network_function": "case33bw"})
    tcl_cosim.connect(w, homes, net)
    return homes, net


@pytest.mark.parametrize(
    ("tick_s", "tcl", "grid", "grid_step_s"),
    [
        (1, {}, {}, 300),
        (60, {}, {}, 300),
        (1, {"step_size": 600}, {}, 600),
        (60, {"step_size": 30}, {}, 900),
        (1, {}, {"step_size": 150}, 150),
        (1, {}, {"step_size": None}, 300),
    ],
)
def test_the_grid_gets_all_of_the_energy(tick_s, tcl, grid, grid_step_s):
    with world(time_resolution=tick_s) as w:
        homes, net = wired(w, tcl, grid)
        bus = children(net)["Bus-1"]
        table = record(w, [(homes, ["P[MW]"]), (bus, ["P[MW]"])], 3600 // tick_s)
    assert (tick_s * table.index).tolist() == list(range(0, 3600, grid_step_s))
    assert (table[bus.eid] - 0.1).to_numpy() == pytest.approx(table[homes.eid].to_numpy())


def test_the_grid_steps_whenever_one_of_several_simulators_does():
    with world() as w:
        _, net = wired(w, {"step_size": 900})
        tcl_cosim.connect(w, w.start("TCL", step_size=600).Ensemble(**HOMES, buses=[5]), net)
        assert record(w, [(net, ["converged"])], 1200).index.tolist() == [0, 300, 600, 900]


def test_a_recorded_grid_takes_even_long_steps_from_its_ensembles():
    with world() as w, unwarned():
        homes = w.start("TCL", step_size=3600, **NOON).Ensemble(**HOMES, buses=[1], policy="none")
        grid = w.start("Grid").Grid(feeder=EVENING)
        tcl_cosim.connect(w, homes, grid, w.start("Recorder").Results(out="out"))
        w.run(until=7200, print_progress=False)
    assert tcl_cosim.load_results("out").timeseries.time.dt.hour.tolist() == [12, 13]


def test_a_grid_on_its_own_steps_every_quarter_of_an_hour_whatever_a_tick_lasts():
    with world(time_resolution=60) as w:
        grid = w.start("Grid").Grid(network_function="case33bw")
        assert record(w, [(grid, ["converged"])], 45).index.tolist() == [0, 15, 30]


@pytest.mark.parametrize(("kind", "grid"), [(OURS, {"step_size": 900}), (THEIRS, {})])
@pytest.mark.smoke
def test_a_grid_that_would_miss_steps_is_refused_with_both_remedies(kind, grid):
    remedies = "grid with step_size=300, or the ensemble's simulator with step_size=900"
    with world(kind) as w, pytest.raises(InputError, match=f"every 15 min.*5 min.*{remedies}"):
        wired(w, grid=grid)


def first_load_mw(tcl, grid, feeder=EVENING, **options):
    with world(**options) as w:
        load = children(wired(w, tcl, grid, feeder=feeder)[1])["Load-0"]
        return record(w, [(load, ["P[MW]"])], 300).iloc[0, 0]


@pytest.mark.parametrize(
    ("tcl", "grid"),
    [(NOON, {}), (NOON, NOON), (NOON | TOKYO, {}), (NOON | TOKYO, NOON), (NOON | TOKYO, TOKYO)],
)
def test_a_feeder_plays_the_hour_at_which_the_ensembles_start(tcl, grid):
    assert first_load_mw(tcl, grid) == pytest.approx(14.994 * QUARTERS[2])


@pytest.mark.slow
@pytest.mark.smoke
def test_a_grid_in_another_process_takes_their_time_too():
    assert first_load_mw(NOON, {}, served=True) == pytest.approx(14.994 * QUARTERS[2])


def test_a_feeders_profile_need_cover_only_the_ensembles_days():
    times = pd.date_range("2023-01-10", periods=24, freq="h", name="time")
    pd.Series(0.3 + np.arange(24) / 100, times, name="factor").to_csv("load.csv")
    feeder = {"source": "cigre-mv", "load_profile": {"file": "load.csv"}}
    found = first_load_mw({"start_date": "2023-01-10 05:00"}, {}, feeder)
    assert found == pytest.approx(14.994 * 0.35, rel=0.02)


@pytest.mark.parametrize(
    ("tcl", "grid"), [({}, NOON), (NOON | {"timezone": "UTC"}, NOON | TOKYO), (TOKYO, NOON)]
)
def test_a_grid_that_was_given_another_start_is_refused(tcl, grid):
    with world() as w, pytest.raises(InputError, match="the same start_date and timezone"):
        wired(w, tcl, grid)


@pytest.mark.parametrize("kind", [OURS, THEIRS])
def test_ensembles_that_start_at_different_times_cannot_share_a_grid(kind):
    with world(kind) as w:
        _, net = wired(w, NOON, {"step_size": 300})
        with pytest.raises(InputError, match=r"12:00:00, and .* at 2024-07-15 00:00:00"):
            tcl_cosim.connect(w, w.start("TCL").Ensemble(**HOMES, buses=[5]), net)


def test_a_controllers_stamped_data_plays_from_the_ensembles_start():
    def source_pu(start_date):
        net, stamps = substation(), pd.date_range("2016-03-01", periods=3, freq="h")
        play(net, "ext_grid", "vm_pu", 0, [1.01, 1.02, 1.03], stamps)
        with world() as w:
            homes = w.start("TCL", start_date=start_date).Ensemble(
                **HOMES, buses=net.bus.index[:1].tolist()
            )
            tcl_cosim.connect(w, homes, grid := w.start("Grid").Grid(net=net))
            return record(w, [(grid.children[0], ["Vm[pu]"])], 300).iloc[0, 0]

    assert source_pu("2016-03-01 01:00") == pytest.approx(1.02)
    with pytest.raises(InputError, match=r"runs from 2016-03-01.*simulators' start_date"):
        source_pu("2024-07-15")


def test_connect_does_not_stretch_a_controllers_rows_to_a_step_of_its_own():
    def source_pu(**step):
        play(net := substation(), "ext_grid", "vm_pu", 0, [1.01, 1.02])
        with world() as w:
            homes = w.start("TCL", step_size=300).Ensemble(**HOMES, buses=[2])
            tcl_cosim.connect(w, homes, grid := w.start("Grid", **step).Grid(net=net))
            return record(w, [(grid.children[0], ["Vm[pu]"])], 600).iloc[:, 0].tolist()

    assert source_pu(step_size=300) == pytest.approx([1.01, 1.02])
    with pytest.raises(InputError, match=r"no time stamps.*step_size of a row"):
        source_pu()


@pytest.mark.slow
@pytest.mark.simbench
def test_simbench_plays_the_day_of_start_date_or_is_refused(monkeypatch):
    simbench = pytest.importorskip("simbench")
    code, july = "1-LV-rural1--0-sw", {"start_date": "2016-07-15 14:00:00"}
    net = simbench.get_simbench_net(code)
    monkeypatch.setattr(
        simbench, "get_simbench_net", lambda code: deepcopy(net)
    )  # it takes seconds
    row = net.profiles["renewables"].set_index("time").loc["15.07.2016 14:00"]
    solar_mw = net.sgen.p_mw[0] * row[net.sgen.profile[0]]
    assert solar_mw > 0.005
    with world() as w:
        grids = w.start("Grid", **july).Grid(simbench=code), wired(w, july, simbench=code)[1]
        output = w.start("Output")
        log = output.Dict()
        for grid in grids:
            w.connect(children(grid)["StaticGen-0"], log, "P[MW]")
        w.run(until=300, print_progress=False)
        assert list(output.get_dict(log.eid)[0]["P[MW]"].values()) == pytest.approx([solar_mw] * 2)
    with world(THEIRS) as w, pytest.raises(InputError, match="from 1 January"):
        wired(w, july, {"step_size": 300}, simbench=code)


@pytest.mark.parametrize("cache", [True, False])
@pytest.mark.parametrize("late", ["TCL-0", "Grid-0", "Recorder-0"])
@pytest.mark.filterwarnings("ignore:.*did not produce output")
def test_a_late_first_step_is_refused(late, cache):
    with world(cache=cache) as w, unwarned():
        homes = w.start("TCL").Ensemble(**HOMES, buses=[1], policy="none")
        grid = w.start("Grid").Grid(feeder="cigre-mv")
        tcl_cosim.connect(w, homes, grid, w.start("Recorder").Results(out="out"))
        w.set_initial_event(late, 600)
        with pytest.raises(InputError, match=f"no set_initial_event for (the )?{late[:-2]}"):
            w.run(until=1200, print_progress=False)


def test_a_fleet_on_its_own_can_neither_start_late_nor_skip_a_step():
    with world() as w:
        w.set_initial_event(w.start("TCL").Ensemble(**HOMES, policy="none").sid, 7200)
        with pytest.raises(InputError, match=r"at tick 7200.*a later start_date"):
            w.run(until=8100, print_progress=False)
    simulator = tcl_cosim.Simulator()
    simulator.init("TCL")
    simulator.create(1, "Ensemble", **HOMES, policy="none")
    simulator.step(0, {}, 3600)
    with pytest.raises(InputError, match="at tick 900, and is due at tick 300"):
        simulator.step(900, {}, 3600)


class WattGrid(mosaik_api_v3.Simulator):
    def __init__(self):
        models = {
            "Grid": {"public": True, "params": [], "attrs": []},
            "Bus": {"public": False, "params": [], "attrs": ["P"]},
        }
        super().__init__({"type": "time-based", "models": models})

    def create(self, num, model):
        return [{"eid": "Grid", "type": "Grid", "children": [{"eid": "Bus-2", "type": "Bus"}]}]

    def step(self, time, inputs, max_advance):
        return time + 1

    def get_data(self, outputs):
        return {}


def test_a_grid_that_connect_does_not_know_is_named():
    with world(f"{__name__}:WattGrid") as w:
        homes, grid = w.start("TCL").Ensemble(**HOMES, buses=[2]), w.start("Grid").Grid()
        with pytest.raises(tcl_cosim.InputError, match=r"Grid-0\.Grid is neither.*transform"):
            tcl_cosim.connect(w, homes, grid)


def test_serve_names_a_mosaik_that_is_too_old():
    """mosaik 2's first message is `init`, with no `time_resolution`."""
    with socket.create_server(("127.0.0.1", 0)) as server, ThreadPoolExecutor(1) as thread:

        def greet():
            with server.accept()[0] as connection:
                message = json.dumps([0, 0, ["init", ["TCL-0"], {}]]).encode()
                connection.sendall(len(message).to_bytes(4, "big") + message)
                connection.recv(1)

        thread.submit(greet)
        outcome = cli("serve", "ensemble", f"127.0.0.1:{server.getsockname()[1]}")
    assert outcome.status == 1
    assert "runs on mosaik 2, which is too old" in outcome.err
