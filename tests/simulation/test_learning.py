"""A `FleetEnv` is a sound Gymnasium environment, and its episodes are what `run` gives."""

import subprocess
import sys
import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest
from dss_feeders import study as on_opendss
from hypothesis import given, settings
from hypothesis import strategies as st
from support import COLD, PEAK_PRICE, homes, run, small, surveyed, unwarned

import tcl_cosim
from tcl_cosim import Command, InputError, RunError
from tcl_cosim.control import catalogue

gymnasium = pytest.importorskip("gymnasium")
COSTS = ["energy_cost", "comfort_cost", "limit_cost", "postponed_cost", "recovery_cost"]
SHORT = {"time.start": "2024-07-15T16:00:00", "time.hours": 2}
THREE = [
    {"name": "east", "units": 40, "warmup_hours": 1, "decision_minutes": 3, "min_on_minutes": 9},
    {"name": "idle", "units": 20, "warmup_hours": 1, "enrolled_share": 0},
    {"name": "west", "units": 60, "warmup_hours": 1, "enrolled_share": 0.5, "mode": "auto"},
]
TANKS = {"name": "tanks", "device": "water-heater", "units": 300, "warmup_hours": 2}
STUDIES = {
    "overloaded": lambda: surveyed(SHORT | {"grid.load_scale": 0.62} | homes(units=1000)),
    "several ensembles": lambda: surveyed(SHORT | {"ensemble": THREE}),
    "heat pumps, staggered": lambda: surveyed(SHORT | COLD | {"control.stagger_minutes": 20}),
    "three phases": lambda: small(
        SHORT
        | {"grid": {"source": "kerber-suburb", "phases": 3}}
        | homes(units=60, const_z_p_percent=40)
    ),
    "rooms and tanks": lambda: surveyed(SHORT | {"ensemble": [THREE[0], TANKS]}),
    "an outage": lambda: surveyed(
        SHORT | {"grid.outages": {"element": "Line 1-2", "start": "2024-07-15 16:30", "hours": 0.5}}
    ),
    "OpenDSS": on_opendss,
    "uncertain": lambda: small(
        SHORT | {"weather.error_sd": 1.5, "price.error_sd": 20} | homes(override_rate=1)
    ),
    "metered": lambda: small(
        SHORT | {"grid.load_profile": {"value": 40, "unit": "MW"}} | homes(already_in_load=True)
    ),
}


@pytest.fixture(autouse=True)
def _own_catalogue(monkeypatch):
    monkeypatch.setattr(catalogue, "_registered", {})


def env_of(scenario, **options):
    with unwarned():
        return tcl_cosim.FleetEnv(scenario, **options)


def episode(env, policy, **reset):
    """A row for each step: its `info`, its reward, and what the agent saw before it."""
    (seen, _), rows, ended = env.reset(**reset), [], False
    while not ended:
        after, reward, _, ended, info = env.step(policy(seen))
        rows.append(info | {"reward": reward, "seen": seen})
        seen = after
    return pd.DataFrame(rows)


def held(*actions):
    """A policy that takes these actions in turn, and then the last for ever."""
    left = list(actions)
    return lambda seen: [left.pop(0) if left[1:] else left[0]]


def some_policy(env, log=None):
    """It depends on all that it sees."""
    shape = env.action_space.shape + env.observation_space.shape
    weights = np.random.default_rng(0).normal(size=shape)

    def policy(seen):
        (log if log is not None else []).append(seen)
        return np.sin(weights @ seen)

    return policy


def four_days(values=None):
    """Each day is warmer than the last, and the clocks go back on the third."""
    hours = pd.date_range("2024-10-24", "2024-10-30", freq="h", tz="Europe/Berlin")
    time = {"start": "2024-10-25T00:00:00", "hours": 97, "step_minutes": 60}
    weather = {"file": pd.Series(np.linspace(26, 38, len(hours)), hours)}
    keys = {"time": time | {"timezone": "Europe/Berlin"}, "weather": weather, "sun": {"value": 200}}
    fleet = homes(house="detached", units=40, decision_minutes=20, override_rate=0)
    return surveyed(keys | fleet | (values or {}))


