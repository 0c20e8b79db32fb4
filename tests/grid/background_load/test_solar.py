"""Solar that follows the study's sun, on both kinds of feeder."""

import numpy as np
import pandapower as pp
import pytest
from dss_feeders import idle
from support import DATA, run, stock_net, unwarned, warned
from worlds import world

from tcl_cosim import InputError
from tcl_cosim.study.prepare import prepare

SUN = [0] * 6 + [300, 600, 900] * 4 + [0] * 6
SUNNY = {"sun": {"daily": SUN}}


def cigre_with_der():
    """Eight PV plants of 0.21 MW in all, and 1.5 MW of wind."""
    pp.to_json(stock_net("create_cigre_network_mv", "pv_wind"), "net.json")
    return "net.json"


def test_only_the_solar_of_a_pandapower_net_follows_the_sun():
    results = run(idle(cigre_with_der(), 24, SUNNY, sgen_profile="sun", sgen_scale=2))
    expected_mw = 2 * (1.5 + 0.21 * np.array(SUN) / 1000)
    assert results.timeseries.generation_mw.to_numpy() == pytest.approx(expected_mw)
    assert "8 of 9 generators" in results.metadata["inputs"]["sgen_profile"]["source"]
    assert not warned(results, "at night")


def test_a_pv_system_gives_its_pmpp_at_full_sun_whatever_its_own_irradiance():
    text = (DATA / "feeders/solar-scaled-up.dss").read_text().replace("ance=1", "ance=0.2")
    with open("feeder.dss", "w") as file:
        file.write(text)
    steps = run(idle("feeder.dss", 24, SUNNY, sgen_profile="SUN")).timeseries
    assert steps.generation_mw.to_numpy() == pytest.approx(0.5 * np.array(SUN) / 1000, abs=1e-6)


@pytest.mark.parametrize("kind", ["OpenDSS", "pandapower"])
def test_solar_at_night_is_warned_of(kind):
    source = DATA / "feeders/solar-scaled-up.dss" if kind == "OpenDSS" else cigre_with_der()

    def told(values=None, **grid):
        return "at night" in " ".join(prepare(idle(source, 8, values, **grid)).remarks)

    assert told()
    assert told(sgen_profile={"daily": [1, 0, 0, 1]})
    assert not told(sgen_profile={"daily": [0, 1, 1, 0]})
    assert not told({"time.start": "2024-07-15T09:00:00"})


def test_solar_is_foreseen_no_better_than_the_sun():
    values = {"sun": {"daily": SUN, "error_sd": 200}}
    steps = run(idle(cigre_with_der(), 24, values, sgen_profile="sun")).timeseries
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


def test_a_grid_in_a_world_has_no_sun_and_says_so():
    with world() as w, unwarned(), pytest.raises(InputError, match="own World has no sun"):
        w.start("Grid").Grid(feeder={"source": cigre_with_der(), "sgen_profile": "sun"})
