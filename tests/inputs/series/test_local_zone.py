"""The same Phoenix days, written in several zones, in studies that name no zone."""

import numpy as np
import pandas as pd
import pytest
from support import ON_TOP, SMALL_TOML, cli, homes, run, small, write
from worlds import ensemble_outputs

from tcl_cosim import InputError, Scenario
from tcl_cosim.simulation.prepare import prepare

PHOENIX, EAST = "America/Phoenix", "America/New_York"
LOCAL = pd.date_range("2024-07-13", periods=120, freq="h", tz=PHOENIX)
HOUR = LOCAL.hour.to_numpy()
T_AMB_C = (35 + 7 * np.cos((HOUR - 16) * np.pi / 12)).round(1)
PRICE = np.where((HOUR >= 16) & (HOUR < 19), 200, 40)
DAY = {"time": {"step_minutes": 60}}


def stamped(name, zone, times=LOCAL, **columns):
    stamps = [time.isoformat() for time in times.tz_convert(zone)]
    return write(name, pd.DataFrame({"time": stamps, **columns}).to_csv(index=False))


def weather(zone, **site):
    return {"weather.file": stamped("weather.csv", zone, temperature=T_AMB_C, **site)}


def price(zone):
    return {"price.file": stamped("price.csv", zone, price=PRICE)}


def under(head, offset_h=0):
    """The weather at this offset from UTC, with no zone in its rows."""
    times = LOCAL.tz_convert("UTC") + pd.Timedelta(hours=offset_h)
    parts = {"Year": times.year, "Month": times.month, "Day": times.day, "Hour": times.hour}
    rows = pd.DataFrame(parts | {"Minute": 0, "Temperature": T_AMB_C}).to_csv(index=False)
    return {"weather.file": write("weather.csv", head + rows)}


def nsrdb(offset_h):
    names = "Source,Latitude,Longitude,Time Zone,Local Time Zone"
    return under(f"{names}\nNSRDB,33.45,-112.06,{offset_h},-7\n", offset_h)


def assert_local(values):
    study = prepare(small(DAY | values))
    assert study.sampled("weather") == pytest.approx(T_AMB_C[:24])
    if "price.file" in values:
        assert study.sampled("price") == pytest.approx(PRICE[:24])
    assert study.clock.hour(3600.0 * np.arange(24)).tolist() == list(range(24))
    return study


@pytest.mark.parametrize(
    ("of_weather", "of_price"),
    [
        (PHOENIX, PHOENIX),
        ("UTC", PHOENIX),
        (EAST, PHOENIX),
        (PHOENIX, "UTC"),
        (PHOENIX, EAST),
        (PHOENIX, "Asia/Tokyo"),
    ],
)
def test_files_in_different_zones_share_the_clock_that_suits_the_weather(of_weather, of_price):
    assert assert_local(weather(of_weather) | price(of_price)).scenario.time.timezone == "UTC-07:00"


@pytest.mark.parametrize(
    "values",
    [
        lambda: nsrdb(0),
        lambda: nsrdb(0) | price("UTC"),
        lambda: nsrdb(-7) | price(EAST),
        lambda: weather("UTC", latitude=33.5, longitude=248.0) | {"weather.column": "temperature"},
        lambda: under("latitude,longitude,utc_offset_seconds\n33.45,-112.06,0\n\n"),
        lambda: under("Times in UTC\nLatitude: 33.45 N\nLongitude: 112.06 W\n"),
    ],
    ids=["nsrdb", "all in UTC", "distant market", "columns", "fields", "letters"],
)
def test_a_sites_standard_time_or_longitude_gives_the_local_time(values):
    assert_local(values())


def test_a_meters_zone_goes_before_a_markets():
    meter = {"grid.load_profile.file": stamped("load.csv", PHOENIX, kW=900)} | ON_TOP
    study = assert_local(
        weather("UTC") | price("America/Denver") | meter | {"price.stamps": "start"}
    )
    assert study.zone_reason == "that of load.csv"


def test_a_station_in_its_own_standard_time_needs_no_zone():
    assert assert_local(nsrdb(-7)).clock.zone is None


@pytest.mark.parametrize(
    "values",
    [
        lambda: weather("UTC"),
        lambda: price("UTC"),
        lambda: weather("UTC") | price("UTC"),
        lambda: weather("UTC") | price("Europe/Berlin"),
        lambda: homes(p_target_mw={"file": stamped("target.csv", "UTC", MW=0.4)}),
    ],
    ids=["weather", "price", "both", "a zone that the days belie", "target"],
)
def test_a_local_time_that_stays_unknown_is_refused(values):
    with pytest.raises(InputError, match=r"Set timezone under \[time\]"):
        prepare(small(values()))
    assert prepare(small(values() | {"time.timezone": PHOENIX})).zone_reason == ""


def test_weather_in_utc_that_does_not_say_so_is_refused_beside_a_local_price():
    with pytest.raises(InputError, match=r"states no zone.*Set the series' timezone"):
        prepare(small(under("") | price(PHOENIX)))
    assert_local(under("") | price(PHOENIX) | {"weather.timezone": "UTC"})
    assert_local(under("", -7) | price(PHOENIX))


def test_offsets_that_change_carry_the_study_through_a_change_of_the_clocks():
    times = pd.date_range("2024-11-02", periods=72, freq="h", tz="America/Chicago")
    file = stamped("price.csv", times.tz, times, price=40 + np.arange(72))
    time = {"start": "2024-11-03", "hours": 25, "step_minutes": 60}
    study = prepare(small({"price.file": file, "time": time}))
    assert study.scenario.time.timezone == "America/Chicago"
    assert study.sampled("price") == pytest.approx(64 + np.arange(25))


def test_the_stored_scenario_has_the_zone_and_repeats_the_run():
    values = weather("UTC") | price(PHOENIX) | homes(house="detached")
    first = run(small(values | {"policy": [{"kind": "setback"}]}))
    stored = first.metadata["scenario"]
    assert (stored["time"]["timezone"], stored["sun"]["latitude"]) == ("UTC-07:00", 40)
    pd.testing.assert_frame_equal(run(Scenario.from_dict(stored)).timeseries, first.timeseries)


def test_check_says_which_zone_was_found_and_why():
    nsrdb(0)
    text = SMALL_TOML.replace("value = 34", 'file = "weather.csv"')
    assert "UTC-07:00, the standard time of weather.csv" in cli("check", write("s.toml", text)).out


@pytest.mark.filterwarnings("ignore::tcl_cosim.TclCosimWarning")
def test_an_ensemble_in_a_world_finds_the_local_time_too():
    def p_mw(zone, of_price):
        files = {"weather": weather(zone)["weather.file"], "price": price(of_price)["price.file"]}
        keys = {name: {"file": file} for name, file in files.items()}
        return ensemble_outputs(hours=1, policy="setback", start="15:30", **keys)["P[MW]"]

    pd.testing.assert_series_equal(p_mw("UTC", PHOENIX), p_mw(PHOENIX, PHOENIX))
    with pytest.raises(InputError, match="the simulators' timezone"):
        p_mw("UTC", "UTC")