@pytest.mark.parametrize(
    "make",
    [
        lambda: env_of(small(SHORT)),
        lambda: env_of(four_days({"time.hours": 30}), episode_hours=2),
        lambda: env_of(small(SHORT), observe=lambda seen: [seen.t_amb_c, seen.import_mw]),
    ],
    ids=["whole", "by day", "own observation"],
)
def test_gymnasiums_checker_has_nothing_to_say(make):
    from gymnasium.utils.env_checker import check_env

    with warnings.catch_warnings(action="error"), unwarned():
        check_env(make())


@pytest.mark.slow
@pytest.mark.parametrize("name", STUDIES)
def test_an_agent_in_a_run_sees_and_does_what_it_did_in_the_episode(name):
    env, log = env_of(scenario := STUDIES[name](), comfort_weight=0.07), []
    steps = episode(env, some_policy(env), seed=5)
    env.controller(some_policy(env, log))
    results = run(scenario, policies=["agent"], seed=5)

    assert any(np.array_equal(log[k : k + len(steps)], [*steps.seen]) for k in (0, len(steps)))
    assert np.abs([*steps.seen]).max() < 10
    for column in ("p_mw", "import_mw", "vm_min_pu", "price_per_mwh", "within_limits"):
        np.testing.assert_allclose(steps[column], results.timeseries[column], rtol=1e-9)
    assert name not in ("overloaded", "an outage") or 0 < steps.within_limits.mean() < 1
    (summary,), enrolled = results.summary.itertuples(), results.ensemble_summary.enrolled.sum()
    assert steps.energy_cost.sum() == pytest.approx(summary.energy_cost)
    squares = enrolled * scenario.time.hours * summary.deviation_rms_c**2
    assert "tanks" in name or steps.comfort_cost.sum() == pytest.approx(0.07 * squares)
    idle = episode(env, lambda seen: np.zeros(env.action_space.shape), seed=5)
    postponed = steps.postponed_cost.sum() - idle.postponed_cost.sum()
    assert name == "uncertain" or postponed == pytest.approx(summary.postponed_cost)


@pytest.mark.slow
def test_a_drawn_day_is_that_day_of_a_run_with_no_control_before_it():
    env = env_of(scenario := four_days(), episode_hours=24)
    starts = {env.reset(seed=seed)[1]["start"] for seed in range(20)}
    assert starts == {f"2024-10-{day}T00:00:00+0{1 + (day < 28)}:00" for day in range(25, 29)}

    steps = episode(env, some_policy(env), options={"day": "2024-10-28"})
    env.controller(some_policy(env))
    called = scenario.replace({"control.event_days": ["2024-10-28"]})
    p_mw = run(called, policies=["agent"]).timeseries.p_mw
    np.testing.assert_allclose(steps.p_mw, p_mw[-24:], rtol=1e-9)

    on_events = env_of(called, episode_hours=24)
    assert {on_events.reset(seed=seed)[1]["start"][:10] for seed in range(5)} == {"2024-10-28"}
    whole = env_of(called)
    np.testing.assert_allclose(episode(whole, some_policy(env), seed=1).p_mw, p_mw, rtol=1e-9)


@pytest.mark.slow
def test_a_drawn_day_on_an_opendss_feeder_begins_with_the_taps_that_it_had():
    keys = {"time.start": "2024-07-15T22:00:00", "time.hours": 26, "time.step_minutes": 120}
    swing = {"grid.load_profile": {"daily": [1.0] * 20 + [1.8, 1.8, 1.0, 1.0]}}
    swing["price.value"] = 60
    scenario = on_opendss(keys | swing | homes(units=20, decision_minutes=30))
    make = partial(env_of, scenario, reward=lambda info, seen: seen.vm_pu.mean())
    whole_pu = episode(make(), held(0), seed=1).reward
    (drawn_pu,) = episode(make(episode_hours=2), held(0), options={"day": "2024-07-16"}).reward
    assert abs(whole_pu[12] - whole_pu[0]) > 1e-3
    assert drawn_pu == pytest.approx(whole_pu[12], abs=1e-5)


