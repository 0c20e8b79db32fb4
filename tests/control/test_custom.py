"""Controllers that users write."""

import numpy as np
import pandas as pd
import pytest
from controlled_nets import substation
from support import DATA, SMALL_TOML, cli, homes, run, small, unwarned, write
from worlds import THEIRS, ensemble_outputs, recorded

import tcl_cosim
from tcl_cosim import Command, Controller, InputError, RunError, Scenario
from tcl_cosim.control import catalogue

FINE = {"time.step_minutes": 5}
PLUGIN = """
import tcl_cosim

@tcl_cosim.register_policy
class Evening(tcl_cosim.Controller):
    kind = "evening"
    offset_c: float = 2.0

    def act(self, seen):
        self.calls = getattr(self, "calls", 0) + 1
        if self.offset_c > 5:
            return [][self.calls]
        return tcl_cosim.Command(setpoint_offset_c=self.offset_c * (self.calls > 24))
"""


@pytest.fixture(autouse=True)
def _none_registered(monkeypatch):
    monkeypatch.setattr(catalogue, "_registered", {})


def register(function):
    @tcl_cosim.register_policy
    class Mine(Controller):
        kind = "mine"

        def act(self, seen):
            return function(seen)


def under(function, values=None):
    register(function)
    return run(small(FINE | {"policy": [{"kind": "mine"}]} | (values or {})))


def watched(names, values=None):
    """The run, and what was seen at each decision."""
    log = []
    results = under(lambda seen: log.append([getattr(seen, n) for n in names]) or Command(), values)
    return results, map(np.array, zip(*log, strict=True))


@pytest.mark.parametrize(
    "values", [{}, homes(offline_share=0.2, override_rate=1, min_on_minutes=15, house="detached")]
)
def test_a_setback_of_ones_own_is_the_built_in_one(values):
    register(lambda seen: Command(setpoint_offset_c=2.0 * (17 <= seen.time.hour < 19)))
    policies = [{"kind": "mine"}, {"kind": "setback", "start": "17:00", "hours": 2}]
    results = run(small(values | {"policy": policies, "control.stagger_minutes": 30}), "out")
    p_mw = results.timeseries.pivot(index="time", columns="policy", values="p_mw")
    assert p_mw.mine.equals(p_mw.setback)
    assert results.summary.saving_pct[0] > 5
    assert " nan" not in (results.folder / "report.html").read_text("utf-8").partition("<script")[0]
    assert run(Scenario.from_dict(results.metadata["scenario"])).summary.equals(results.summary)


def test_it_sees_the_homes_as_the_results_have_them():
    names = "time", "t_indoor_c", "setpoint_c", "running", "rated_kw", "bus", "price_per_mwh"
    results, (time, t_indoor_c, setpoint_c, running, rated_kw, bus, price) = watched(names)
    steps = results.timeseries
    assert time.tolist() == steps.time.tolist()
    assert price == pytest.approx(steps.price_per_mwh)
    assert (setpoint_c == 22.5).all()
    assert (t_indoor_c[1:] + t_indoor_c[:-1]).mean(axis=1) / 2 == pytest.approx(
        steps.t_indoor_mean_c[:-1]
    )
    first = results.buses[results.buses.time == time[0]].set_index("bus").tcl_p_mw
    drawn_mw = pd.Series(running[1] * rated_kw[1] / 1000).groupby(bus[1]).sum()
    assert drawn_mw.to_numpy() == pytest.approx(first[drawn_mw.index], abs=1e-6)


@pytest.mark.parametrize("feeder", ["balanced", "taps", "phases", "opendss"])
def test_it_sees_the_last_power_flow(feeder):
    import pandapower as pp

    net = substation()
    pp.control.DiscreteTapControl(net, net.trafo.index[0], 0.995, 1.015)
    pp.to_json(net, "taps.json")
    grids = {
        "balanced": {"source": "cigre-mv", "load_scale": 0.4, "phases": 1},
        "taps": {"source": "taps.json", "phases": 1},
        "phases": {"source": "kerber-suburb", "phases": 3},
        "opendss": {"source": str(DATA / "release-2" / "inputs" / "village.dss")},
    }
    grid = grids[feeder] | {"load_profile": {"daily": np.linspace(0.2, 1.2, 96).tolist()}}
    values = {"grid": grid, "time.hours": 1} | homes(units=30, phase="b")
    results, (vm_pu, bus, import_mw) = watched(["vm_pu", "bus", "import_mw"], values)
    assert import_mw[1:] == pytest.approx(results.timeseries.import_mw[:-1], rel=1e-5)
    assert import_mw[0] == pytest.approx(import_mw[1], rel=0.3)
    if feeder == "opendss":  # a home is on its house's phase, or on all three
        table = results.phases.groupby(["time", "bus"], observed=True).vm_pu
        low, high = (own.unstack()[bus[0]].to_numpy()[:-1] for own in (table.min(), table.max()))
        assert ((low - 1e-5 <= vm_pu[1:]) & (vm_pu[1:] <= high + 1e-5)).all()
        return
    table = results.phases.query("phase == 'b'") if feeder == "phases" else results.buses
    solved = table.pivot(index="time", columns="bus", values="vm_pu")[bus[0]].to_numpy()
    assert vm_pu[1:] == pytest.approx(solved[:-1], abs=1e-6)


def test_its_forecast_has_the_scenarios_errors_and_no_later_truth():
    told = []
    weather = {"daily": [30] * 17 + [40] * 7, "forecast": 30}
    under(lambda seen: told.append(seen.forecast(3)) or Command(), {"weather": weather})
    assert told[0].index[[0, -1]].strftime("%H:%M").tolist() == ["15:00", "17:55"]
    assert (told[0].t_amb_c == 30).all()
    assert told[0].price_per_mwh.tolist() == [40] * 24 + [200] * 12
    assert told[30].t_amb_c.iloc[0] == pytest.approx(40)


