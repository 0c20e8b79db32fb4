from dataclasses import astuple
from pathlib import Path

import numpy as np
import pandas as pd
import pvlib
import pytest
from support import homes, run, small, warned, write

from tcl_cosim import InputError
from tcl_cosim.common.clock import Clock
from tcl_cosim.common.sun import ClearSky, sun_height
from tcl_cosim.inputs.series.keys import SeriesKeys
from tcl_cosim.inputs.series.notation.units import TEMPERATURE
from tcl_cosim.inputs.series.step1_bytes import InputFiles
from tcl_cosim.inputs.series.step8_signal import record_as_written
from tcl_cosim.simulation.prepare import prepare

PVLIB_DATA = Path(pvlib.__file__).parent / "data"
DETACHED = homes(house="detached")


def sun(file, start="2023-01-01 01:00", hours=8000, minutes=60):
    time = {"start": start, "hours": hours, "step_minutes": minutes}
    study = prepare(small(DETACHED | {"weather.file": file, "time": time}))
    assert study.warnings == []
    return study.sampled("sun")


@pytest.mark.parametrize(
    ("file", "reader", "column"),
    [
        ("12839.tm2", pvlib.iotools.read_tmy2, "GHI"),
        ("723170TYA.CSV", pvlib.iotools.read_tmy3, "ghi"),
    ],
)
def test_a_typical_years_irradiance_is_pvlibs_for_the_hour_that_ends(file, reader, column):
    expected = reader(PVLIB_DATA / file)[0][column].to_numpy()
    assert sun(PVLIB_DATA / file) == pytest.approx(expected[1:8001])


def test_an_epws_irradiance_is_pvlibs():
    head = ["LOCATION,Town,ST,USA,TMY3,000000,33.0,-112.0,-7.0,300", *["COMMENTS 1,none"] * 6]
    rows = [
        f"1988,7,15,{hour},0,?9,30,5,30,97000," + ",".join(str(hour * n) for n in range(25))
        for hour in range(1, 25)
    ]
    file = write("w.epw", "\n".join([*head, "DATA PERIODS,1,1,Data,Sunday,1/1,12/31", *rows]))
    expected = pvlib.iotools.read_epw(file)[0].ghi
    assert sun(file, "2024-07-15", 24) == pytest.approx(expected.to_numpy())


def test_an_nsrdb_file_without_ghi_gives_the_sum_of_its_parts():
    times = pd.date_range("2024-11-03", periods=48, freq="30min", tz="Etc/GMT+6")
    site = pvlib.location.Location(29.65, -95.42)
    sky = site.get_clearsky(times)
    head = "Source,Latitude,Longitude,Time Zone\nNSRDB,29.65,-95.42,-6\n"
    head += "Year,Month,Day,Hour,Minute,DHI,DNI,Temperature\n"
    rows = (
        f"2024,11,3,{t.hour},{t.minute},{r.dhi:.1f},{r.dni:.1f},25\n" for t, r in sky.iterrows()
    )
    found = sun(write("n.csv", head + "".join(rows)), "2024-11-03", 24, 30)
    assert found == pytest.approx(sky.ghi.to_numpy(), abs=8)


def test_the_suns_height_and_the_clear_day_are_pvlibs():
    times = pd.date_range("2021-01-01", "2029-01-01", freq="101h", tz="UTC")
    wall_s = (times - pd.Timestamp(0, tz="UTC")).total_seconds().to_numpy()
    for latitude in (-35, 40):
        zenith = pvlib.solarposition.get_solarposition(times, latitude, 0).zenith
        expected = np.maximum(np.cos(np.radians(zenith.to_numpy())), 0)
        assert sun_height(wall_s, latitude) == pytest.approx(expected, abs=0.01)
    clear = pvlib.clearsky.haurwitz(zenith).ghi.to_numpy()
    assert ClearSky(Clock(0, None), 40).at(wall_s) == pytest.approx(clear, abs=12)


def table(header, value):
    return write(
        "w.csv", f"time,temp,{header}\n2024-07-15 00:00,34,{value}\n2024-07-15 12:00,34,{value}"
    )