def test_only_the_given_days_are_drawn():
    env = env_of(four_days(), days=pd.date_range("2024-10-25", periods=2))
    assert {env.reset(seed=seed)[1]["start"][8:10] for seed in range(12)} == {"25", "26"}
    with pytest.raises(InputError, match="no episode begins on 2024-10-27"):
        env.reset(options={"day": "2024-10-27"})


def test_a_seed_settles_its_episode_and_those_that_follow():
    env, found = env_of(small(SHORT)), []
    for seed in (3, 4, 3):
        found.append([episode(env, held(0.5), seed=s).reward.sum() for s in (seed, None, None)])
    assert found[0] == found[2]
    assert len({*found[0], *found[1]}) == 6


def test_the_default_observation_is_what_the_manual_lists():
    scenario = surveyed(homes(house="detached", min_on_minutes=15) | {"sun.value": 0})
    env, simulation = env_of(scenario), tcl_cosim.Simulation(scenario)
    env.reset(seed=scenario.seed)
    for _ in range(6):  # to 16:30
        found, *_ = env.step([-0.5])
        row = simulation.step(Command(setpoint_offset_c=-1))
    seen, angle = simulation.observe(), 2 * np.pi * 16.5 / 24
    prices = np.array([40, 120, 200, 120, 40, 40, 40]) / np.mean(PEAK_PRICE) - 1
    above = (seen.t_indoor_c - seen.setpoint_c) / 2
    wanted = [np.sin(angle), np.cos(angle), 1.4, 0, *prices, row["watched_loading_pct"] / 100]
    wanted += [above.mean(), np.sqrt(np.mean(above**2)), seen.running.mean(), 0, seen.locked.mean()]
    assert seen.locked.any()
    np.testing.assert_allclose(found, [*wanted, (1 - seen.vm_pu.min()) / 0.05], atol=1e-6)


@pytest.mark.parametrize(("keys", "ease"), [({}, 1), (COLD, -1)], ids=["cooling", "heating"])
def test_easing_the_setpoint_as_the_episode_ends_earns_nothing(keys, ease):
    env = env_of(small(homes(house="detached") | keys | {"price.value": 60}))
    idle, eased = (episode(env, held(*[0] * 14, last), seed=1) for last in (0, ease))
    saved = idle.energy_cost.sum() - eased.energy_cost.sum()
    assert saved > 0.05 * idle.energy_cost.sum()
    assert eased.postponed_cost.sum() - idle.postponed_cost.sum() == pytest.approx(saved, rel=0.3)
    assert eased.reward.sum() < idle.reward.sum()


def test_tanks_cost_their_cold_water_and_the_heat_that_they_are_left_without():
    keys = {"ensemble": [TANKS], "price.value": 60, "time.start": "2024-01-15T05:00:00"}
    env = env_of(scenario := surveyed(keys))
    idle, eased = (episode(env, held(action), seed=1) for action in (0, -1))
    env.controller(held(-1))
    (summary,) = run(scenario, policies=["agent"]).summary.itertuples()
    # A quarter of a day's 200 litres goes in these hours, and a cold kWh costs 1.
    drawn_kwh = 300 * 0.278 * 200 * 4.183 / 3600 * (52 - 14)
    cold_kwh = summary.cold_draw_pct / 100 * drawn_kwh
    assert eased.comfort_cost.sum() == pytest.approx(cold_kwh, rel=0.15)
    saved = idle.energy_cost.sum() - eased.energy_cost.sum()
    assert eased.postponed_cost.sum() - idle.postponed_cost.sum() == pytest.approx(saved, rel=0.15)
    assert eased.reward.sum() < idle.reward.sum()


