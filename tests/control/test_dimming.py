"""A limit on each home's unit: as a command, as a programme, and from another simulator."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import COLD, homes, run, started, surveyed, unwarned, warned
from worlds import ensemble_outputs, record, world

import tcl_cosim
from tcl_cosim import Command, InputError
from tcl_cosim.control.custom.strategy import checked_command

AUTO = {"house": "detached", "mode": "auto", "backup_kw": 8}
HOUSES = [
    {"house": "detached-heat-pump"},
    {"house": "detached-heat-pump", "speeds": "variable"},
    {"house": "european-heat-pump"},
    AUTO,
    AUTO | {"speeds": "variable"},
]


def cold(policies, values=None, **keys):
    return surveyed(COLD | {"sun": 0, "policy": policies} | homes(**keys) | (values or {}))


def drawn_kw(dispatcher, command):
    """Each home's power in one step, which is one interval."""
    ensemble = dispatcher.ensembles[0]
    ensemble.by_house = True
    checked = checked_command(command, ensemble.homes.units)
    return 1000 * dispatcher.step({0: checked})[0]["house_p_mw"]


def fleet_of(house, t_amb_c=-9, **keys):
    values = {"time.step_minutes": 5, "weather.value": t_amb_c}
    return started(cold([{"kind": "external"}], values, units=40, **house, **keys), 0)


@pytest.mark.slow
@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.sampled_from(HOUSES), st.sampled_from([-22, -9, 3]), st.integers(0, 2**16))
def test_no_home_passes_its_limit_whatever_else_it_is_told(house, t_amb_c, seed):
    rng = np.random.default_rng(seed)
    fleet = fleet_of(house, t_amb_c, min_on_minutes=20, override_rate=50)
    for _ in range(24):
        most_kw = np.where(rng.random(40) < 0.2, np.inf, rng.uniform(0, 8, 40))
        command = Command(
            unit_max_kw=most_kw,
            force_on=rng.random(40) < 0.3,
            setpoint_offset_c=rng.uniform(-3, 5),
            p_target_mw=rng.choice([None, 1.0]),
        )
        p_kw = drawn_kw(fleet, command)
        assert (p_kw <= most_kw + 1e-9).all()
    assert p_kw.any()


def test_a_unit_of_one_speed_gives_up_its_backup_heat_and_then_rests():
    def called(most_kw):
        fleet = fleet_of(HOUSES[0], parameter_spread=0, backup_delay_minutes=0, setback_share=0)
        return drawn_kw(fleet, Command(setpoint_offset_c=8, unit_max_kw=most_kw))

    with_backup_kw = called(np.inf)[0]
    compressor_kw = called(with_backup_kw - 0.01)[0]
    backup_kw = fleet_of(HOUSES[0]).ensembles[0].setup.device.backup_kw
    assert compressor_kw == pytest.approx(with_backup_kw - backup_kw)
    assert called(compressor_kw + 0.01) == pytest.approx(compressor_kw)
    assert not called(compressor_kw - 0.01).any()


def test_a_variable_unit_slows_to_its_limit_and_rests_below_its_least_speed():
    for most_kw, expected_kw in ((1.5, 1.5), (0.05, 0)):
        fleet = fleet_of(HOUSES[2], parameter_spread=0)
        p_kw = drawn_kw(fleet, Command(setpoint_offset_c=8, unit_max_kw=most_kw))
        assert p_kw == pytest.approx(expected_kw)


def test_a_limit_that_no_unit_reaches_changes_nothing():
    for house in HOUSES[::2]:
        free, limited = fleet_of(house), fleet_of(house)
        for _ in range(12):
            p_kw = drawn_kw(limited, Command(unit_max_kw=500))
            assert p_kw.tolist() == drawn_kw(free, Command()).tolist()


