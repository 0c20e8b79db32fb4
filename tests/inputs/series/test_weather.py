"""Each file holds 20 °C plus half a degree for each hour of its stamp, in made-up layouts."""

from pathlib import Path

import numpy as np
import pandas as pd
import pvlib
import pytest
from support import read_series, temperatures, write

from tcl_cosim import InputError
from tcl_cosim.inputs.series.notation.units import TEMPERATURE

HOURS = [(day, hour) for day in (14, 15, 16) for hour in range(1, 25)]
EXPECTED = 20 + 0.5 * np.arange(5, 9)
PVLIB_DATA = Path(pvlib.__file__).parent / "data"


def epw(missing=()):
    head = ["LOCATION,Town,ST,USA,TMY3,000000,33.0,-112.0,-7.0,300", *["COMMENTS 1,none"] * 6]
    head.append("DATA PERIODS,1,1,Data,Sunday, 1/ 1,12/31")
    rows = [
        f"1988,7,{d},{h},0,?9?9,{99.9 if (d, h) in missing else 20 + h / 2},5.0,30,97000"
        + ",0" * 22
        for d, h in HOURS
    ]
    return "\n".join(head + rows)


def tmy3():
    head = '000000,"TOWN",ST,-7.0,33.0,-112.0,300\n'
    head += (
        "Date (MM/DD/YYYY),Time (HH:MM),GHI (W/m^2),Dry-bulb (C),Dry-bulb source,Dew-point (C)\n"
    )
    return head + "".join(f"07/{d}/1988,{h:02}:00,0,{20 + h / 2},A,5\n" for d, h in HOURS)


def nsrdb():
    head = "Source,Location ID,Latitude,Longitude,Time Zone,Elevation,Local Time Zone\n"
    head += "NSRDB,1,33,-112,-7,300,-7\nYear,Month,Day,Hour,Minute,Dew Point,Temperature\n"
    times = pd.date_range("2024-07-14", periods=144, freq="30min")
    return head + "".join(
        f"2024,7,{t.day},{t.hour},{t.minute},5,{20 + t.hour / 2 + t.minute / 120}\n" for t in times
    )


def table(header="temperature", convert=lambda c: c, freq="h"):
    times = pd.date_range("2024-07-15", "2024-07-16", freq=freq, inclusive="left")
    values = convert(20 + times.hour / 2 + times.minute / 120)
    return pd.DataFrame({"time": times, header: values}).to_csv(index=False)


@pytest.mark.parametrize("make", [epw, tmy3, nsrdb, table])
def test_layouts_are_recognised_by_content(make):
    found = temperatures(write("file.dat", make()), "2024-07-15 05:00", 4, 30)
    assert found[::2] == pytest.approx(EXPECTED)


@pytest.mark.parametrize("make", [epw, tmy3])
def test_24_00_is_the_next_midnight_in_any_year(make):
    assert temperatures(write("w", make()), "2031-07-15 23:00", 3) == pytest.approx(
        [31.5, 32, 20.5]
    )


@pytest.mark.parametrize("make", [epw, tmy3, nsrdb])
def test_local_standard_time_is_an_hour_behind_summer_time(make):
    found = temperatures(write("w", make()), "2024-07-15 06:00", 4, 30, zone="America/Denver")
    assert found[::2] == pytest.approx(EXPECTED)


def test_tmy2_and_tmy3_agree_with_pvlib():
    data, _ = pvlib.iotools.read_tmy2(PVLIB_DATA / "12839.tm2")
    found = temperatures(PVLIB_DATA / "12839.tm2", "2023-01-01 01:00", 8000)
    assert found == pytest.approx(data.DryBulb.to_numpy()[:8000] / 10)
    data, _ = pvlib.iotools.read_tmy3(PVLIB_DATA / "723170TYA.CSV")
    found = temperatures(PVLIB_DATA / "723170TYA.CSV", "2023-01-01 01:00", 8000)
    assert found == pytest.approx(data.temp_air.to_numpy()[:8000])