def test_a_rebound_that_overloads_the_feeder_after_the_episode_is_paid_for():
    scenario = small({"time.hours": 2, "price.value": 60, "grid.load_scale": 0.1})
    peak_mw = episode(env_of(scenario), held(0), seed=1).import_mw.max()
    env = env_of(scenario.replace({"grid.import_limit_mw": peak_mw + 0.15}), comfort_weight=1e-6)
    idle, eased = (episode(env, held(action), seed=1) for action in (0, 1))
    assert eased.within_limits.all()
    assert eased[COSTS[:4]].sum().sum() < idle[COSTS[:4]].sum().sum()
    assert eased.reward.sum() < idle.reward.sum()


def test_cooling_ahead_of_a_dear_price_pays_only_while_it_keeps_the_limits():
    scenario, gains = small({"grid.load_scale": 0.1}), []
    peak_mw = episode(env_of(scenario), held(0), seed=1).import_mw.max()
    for limit_mw in (100, peak_mw + 0.15):
        env = env_of(scenario.replace({"grid.import_limit_mw": limit_mw}))
        idle, cooled = (episode(env, held(*[0] * 6, a, a, 0), seed=1) for a in (0, -0.5))
        gains.append(cooled.reward.sum() - idle.reward.sum())
    assert gains[0] > 0 > gains[1]


def test_the_currency_changes_neither_the_reward_nor_the_observation():
    prices = ({"price.daily": [scale * price for price in PEAK_PRICE]} for scale in (1, 150))
    euro, yen = (episode(env_of(small(SHORT | keys)), held(-1, 1), seed=1) for keys in prices)
    np.testing.assert_allclose(yen.reward, euro.reward, rtol=1e-5)
    np.testing.assert_allclose([*yen.seen], [*euro.seen], atol=1e-6)


def test_a_failed_flow_costs_more_than_any_overload_and_can_still_be_observed():
    envs = [env_of(small({"time.hours": 0.25, "grid.load_scale": s})) for s in (1.0, 1.5, 6)]
    steps = pd.concat(episode(env, held(0), seed=1) for env in envs)
    assert steps.vm_min_pu.isna().tolist() == [False, False, True]
    assert (np.diff(steps.limit_cost, prepend=0) > 0).all()
    assert np.isfinite(steps.reward).all()
    assert steps.seen.iloc[-1] in envs[-1].observation_space


def test_any_actions_keep_the_spaces_and_the_reward_is_the_sum_of_the_costs():
    env = env_of(small(SHORT))

    @settings(max_examples=10)
    @given(st.lists(st.floats(allow_nan=False), min_size=8, max_size=8))
    def check(actions):
        steps = episode(env, held(*actions), seed=1)
        assert all(seen in env.observation_space for seen in steps.seen)
        per_home = steps[COSTS].sum(axis=1) / 200
        np.testing.assert_allclose(steps.reward, -per_home / (np.mean(PEAK_PRICE) / 1000))
        assert steps.p_mw.equals(episode(env, held(*np.clip(actions, -1, 1)), seed=1).p_mw)

    check()


class Ramp:
    """An action with a memory: it moves the setpoint down, not at all, or up."""

    offset_c = 0.0

    def __call__(self, action, seen):
        self.offset_c += 0.2 * (action - 1)
        return Command(setpoint_offset_c=self.offset_c, force_off=seen.t_indoor_c < 22.2)


def test_the_action_the_observation_and_the_reward_can_be_replaced():
    spaces = gymnasium.spaces
    env = env_of(
        scenario := small(SHORT),
        command=Ramp(),
        action_space=spaces.Discrete(3),
        observe=lambda seen: {"dear": int(seen.price_per_mwh > 100)},
        observation_space=spaces.Dict({"dear": spaces.Discrete(2)}),
        reward=lambda info, seen: -info["p_mw"] * seen.t_amb_c,
    )

    def policy(seen):
        return 2 * seen["dear"]

    first, second = (episode(env, policy, seed=1) for _ in range(2))
    assert [seen["dear"] for seen in first.seen] == [0] * 4 + [1] * 4
    np.testing.assert_allclose(first.reward, -34 * second.p_mw)
    env.controller(policy, "ramp")
    np.testing.assert_allclose(run(scenario, policies=["ramp"]).timeseries.p_mw, first.p_mw)