def test_dimming_by_the_clock_holds_in_its_event_and_spares_offline_units():
    policy = {"kind": "dimming", "start": "01:00", "hours": 2, "unit_max_kw": 0}
    p_mw = run(cold([policy], override_rate=100)).timeseries.p_mw.to_numpy()
    assert (p_mw[4:12] == 0).all()
    assert p_mw[:4].min() > 0.1
    assert p_mw[12] > 2 * p_mw[3]  # all recover at once, with backup heat
    offline_mw = run(cold([policy], offline_share=0.5)).timeseries.p_mw.to_numpy()
    assert offline_mw[4:12].mean() == pytest.approx(p_mw[:4].mean() / 2, rel=0.2)


def test_dimming_by_the_loading_follows_each_step_that_was_above():
    values = {"grid.load_scale": 0.4, "grid.watch": ["line:0"], "time.hours": 8}
    usual = run(cold([{"kind": "none"}], values)).timeseries.watched_loading_pct
    above_pct = float(usual.quantile(0.8))
    policy = {"kind": "dimming", "above_pct": above_pct, "hours": 0.5, "unit_max_kw": 0}
    results = run(cold([policy], values))
    steps = results.timeseries
    above = (steps.watched_loading_pct > above_pct).to_numpy()
    dimmed = np.convolve(above, [0, 1, 1])[: len(above)] > 0
    assert ((steps.p_mw == 0) == dimmed).iloc[1:].all()
    assert results.summary.events[0] == np.count_nonzero(np.diff(1 * (steps.p_mw == 0)) > 0) > 1


def test_dimming_that_is_never_called_says_why():
    results = run(cold([{"kind": "dimming", "above_pct": 500}]))
    assert results.summary.events[0] == 0
    assert warned(results, "never passed above_pct")


@pytest.mark.parametrize(
    ("keys", "values", "text"),
    [
        ({"above_pct": 90, "start": "16:00"}, {}, "above_pct and start"),
        ({"above_pct": 90}, {"grid.watch": ["bus:3"]}, "above_pct goes by the watched loading"),
        ({"grid_aware": True}, {}, "makes no plan"),
    ],
)
def test_dimming_refuses_what_it_cannot_do(keys, values, text):
    with pytest.raises(InputError, match=text):
        run(cold([{"kind": "dimming"} | keys], values))


def test_a_limit_must_be_a_power():
    for most_kw in (-1, np.nan):
        with pytest.raises(InputError, match="unit_max_kw must be 0 or more"):
            checked_command(Command(unit_max_kw=most_kw), 3)


def test_another_simulator_dims_and_releases_an_ensemble():
    inputs = {"P_unit_max[kW]": lambda hour: 1.0 if 1 <= hour < 2 else np.nan}
    p_mw = ensemble_outputs(inputs, hours=3, policy="external")["P[MW]"]
    assert ((p_mw == 0) == ((p_mw.index >= 1) & (p_mw.index < 2))).all()


def test_another_simulator_dims_one_house():
    with world() as w, unwarned():
        keys = {"house": "european-heat-pump", "weather": -9, "sun": 0, "price": 40}
        units = w.start("TCL").Ensemble(units=3, policy="external", house_entities=True, **keys)
        houses = [child for child in units.children if child.type == "House"]
        limit = w.start("Input", step_size=300).Constant(constant=1.2)
        w.connect(limit, houses[0], ("value", "P_unit_max[kW]"))
        most_kw = 1000 * record(w, [(house, ["P[MW]"]) for house in houses], 7200).max()
    assert most_kw.iloc[0] == pytest.approx(1.2)
    assert most_kw.iloc[1:].min() > 1.3


def test_a_controller_sees_the_watched_loadings_and_the_locked_homes():
    values = {"grid.watch": ["Line 1-2", "trafo:0"], "time.step_minutes": 5}
    with unwarned():
        simulation = tcl_cosim.Simulation(cold([], values, min_on_minutes=15, min_off_minutes=0))
    was_running = simulation.observe().running
    row = simulation.step(Command(force_on=np.ones(200, dtype=bool)))
    seen = simulation.observe()
    assert list(seen.loading_pct) == ["Line 1-2", "Trafo 0-1"]
    assert max(seen.loading_pct.values()) == row["watched_loading_pct"]
    assert seen.locked[~was_running].all()
    simulation.step(Command(force_off=np.ones(200, dtype=bool)))
    assert (simulation.observe().running == seen.locked).all()
