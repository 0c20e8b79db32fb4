import pytest
from support import PEAK_PRICE, SMALL_TOML, cli, homes, hot_day, run, small, warned, write
from worlds import ensemble_outputs

from tcl_cosim import TclCosimWarning

YEN = [150 * price for price in PEAK_PRICE]
RIGID = dict.fromkeys(["softness_c", "noise_c", "offset_sd_c", "spread"], 0)


def test_a_fleet_that_switches_together_is_told_of_the_stagger():
    results = run(hot_day(60), policies=["none", "standard"])
    (warning,) = results.warnings
    steps = results.timeseries.query("policy == 'standard'").set_index("time")
    change = steps.p_mw.diff().abs() / (1000 * 0.0056)
    assert warning.startswith("Policy 'standard': ")
    assert "Set stagger_minutes" in warning
    assert change[warning.partition(", at ")[2][:16]] == pytest.approx(change.max(), abs=0.03)
    assert float(warning.split()[2].rstrip("%")) == pytest.approx(100 * change.max(), abs=3)


@pytest.mark.parametrize(
    "scenario",
    [
        hot_day(60, {"control.stagger_minutes": 60}),
        hot_day(5),
        hot_day(5, homes(units=3) | {"control.replan_hours": 1}),
    ],
)
def test_a_fleet_that_moves_gradually_or_is_tiny_is_not(scenario):
    assert run(scenario, policies=["none", "standard"]).warnings == []


def test_a_simulator_tells_once_that_its_fleet_switches_together():
    with pytest.warns(TclCosimWarning, match="stagger_minutes") as caught:
        ensemble_outputs()
    assert len(caught) == 1


def test_the_default_gamma_with_prices_in_yen_is_warned_of_and_the_advice_is_right():
    results = run(small({"price.daily": YEN}))
    (warning,) = [text for text in results.warnings if "gamma is at its default" in text]
    advised = float(warning.partition("about ")[2].partition(",")[0])
    assert advised == pytest.approx(0.001 * 150 * 120 / 60)
    for aim in ({"control.gamma": 0.001}, {"control.target_saving_pct": 15}):
        assert not warned(run(small({"price.daily": YEN} | aim)), "at its default")
    assert not warned(run(small({"price.daily": YEN}), policies=["none"]), "at its default")


def test_check_warns_of_prices_per_kwh_that_are_given_as_per_mwh():
    per_kwh = SMALL_TOML.replace(str(PEAK_PRICE), str([price / 1000 for price in PEAK_PRICE]))
    assert "next to nothing" in " ".join(cli("check", write("s.toml", per_kwh)).err.split())


@pytest.mark.parametrize(
    ("inputs", "keys", "text"),
    [
        ({"price[/MWh]": lambda h: 6000}, {"price": None}, "gamma is at its default"),
        ({}, RIGID, "no effect"),
    ],
)
def test_a_simulator_warns_of_these_too(inputs, keys, text):
    with pytest.warns(TclCosimWarning, match=text):
        ensemble_outputs(inputs, **keys)


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        (homes(**RIGID), "softness_c = 0"),
        ({"weather.value": -5}, "at most -5 °C outdoors"),
        (homes(house="detached-heat-pump") | {"sun": 0}, "at least 34 °C outdoors"),
        (homes(rated_kw=0.5), "flat out"),
        ({"price.value": 0}, "price is zero"),
        ({"policy": [{"kind": "none"}, {"kind": "cycling", "start": "08:00"}]}, "within the run"),
    ],
)
def test_policies_that_can_have_no_effect_say_why_once(values, cause):
    results = run(small(values))
    assert results.summary.energy_mwh[1] == pytest.approx(results.summary.energy_mwh[0])
    (warning,) = results.warnings
    assert "no effect" in warning
    assert cause in warning


def test_a_programme_still_moves_rigid_thermostats():
    results = run(small(homes(**RIGID) | {"policy": [{"kind": "setback"}]}))
    assert results.summary.saving_pct[0] > 10
    assert not warned(results, "no effect")