@pytest.mark.parametrize(("reward", "settled"), [(None, True), (lambda info, seen: 0, False)])
def test_the_end_is_terminal_only_if_the_reward_has_settled_what_follows(reward, settled):
    env = env_of(small({"time.hours": 0.5}), reward=reward)
    env.reset(seed=1)
    assert [env.step([0])[2:4] for _ in range(2)] == [(False, False), (settled, True)]
    with pytest.raises(InputError, match="Call reset"):
        env.step([0])


@pytest.mark.parametrize("mode", ["sync", pytest.param("async", marks=pytest.mark.slow)])
def test_a_vector_environment_has_each_seeds_episode_and_then_resets(mode, monkeypatch):
    monkeypatch.setenv("TCL_COSIM_KERNELS", "off")
    env = env_of(small({"time.hours": 0.5}))
    envs = gymnasium.make_vec(env.spec, 2, mode)
    envs.reset(seed=7)
    steps = [envs.step(np.array([[1], [-1]], np.float32)) for _ in range(4)]
    envs.close()
    alone = [episode(env, held(action), seed=seed).reward for seed, action in ((7, 1), (8, -1))]
    np.testing.assert_array_equal([step[1] for step in steps[:2]], np.transpose(alone))
    assert [step[3].all() for step in steps] == [False, True, False, False]


@pytest.mark.usefixtures("cases_run_here")
def test_a_sweep_takes_the_agent_to_its_workers_and_notices_new_weights():
    env, costs = env_of(small(SHORT)), []
    swept = small(SHORT).replace({"sweep": {"seeds": 1}})
    for action in (0.0, 1.0):
        env.controller(partial(lambda action, seen: [action], action))
        with unwarned():
            results = tcl_cosim.sweep(swept.replace({"policy": [{"kind": "agent"}]}), "out")
        costs.append(results.runs.energy_cost.item())
    assert costs[1] < 0.9 * costs[0]


@pytest.mark.parametrize(
    ("keys", "options", "text"),
    [
        ({"control.grid_aware": True}, {}, "grid_aware does not apply"),
        (homes(enrolled_share=0), {}, "no home is enrolled"),
        (homes(model="aggregate"), {}, 'model = "thermal"'),
        ({}, {"episode_hours": 24}, "up to the scenario's 4 hours"),
        ({}, {"episode_hours": 0.3}, "whole number of steps"),
        ({}, {"episode_hours": 1, "days": "2024-07-16"}, "no episode begins on 2024-07-16"),
        ({}, {"days": [3]}, "must be a date"),
        ({}, {"days": 3}, "days"),
        ({}, {"comfort_weight": -1}, "comfort_weight"),
        ({}, {"action_space": gymnasium.spaces.Discrete(2)}, "Also give command"),
        ({"control.event_above_c": 50}, {}, "no event day"),
    ],
)
def test_what_cannot_be_an_environment_is_refused(keys, options, text):
    with pytest.raises(InputError, match=text):
        env_of(small(keys), **options)


@pytest.mark.parametrize("action", [[np.nan], [0, 0], "up", None])
def test_a_wrong_action_is_refused(action):
    env = env_of(small(SHORT))
    env.reset(seed=1)
    with pytest.raises(InputError, match="from −1 to 1 for each ensemble"):
        env.step(action)


def test_an_agent_that_fails_or_meets_other_ensembles_is_named():
    env = env_of(small(SHORT))
    env.controller(lambda seen: 1 / 0)
    with pytest.raises(RunError, match=r"'agent', at 2024-07-15 16:00: .* in test_learning\.py"):
        run(small(SHORT), policies=["agent"])
    with pytest.raises(InputError, match="trained on 'homes'"):
        run(STUDIES["several ensembles"](), policies=["agent"])


@pytest.mark.slow
def test_without_gymnasium_all_names_import_and_the_environment_names_its_extra():
    code = "import sys; sys.modules['gymnasium'] = None\nfrom tcl_cosim import *\nFleetEnv('paper')"
    ended = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "InputError: FleetEnv needs Gymnasium" in ended.stderr