def test_a_command_is_copied_so_that_late_homes_get_what_was_sent():
    shared, stagger = np.zeros(200), {"control.stagger_minutes": 60}

    def reusing(seen):
        shared[:] = 2.0 * (seen.time.hour == 16)
        return Command(setpoint_offset_c=shared)

    fresh = under(lambda seen: Command(setpoint_offset_c=2 * (seen.time.hour == 16)), stagger)
    assert under(reusing, stagger).timeseries.p_mw.equals(fresh.timeseries.p_mw)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        (None, "got None"),
        (Command(setpoint_offset_c=[1, 2]), r"shape \(2,\).*each of the 200 homes"),
        (Command(setpoint_offset_c=24), "not the setpoint itself"),
        (Command(setpoint_offset_c=np.nan), "not NaN"),
        (Command(force_off=np.arange(200)), "Give True or False"),
        (Command(force_on=True, force_off=np.arange(200) == 7), "home 7 is forced both"),
        (Command(p_target_mw=[1, 2]), "Give one number"),
        (Command(p_target_mw=-1), "from 0 up"),
    ],
)
def test_a_wrong_command_names_the_controller_and_the_time(command, message):
    place = "controller 'mine' of 'homes', at 2024-07-15 16:00: "
    with pytest.raises(InputError, match=f"{place}.*{message}"):
        under(lambda seen: command if seen.time.hour == 16 else Command())


def test_an_exception_in_act_names_its_line_and_shows_no_traceback():
    with pytest.raises(
        RunError, match=r"15:00: act raised ZeroDivisionError.*test_custom.py, line"
    ):
        under(lambda seen: 1 / 0)
    scenario = write("s.toml", SMALL_TOML + '[[policy]]\nkind = "evening"\noffset_c = 9')
    outcome = cli("run", scenario, "--plugin", write("mine.py", PLUGIN), "--quiet")
    assert outcome.status == 1
    assert "mine.py, line 12" in " ".join(outcome.err.split())
    assert "Traceback" not in outcome.err


def test_an_observation_that_is_kept_still_shows_its_own_time():
    def read(seen):
        names = "time", "t_indoor_c", "setpoint_c", "heating", "running", "vm_pu", "import_mw"
        return {name: getattr(seen, name) for name in names} | {"": seen.forecast(1).to_numpy()}

    at_once, kept = [], []
    under(lambda seen: at_once.append(read(seen)) or Command(setpoint_offset_c=1))
    under(lambda seen: kept.append(seen) or Command(setpoint_offset_c=1))
    assert len({values["import_mw"] for values in at_once}) > 2
    np.testing.assert_equal([read(seen) for seen in kept], at_once)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (homes(model="aggregate"), 'Set model = "thermal"'),
        ({"policy": [{"kind": "mine", "grid_aware": True}]}, "cannot have grid_aware"),
        ({"policy": [{"kind": "mine", "target_deviation_c": 1}]}, "has no strength"),
    ],
)
def test_what_it_cannot_do_is_refused(values, message):
    with pytest.raises(InputError, match=message):
        under(lambda seen: Command(), values)


def test_one_with_no_act_is_refused():
    class Idle(Controller):
        kind = "idle"

    with pytest.raises(InputError, match="no method act"):
        tcl_cosim.register_policy(Idle)


def test_its_options_may_have_the_names_of_controls_keys():
    @tcl_cosim.register_policy
    class Discounting(Controller):
        kind = "discounting"
        gamma: float = 0.0

        def act(self, seen):
            return Command(force_off=self.gamma > 0.5)

    values = {"policy": [{"kind": "discounting", "gamma": 0.9}], "control.target_deviation_c": 1}
    assert run(small(values)).summary.energy_mwh[0] == 0


@pytest.mark.slow
def test_each_run_and_ensemble_of_a_sweep_has_a_state_of_its_own():
    exec(PLUGIN, {})
    ensembles = [{"name": name, "units": 100, "warmup_hours": 2} for name in "ab"]
    setback = {"kind": "setback", "start": "17:00", "hours": 2}
    values = {
        "ensemble": ensembles,
        "policy": [{"kind": "evening"}, setback],
        "sweep": {"seeds": 2},
    }
    with unwarned():
        runs = tcl_cosim.sweep(small(values), workers=1).runs
    costs = runs.pivot(index="seed", columns="policy", values="energy_cost")
    assert costs.evening.equals(costs.setback)


@pytest.mark.slow
@pytest.mark.parametrize("grid", ["tcl_cosim:GridSimulator", THEIRS])
def test_in_a_world_it_sees_other_simulators_load(grid):
    seen_mw = []
    register(lambda seen: seen_mw.append(seen.import_mw) or Command(force_off=seen.vm_pu < 0.97))

    def depot(world, feeder):
        source = world.start("Input", step_size=300).Constant(constant=0.5)
        bus = next(child for child in feeder.children if child.eid == "Bus-5")
        world.connect(source, bus, ("value", "P_load[MW]"))

    scenario = small(FINE | {"policy": [{"kind": "mine"}], "time.hours": 1})
    steps = recorded(scenario, grid=grid, more=depot).timeseries
    assert steps.other_load_mw.to_numpy() == pytest.approx(0.5, abs=1e-4)
    assert seen_mw[1:] == pytest.approx(steps.import_mw[:-1].tolist(), abs=1e-4)


def test_with_no_feeder_it_is_told_that_there_is_no_power_flow():
    register(lambda seen: Command(force_off=seen.vm_pu < 0.9))
    with pytest.raises(Exception, match="Give the Ensemble a feeder"):
        ensemble_outputs(policy="mine")
