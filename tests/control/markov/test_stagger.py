import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import KINDS, PEAK_PRICE, hot_day, run, running_in, small, started
from worlds import ensemble_outputs

from tcl_cosim.common.randomness import Streams
from tcl_cosim.control.markov.model import Stagger
from tcl_cosim.fleet.delivery.homes import delays_of

HOUR = {"control.stagger_minutes": 60}
FINE = {"time.step_minutes": 5}


@pytest.mark.slow
def test_a_window_as_long_as_the_prices_hour_removes_the_spikes_and_keeps_a_saving():
    together, apart = (run(hot_day(60, values), policies=KINDS[1:]) for values in ({}, HOUR))
    assert (together.summary.peak_change_pct > 70).all()
    assert (apart.summary.peak_change_pct < 20).all()
    assert apart.summary.set_index("policy").saving_pct["standard"] > 7
    assert (apart.summary.plan_error_pct < 2.5).all()
    assert apart.warnings == []


@given(st.integers(1, 3000), st.floats(1, 7200))
def test_delays_are_even_and_a_larger_fleet_contains_a_smaller(units, window_s):
    streams = Streams(3, "homes")
    delays_s = delays_of(streams, 3000, window_s, 1e-3) / 1000
    assert np.sort(delays_s) / window_s == pytest.approx(np.linspace(0, 1, 3000), abs=0.01)
    assert (delays_of(streams, units, window_s, 1e-3) / 1000 == delays_s[:units]).all()


@given(st.integers(0, 1000), st.integers(1, 20), st.integers(1, 30))
def test_the_price_that_a_plan_meets_gives_the_bill_of_the_delayed_power(seed, delays, steps):
    rng = np.random.default_rng(seed)
    stagger, planned = Stagger(rng.dirichlet(np.ones(delays))), rng.random(steps)
    price = rng.normal(size=steps + delays - 1)
    drawn = sum(w * np.pad(planned, (k, delays - 1 - k)) for k, w in enumerate(stagger.share))
    assert stagger.met(price) @ planned == pytest.approx(price @ drawn)
    assert stagger.delayed(planned, 0) == pytest.approx(drawn[:steps])
    assert stagger.met_within(price[:steps]) @ planned == pytest.approx(
        price[:steps] @ drawn[:steps]
    )
    assert stagger.reached(steps) @ planned == pytest.approx(drawn[:steps].sum())


def test_each_unit_answers_a_spike_in_the_price_after_its_own_delay():
    """A steep price for one interval, spread over three delays, stops a unit for three steps."""
    price = [40] * 192 + [9000] + [40] * 95
    values = {"price.daily": price, "weather.value": 45, "control.stagger_minutes": 15}
    dispatcher, running = started(small(FINE | values)), []
    for _ in range(20):
        dispatcher.step()
        running.append(running_in(dispatcher))
    delays = delays_of(Streams(1, "homes"), 200, 900, 300)
    for delay in range(3):
        share = np.array(running)[:, delays == delay].mean(axis=1)
        assert np.flatnonzero(share < 0.2).tolist() == [10 + delay, 11 + delay, 12 + delay]


@pytest.mark.parametrize("model", ["thermal", "aggregate"])
def test_plans_made_more_often_than_the_window_is_long_are_still_delivered(model):
    values = HOUR | FINE | {"ensemble.homes.units": 20_000, "ensemble.homes.model": model}
    once, often = (
        run(small(values | {"control.replan_hours": h, "grid.source": "oberrhein"})).summary.iloc[1]
        for h in (4, 0.25)
    )
    assert max(once.plan_error_pct, often.plan_error_pct) < 1.5
    assert often.energy_cost == pytest.approx(once.energy_cost, rel=0.01)


def test_the_accounts_do_not_depend_on_how_often_an_exact_model_plans():
    values = (
        HOUR | FINE | {"ensemble.homes.model": "aggregate", "ensemble.homes.parameter_spread": 0}
    )
    once, often = (
        run(small(values | {"control.replan_hours": h, "control.gamma": 0.01})).summary.iloc[1]
        for h in (4, 0.25)
    )
    assert often.objective == pytest.approx(once.objective, rel=1e-6)
    assert often.realised_cost == pytest.approx(once.realised_cost, rel=1e-6)


def test_the_baseline_has_no_stagger():
    assert run(small(HOUR), policies=["none"]).summary.equals(
        run(small(), policies=["none"]).summary
    )


@pytest.mark.slow
@pytest.mark.parametrize("minutes", [30, 60])
def test_a_staggered_fleet_plans_within_the_feeders_limits(minutes):
    values = {"control.stagger_minutes": minutes, "control.violation_chance": 0.01}
    free, aware = (
        run(hot_day(60, values | {"control.grid_aware": on}), policies=["standard"])
        for on in (False, True)
    )
    assert free.summary.violation_hours[0] > 0.01 * 24 >= aware.summary.violation_hours[0]
    assert aware.summary.saving_pct[0] > 0.75 * free.summary.saving_pct[0]
    assert aware.warnings == []


def test_a_staggered_fleet_plans_within_a_cap():
    free, capped = (ensemble_outputs(stagger_minutes=60, p_max_mw=mw) for mw in (None, 0.75))
    assert free["P_planned[MW]"].max() > 0.8
    assert 0.65 < capped["P_planned[MW]"].max() <= 0.75
    assert capped["P[MW]"].to_numpy() == pytest.approx(capped["P_planned[MW]"], abs=0.15)


def test_no_unit_acts_on_a_live_price_before_it_arrives_and_then_they_act_in_turn():
    keys = {"stagger_minutes": 60, "price": 40, "units": 5000}
    quiet = ensemble_outputs({"price[/MWh]": lambda h: 40}, **keys)["P[MW]"]
    news = ensemble_outputs({"price[/MWh]": lambda h: 40 if h < 2 else 2000}, **keys)["P[MW]"]
    assert news.loc[:1.99].equals(quiet.loc[:1.99])
    left = (news / quiet).loc[2:].to_numpy()
    assert left[:6] == pytest.approx(1 - np.arange(1, 7) / 12, abs=0.07)


def test_a_users_world_staggers_as_a_scenario_does():
    keys = {"name": "homes", "units": 200, "warmup_hours": 2, "weather": {"value": 34}}
    control = {"replan_hours": 4, "lookahead_hours": 2, "stagger_minutes": 60}
    live = {"price[/MWh]": lambda h: PEAK_PRICE[15 + int(h)]}
    expected = run(small(HOUR | FINE), policies=["standard"]).timeseries.p_mw
    assert ensemble_outputs(live, **keys, **control)["P[MW]"].to_numpy() == pytest.approx(expected)