@pytest.mark.parametrize(
    ("header", "convert", "keys"),
    [
        ("Temp (°F)", lambda c: c * 1.8 + 32, {}),
        ("temp", lambda c: c * 1.8 + 32, {"unit": "F"}),
        ("T [K]", lambda c: c + 273.15, {}),
    ],
)
def test_units_come_from_the_header_or_the_key(header, convert, keys):
    found = temperatures(write("w.csv", table(header, convert)), "2024-07-15 05:00", 4, **keys)
    assert found == pytest.approx(EXPECTED)


def test_unlabelled_fahrenheit_is_refused_with_the_key():
    with pytest.raises(InputError, match=r"w\.csv.*line \d+.*unit to '°F'"):
        temperatures(write("w.csv", table(convert=lambda c: c * 1.8 + 32)), "2024-07-15", 4)


def test_temperature_is_interpolated_or_averaged():
    assert temperatures(write("w", table()), "2024-07-15 05:00", 0.5, 15) == pytest.approx(
        [22.5, 22.625]
    )
    fine = write("fine", table(freq="10min"))
    assert temperatures(fine, "2024-07-15 05:00", 1) == pytest.approx([22.5 + 25 / 120])


def test_missing_value_codes_are_short_gaps_filled_with_a_warning():
    found = read_series(TEMPERATURE, write("w", epw({(15, 6), (15, 7)})), "2024-07-15 05:00", 4)
    assert found.values == pytest.approx(EXPECTED)
    assert "gap" in found.warnings[0]


def test_a_long_gap_is_an_error_that_shows_it():
    with pytest.raises(InputError, match="gap from 2024-07-15"):
        temperatures(write("w", epw({(15, h) for h in range(3, 10)})), "2024-07-15", 24)


def actual_epw(start, hours, minutes=(60,)):
    """The temperature rises a degree an hour from the year's last digit, and falls at midnight."""
    head = epw().replace("TMY3", "AMY").replace("S,1,1,", f"S,1,{len(minutes)},").split("\n")[:8]
    rows = [
        f"{t.year},{t.month},{t.day},{t.hour + 1},{minute},?9,"
        f"{t.year % 10 + t.hour + (k + 1) / len(minutes)},5,30,97000"
        for t in pd.date_range(start, periods=hours, freq="h")
        for k, minute in enumerate(minutes)
    ]
    return write("w.epw", "\n".join(head + rows))


@pytest.mark.parametrize("minutes", [(0, 15, 30, 45), (15, 30, 45, 60), (15, 30, 45, 0), (0,) * 4])
def test_records_within_an_epws_hour_keep_their_order(minutes):
    found = temperatures(actual_epw("2018-07-15", 24, minutes), "2018-07-15 10:00", 2, 15)
    assert found.tolist() == list(18 + np.arange(8) / 4)


def test_an_epw_of_actual_years_gives_each_year_its_own_weather():
    file = actual_epw("2017-06-01", 24 * 430)
    for year in (7, 8):
        found = read_series(TEMPERATURE, file, f"201{year}-07-15 10:00", 1)
        assert (found.values, found.warnings) == ([10 + year], [])
    with pytest.raises(InputError, match="values for 2017-06-01 00:00 to 2018-08-05"):
        temperatures(file, "2019-07-15", 1)


def test_one_actual_year_serves_another_only_with_a_warning():
    file = actual_epw("2018-07-14", 72)
    assert (
        "typical" not in read_series(TEMPERATURE, file, "2018-07-15", 1).series.understood["span"]
    )
    found = read_series(TEMPERATURE, file, "2024-07-15 10:00", 1)
    assert found.values == [18]
    assert "dated 2018-07-14 to 2018-07-16" in found.warnings[0]


@pytest.mark.parametrize(("freq", "expected"), [("h", 22.5), ("30min", 22.625)])
def test_a_steps_temperature_is_that_of_its_start_unless_the_data_is_finer(freq, expected):
    assert temperatures(write("t.csv", table(freq=freq)), "2024-07-15 05:00", 1) == [expected]