def test_a_sun_of_its_own_wins_and_no_sun_at_all_is_warned_of():
    file = {"weather.file": table("GHI (kW/m2)", 0.7)}
    from_file, given, dark, made_up = (
        run(small(DETACHED | values), policies=["none"])
        for values in (file, {"sun": 700}, file | {"sun": 0}, {})
    )
    assert from_file.timeseries.p_mw.equals(given.timeseries.p_mw)
    assert from_file.warnings == given.warnings == []
    assert dark.summary.energy_mwh[0] < 0.7 * given.summary.energy_mwh[0]
    assert warned(dark, "has irradiance, but [sun] is used")
    assert warned(made_up, "made-up clear day")


def test_another_column_is_never_taken_for_the_sun():
    assert warned(run(small(DETACHED | {"weather.file": table("wind", 5)})), "made-up clear day")


def test_only_a_house_that_feels_the_sun_reads_it():
    values = {"weather.file": table("GHI", 90000)}
    assert not warned(run(small(values)), "sun")
    with pytest.raises(InputError, match=r"sun: w\.csv.*not a plausible irradiance"):
        run(small(values | DETACHED))


def clear_day(start, values):
    time = {"start": start, "step_minutes": 15, "timezone": values.pop("zone", None)}
    return prepare(small(DETACHED | {"time": time} | values))


def pvlibs(start, zone, latitude, longitude):
    middles = pd.date_range(start, periods=96, freq="15min", tz=zone) + pd.Timedelta("7.5min")
    site = pvlib.location.Location(latitude, longitude)
    return site.get_clearsky(middles, model="haurwitz").ghi.to_numpy()


@pytest.mark.parametrize("start", ["2024-01-15", "2024-07-15"])
@pytest.mark.parametrize(
    ("zone", "latitude", "longitude"),
    [
        ("Australia/Sydney", -33.87, 151.21),
        ("Australia/NSW", -33.87, 151.21),
        ("America/Argentina/Buenos_Aires", -34.6, -58.4),
        ("Europe/Madrid", 40.4, -3.7),
    ],
)
def test_the_clear_day_is_pvlibs_at_the_zones_city(start, zone, latitude, longitude):
    found = clear_day(start, {"zone": zone}).sampled("sun")
    assert found == pytest.approx(pvlibs(start, zone, latitude, longitude), abs=12)


def test_the_keys_go_before_the_weathers_site_and_that_before_the_zones_city():
    rows = "".join(f"2024-01-15 {hour:02}:00,25\n" for hour in range(24))
    file = write("w.csv", f"Latitude,-42.9\nLongitude,147.3\ntime,temp\n{rows}")
    start, zone = "2024-01-15", "Australia/Sydney"
    for keys, site in (({}, (-42.9, 147.3)), ({"sun.latitude": -20}, (-20, 147.3))):
        found = clear_day(start, {"zone": zone, "weather.file": file} | keys).sampled("sun")
        assert found == pytest.approx(pvlibs(start, zone, *site), abs=12)


@pytest.mark.parametrize(
    ("start", "weather", "latitude"),
    [
        ("2024-07-15", 31, 40),
        ("2024-01-15", -5, 40),
        ("2024-04-15", 5, 40),
        ("2024-01-15", 31, -40),
        ("2024-07-15", 5, -40),
        ("2024-07-15", None, 40),
        ("2024-11-01", None, -40),
    ],
)
def test_with_no_site_the_hemisphere_is_where_the_weather_is_in_season(start, weather, latitude):
    study = clear_day(start, {"weather": weather})
    assert study.sampled("sun") == pytest.approx(pvlibs(start, "UTC", latitude, 0), abs=12)
    assert study.scenario.sun.latitude == latitude


def test_weather_that_suits_either_hemisphere_is_refused_until_latitude_is_set():
    with pytest.raises(InputError, match=r"either hemisphere\. Set latitude under \[sun\]"):
        clear_day("2024-01-15", {"weather": 20})
    found = clear_day("2024-01-15", {"weather": 20, "sun.latitude": 26}).sampled("sun")
    assert found == pytest.approx(pvlibs("2024-01-15", "UTC", 26, 0), abs=12)


@pytest.mark.parametrize(
    ("file", "reader"),
    [("12839.tm2", pvlib.iotools.read_tmy2), ("723170TYA.CSV", pvlib.iotools.read_tmy3)],
)
def test_a_stations_site_is_pvlibs(file, reader):
    keys, site = SeriesKeys(file=file), reader(PVLIB_DATA / file)[1]
    found = record_as_written(keys, TEMPERATURE, InputFiles(PVLIB_DATA)).timing.location
    expected = site["latitude"], site["longitude"], site["TZ"]
    assert astuple(found) == pytest.approx(expected, abs=0.01)
