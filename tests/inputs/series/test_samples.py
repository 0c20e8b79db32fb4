"""Publishers' own files. They are not ours to share, so these run only where they are present."""

import os
from pathlib import Path

import pytest
from delivered_plans import check_planning
from support import homes, hot_day, prices, run, temperatures, unwarned

from tcl_cosim import InputError, Scenario, fit
from tcl_cosim.simulation.prepare import prepare

SAMPLES = Path(os.environ.get("TCL_COSIM_SAMPLES", "missing")).absolute()
pytestmark = pytest.mark.skipif(not SAMPLES.is_dir(), reason="TCL_COSIM_SAMPLES names no folder")
NYC = {"column": "LBMP ($/MWHr)", "where": {"Name": "N.Y.C."}}
GERMANY = {"column": "Deutschland/Luxemburg [", "zone": "Europe/Berlin"}


@pytest.mark.parametrize(
    ("file", "day", "expected"),
    [
        ("phoenix_722780_tmy3.csv", "2017-07-15", [30.6, 42.8]),
        ("houston_722430_tmy2.epw", "2024-07-15", [22.8, 32.2]),
        ("houston_2016_nsrdb_psm3.csv", "2016-07-15", [25, 32]),
    ],
)
def test_weather_at_5_and_15_hours(file, day, expected):
    assert temperatures(SAMPLES / file, day, 24, 5)[[60, 180]] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("file", "start", "keys", "expected"),
    [
        ("nyiso_20170720damlbmp_zone.csv", "2017-07-20 05:00", NYC, [26.81]),
        ("nyiso_20170720damlbmp_zone.csv", "2017-07-20 17:00", NYC, [80]),
        (
            "nyiso_20170312damlbmp_zone.csv",
            "2017-03-12",
            NYC | {"zone": "America/New_York"},
            [46.55, 43.59, 40.69],
        ),
        ("entsoe_ES_2024.csv", "2024-06-16 14:00", {}, [-2]),
        ("entsoe_ES_2024.csv", "2024-07-15 21:00", {"zone": "Europe/Madrid"}, [108.78]),
        ("smard_2024_hourly.csv", "2024-05-12 13:00", GERMANY, [-135.45]),
        ("smard_2024_hourly.csv", "2024-10-27 02:00", GERMANY, [82.23, 80.43]),
    ],
)
def test_prices(file, start, keys, expected):
    assert prices(SAMPLES / file, start, len(expected), **keys) == pytest.approx(expected)


def test_a_month_of_dashes_is_an_error():
    with pytest.raises(InputError, match="does not cover"):
        prices(SAMPLES / "entsoe_ES_2024.csv", "2024-11-10", 24)


def test_a_one_day_price_file_serves_a_one_day_study():
    values = {
        "time.start": "2017-07-20",
        "weather.file": SAMPLES / "phoenix_722780_tmy3.csv",
        "price": {"file": SAMPLES / "nyiso_20170720damlbmp_zone.csv", **NYC},
    }
    results = run(Scenario.load("summer-peak").replace(values), policies=["standard"])
    assert results.timeseries.price_per_mwh[17 * 12] == 80
    assert results.summary.saving_pct[0] > 0


@pytest.mark.parametrize(
    ("file", "day"),
    [
        ("phoenix_722780_tmy3.csv", "2017-07-15"),
        ("houston_722430_tmy2.epw", "2024-07-15"),
        ("houston_2016_nsrdb_psm3.csv", "2016-07-15"),
    ],
)
def test_a_summer_days_sun_comes_with_the_weather(file, day):
    values = homes(house="detached") | {"weather.file": SAMPLES / file, "time.start": day}
    study = prepare(hot_day(60, values))
    sun = study.sampled("sun")
    assert 4 < sun.mean() * 24 / 1000 < 9
    assert 11.5 < sun @ range(288) / sun.sum() / 12 < 13.2
    assert study.warnings == []


@pytest.mark.slow
@pytest.mark.parametrize("design_c", [35, 43])
def test_detached_houses_deliver_their_plans_in_phoenix(design_c, monkeypatch):
    values = homes(house="detached", design_c=design_c, units=20_000, buses=[0]) | {
        "time.start": "2017-07-20",
        "weather.file": SAMPLES / "phoenix_722780_tmy3.csv",
        "price": {"file": SAMPLES / "nyiso_20170720damlbmp_zone.csv", **NYC},
        "control.stagger_minutes": 60,
    }
    check_planning(hot_day(60, values), 1.5, monkeypatch)


def test_a_fit_to_an_ecobee_export_forecasts_days_left_out():
    with unwarned():
        fitted = fit(SAMPLES / "ecobee_report.csv")
    assert fitted.errors["forecast_c"] < 0.4 < fitted.errors["unchanged_c"]
    assert fitted.keys["offset_sd_c"] > 0.1
