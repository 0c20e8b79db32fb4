from pathlib import Path

import numpy as np
import pandas as pd
import pvlib
import pytest
from support import homes, run, small, warned, write

from tcl_cosim import InputError
from tcl_cosim.study.prepare import prepare
from tcl_cosim.timeline.sun import clear_sky_w_m2, sun_height

PVLIB_DATA = Path(pvlib.__file__).parent / "data"
DETACHED = homes(house="detached")


def sun(file, start="2023-01-01 01:00", hours=8000, minutes=60):
    time = {"start": start, "hours": hours, "step_minutes": minutes}
    study = prepare(small(DETACHED | {"weather.file": file, "time": time}))
    assert study.remarks == []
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
    assert clear_sky_w_m2(wall_s) == pytest.approx(clear, abs=12)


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
