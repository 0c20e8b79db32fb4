"""Solar that follows the study's sun, on both kinds of feeder."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from controlled_nets import play
from dss_feeders import idle
from support import DATA, empty_net, run, stock_net, unwarned, warned
from worlds import world

from tcl_cosim import InputError, Scenario
from tcl_cosim.simulation.prepare import prepare

SUN = [0] * 6 + [300, 600, 900] * 4 + [0] * 6
SUNNY = {"sun": {"daily": SUN}}


def cigre_with_der():
    """Eight PV plants of 0.21 MW in all, and 1.5 MW of wind."""
    pp.to_json(stock_net("create_cigre_network_mv", "pv_wind"), "net.json")
    return "net.json"


@pytest.mark.parametrize("profile", [None, "sun"])
def test_only_the_solar_of_a_pandapower_net_follows_the_sun(profile):
    results = run(idle(cigre_with_der(), 24, SUNNY, sgen_profile=profile, sgen_scale=2))
    expected_mw = 2 * (1.5 + 0.21 * np.array(SUN) / 1000)
    assert results.timeseries.generation_mw.to_numpy() == pytest.approx(expected_mw)
    assert "8 of 9 generators" in str(results.metadata["inputs"])
    assert not warned(results, "at night")


def test_a_profile_of_1_holds_solar_constant():
    steps = run(idle(cigre_with_der(), 12, SUNNY, sgen_profile=1)).timeseries
    assert steps.generation_mw.to_numpy() == pytest.approx(1.71)


def test_a_plant_with_data_of_its_own_keeps_it_and_one_at_zero_stays_there():
    net = stock_net("create_cigre_network_mv")
    pp.create_sgens(net, [3, 4, 5], 1.0, type="PV", scaling=[0.5, 1, 0])
    play(net, "sgen", "p_mw", [1], [0.1] * 24, pd.date_range("2023", periods=24, freq="h"))
    pp.to_json(net, "net.json")
    first = run(idle("net.json", 24, SUNNY))
    again = run(Scenario.from_dict(first.metadata["scenario"]))
    for results in (first, again):
        expected_mw = 0.1 + 0.5 * np.array(SUN) / 1000
        assert results.timeseries.generation_mw.to_numpy() == pytest.approx(expected_mw)


def test_solar_hides_no_overload_at_night():
    net = empty_net()
    pp.create_ext_grid(net, pp.create_buses(net, 2, 20)[0])
    pp.create_line_from_parameters(net, 0, 1, 1, 0.2, 0.1, 0, 0.025)
    pp.create_load(net, 1, 1.0)
    pp.create_sgen(net, 1, 0.5, type="PV")
    pp.to_json(net, "net.json")
    summary = run(idle("net.json", 24)).summary
    assert summary.line_loading_max_pct[0] == pytest.approx(100 / (3**0.5 * 20 * 0.025), rel=1e-3)
    assert not summary.within_limits[0]


def test_a_site_that_cannot_be_told_is_asked_for_only_if_some_plant_needs_it():
    mild_january = {"weather.value": 20}
    with pytest.raises(InputError, match=r"Set latitude under \[sun\]"):
        prepare(idle(cigre_with_der(), 1, mild_january))
    assert "sun" not in prepare(idle(cigre_with_der(), 1, mild_january, sgen_profile=1)).series
    assert "sun" not in prepare(idle("oberrhein", 1, mild_january)).series


@pytest.mark.parametrize("profile", [None, "SUN"])
def test_a_pv_system_gives_its_pmpp_at_full_sun_whatever_its_own_irradiance(profile):
    text = (DATA / "feeders/solar-scaled-up.dss").read_text().replace("ance=1", "ance=0.2")
    with open("feeder.dss", "w") as file:
        file.write(text)
    steps = run(idle("feeder.dss", 24, SUNNY, sgen_profile=profile)).timeseries
    assert steps.generation_mw.to_numpy() == pytest.approx(0.5 * np.array(SUN) / 1000, abs=1e-6)


@pytest.mark.parametrize("kind", ["OpenDSS", "pandapower"])
def test_solar_at_night_is_warned_of(kind):
    source = DATA / "feeders/solar-scaled-up.dss" if kind == "OpenDSS" else cigre_with_der()

    def told(values=None, **grid):
        return "at night" in " ".join(prepare(idle(source, 8, values, **grid)).warnings)

    assert not told()
    assert told(sgen_profile=1)
    assert told(sgen_profile={"daily": [1, 0, 0, 1]})
    assert not told(sgen_profile={"daily": [0, 1, 1, 0]})
    assert not told({"time.start": "2024-07-15T09:00:00"}, sgen_profile=1)


@pytest.mark.parametrize("profile", [None, "sun"])
def test_solar_is_foreseen_no_better_than_the_sun(profile):
    values = {"sun": {"daily": SUN, "error_sd": 200}}
    steps = run(idle(cigre_with_der(), 24, values, sgen_profile=profile)).timeseries
    expected_mw = 1.5 + 0.21 * steps.sun_forecast_w_m2.to_numpy() / 1000
    assert steps.sgen_forecast_mw.to_numpy() == pytest.approx(expected_mw)
    assert (steps.sgen_forecast_mw - steps.sgen_mw).abs().max() > 0.01


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        ({"sgen_profile": "sun"}, "no solar in service"),
        ({"load_profile": "own"}, "no profiles for its loads"),
        ({"load_profile": "sun"}, 'only sgen_profile can be "sun"'),
        ({"load_profile": "loads.csv"}, 'must be "own", "sun" or a table'),
        ({"load_profile": {"follows": "own", "value": 1}}, "takes the place of value"),
    ],
)
def test_a_word_that_does_not_suit_the_feeder_is_an_error(grid, message):
    with pytest.raises(InputError, match=message):
        prepare(idle("cigre-mv", **grid))


@pytest.mark.parametrize("profile", [None, "sun"])
def test_a_grid_in_a_world_has_no_sun_and_says_so(profile):
    with world() as w, unwarned(), pytest.raises(InputError, match="own World has no sun"):
        w.start("Grid").Grid(feeder={"source": cigre_with_der(), "sgen_profile": profile})
