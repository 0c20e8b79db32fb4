"""The defaults of γ and of the comfort weight follow the size of the prices."""

import numpy as np
import pandas as pd
import pytest
from support import PEAK_PRICE, SMALL_TOML, cli, homes, run, small, unwarned, write
from worlds import ensemble_outputs, recorded

import tcl_cosim
from tcl_cosim import Scenario
from tcl_cosim.control.keys import price_size
from tcl_cosim.simulation.prepare import prepare

MEAN_PRICE = np.mean(PEAK_PRICE)
YEN = [150 * price for price in PEAK_PRICE]
POLICIES = {"policy": [{"kind": "none"}, {"kind": "standard"}, {"kind": "optimal"}]}
MONEY = ["energy_cost", "postponed_cost", "gamma", "strength", "objective", "realised_cost"]
PHYSICAL = ["energy_mwh", "peak_mw", "deviation_rms_c", "saving_pct", "saving_shift_pct"]


def gamma_of(values):
    return prepare(small(values)).policies[1].gamma


@pytest.mark.parametrize(
    "values",
    [
        {},
        homes(p_max_mw=0.75),
        {"price.daily": [-30] * 16 + [0, 0.5, 200, 200] + [40] * 4, "price.error_sd": 0.2},
    ],
    ids=["plain", "capped", "negative and uncertain"],
)
def test_the_same_prices_in_another_currency_give_the_same_run(values):
    values = {"price.daily": PEAK_PRICE} | values
    prices = {key: np.multiply(150, own).tolist() for key, own in values.items() if "price" in key}
    dollars, yen = (run(small(POLICIES | values | own)).summary for own in ({}, prices))
    pd.testing.assert_frame_equal(yen[PHYSICAL], dollars[PHYSICAL], rtol=1e-4)
    pd.testing.assert_frame_equal(yen[MONEY], 150 * dollars[MONEY], rtol=1e-4)


def test_a_value_that_is_given_keeps_its_meaning_and_the_peak_has_no_currency():
    given = [{"kind": "standard"}, {"kind": "optimal", "comfort_weight": 0.05}]
    given += [{"kind": "optimal", "name": "peak", "objective": "peak"}]
    study = prepare(small({"price.daily": YEN, "control.gamma": 0.001, "policy": given}))
    assert study.policies[0].gamma == 0.001
    assert [own.policy.comfort_weight for own in study.policies[1:]] == [0.05, 0.1]


def test_check_prints_the_decided_values():
    text = SMALL_TOML.replace(str(PEAK_PRICE), "[9000]") + '[[policy]]\nkind = "optimal"'
    printed = cli("check", write("s.toml", text)).out
    assert "gamma = 0.15" in printed
    assert "comfort_weight = 7.5" in printed


def test_the_stored_scenario_has_them_and_repeats_the_run():
    results = run(small(POLICIES | {"price.daily": YEN}))
    _, standard, optimal = (stored := results.metadata["scenario"])["policy"]
    assert standard["gamma"] == pytest.approx(0.001 * 150 * MEAN_PRICE / 60, rel=1e-5)
    assert optimal["comfort_weight"] == pytest.approx(0.05 * 150 * MEAN_PRICE / 60, rel=1e-5)
    pd.testing.assert_frame_equal(run(Scenario.from_dict(stored)).summary, results.summary)


@pytest.mark.parametrize(
    ("prices", "size"),
    [
        ([0] * 24, 60),
        ([-50] * 12 + [50] * 12, 50),
        ([0] * 20 + [120] * 4, 20),
        ([0.01] * 16 + [90] * 8, 30),
        ([40] * 22 + [9000] * 2, (22 * 40 + 2 * 200) / 24),
    ],
    ids=["zero", "negative", "mostly free", "mostly near zero", "spike"],
)
def test_the_size_of_prices(prices, size):
    assert price_size(np.array(prices)) == pytest.approx(size, rel=1e-3)


def test_neither_the_seed_nor_the_hours_of_a_short_run_nor_later_truth_move_the_default():
    usual = gamma_of({})
    assert gamma_of({"price.error_sd": 30, "seed": 5}) == usual
    assert gamma_of({"time.start": "2024-07-15T02:00", "time.hours": 1}) == usual
    assert gamma_of({"price": {"value": 900, "forecast": {"daily": PEAK_PRICE}}}) == usual


@pytest.mark.usefixtures("cases_run_here")
def test_each_case_of_a_sweep_follows_its_own_prices_whatever_the_weather():
    swept = {"seeds": 1, "price.daily": [PEAK_PRICE, YEN], "weather.value": [30, 34]}
    with unwarned():
        runs = tcl_cosim.sweep(small({"sweep": swept}), workers=1).runs
    runs = runs[runs.policy == "standard"]
    assert runs.gamma.tolist() == pytest.approx(np.repeat([1, 150], 2) * gamma_of({}), rel=1e-5)
    assert runs.saving_pct[2:].tolist() == pytest.approx(runs.saving_pct[:2].tolist(), rel=1e-4)


def test_a_world_with_a_forecast_decides_and_records_as_a_scenario_does():
    scenario = small({"price.daily": YEN, "policy": [{"kind": "standard"}]})
    world, study = recorded(scenario), run(scenario)
    assert world.metadata["scenario"]["policy"] == study.metadata["scenario"]["policy"]
    assert world.summary.saving_pct[0] == pytest.approx(study.summary.saving_pct[0])


@pytest.mark.parametrize("policy", ["standard", "optimal"])
def test_live_prices_in_another_currency_give_the_same_power(policy):
    def p_mw(rate, **keys):
        live = {"price[/MWh]": lambda hour: rate * (0, 40, 200)[int(hour)]}
        with unwarned():
            outputs = ensemble_outputs(
                live, 3, price=None, policy=policy, lookahead_hours=2, **keys
            )
        return outputs["P[MW]"].to_numpy()

    yen = p_mw(150)
    assert yen == pytest.approx(p_mw(1), abs=0.006)  # one unit
    key = {"standard": {"gamma": 0.001}, "optimal": {"comfort_weight": 0.05}}[policy]
    assert p_mw(150, **key).mean() < 0.95 * yen.mean()
