"""Made-up twins of public files, each of which is easy to misread."""

import numpy as np
import pytest
from support import DATA, read_series, run, table, warned

import tcl_cosim
from tcl_cosim.inputs.series.notation.units import PRICE, SUN, TEMPERATURE
from tcl_cosim.simulation.prepare import prepare


def case(name, **values):
    return tcl_cosim.Scenario.load(DATA / "series" / name / "scenario.toml").replace(values)


def sampled(name, series):
    study = prepare(case(name))
    return study.series[series].signal.sample(0, study.step_s, study.steps)


@pytest.mark.parametrize(
    ("name", "series", "first"),
    [
        ("hour-range-wraps", "price", 112),
        ("hours-across-with-dst-column", "price", 113),
        ("interval-end-in-twin-column", "price", 112),
        ("price-json", "price", 112),
        ("row-of-types-under-names", "price", 113),
        ("reanalysis-sun-ends", "sun", 250),
    ],
)
def test_the_first_step_has_its_value(name, series, first):
    assert sampled(name, series)[0] == pytest.approx(first)


@pytest.mark.parametrize(
    ("name", "column", "first"),
    [
        ("empty-side-column", "base_load_mw", 0.02),
        ("header-repeated-each-day", "base_load_mw", 0.02),
        ("note-under-names", "base_load_mw", 0.02),
        ("unit-line-above-header", "base_load_mw", 0.0032),
        ("reanalysis-utc", "t_amb_c", 13),
        ("test-reference-year", "t_amb_c", 18.8),
    ],
)
def test_the_run_starts_with_its_value(name, column, first):
    assert run(case(name)).timeseries[column][0] == pytest.approx(first)


@pytest.mark.parametrize(
    ("name", "series", "peak", "from_hour", "minutes"),
    [
        ("date-with-hour-ending", "price", 930, 16, 60),
        ("local-solar-time", "sun", 800, 14, 60),
        ("sun-interval-end", "sun", 800, 12 + 5 / 6, 10),
        ("sun-mean-of-past-hour", "sun", 800, 12, 60),
    ],
)
def test_a_peak_lies_where_its_publisher_means(name, series, peak, from_hour, minutes):
    study = prepare(case(name, **{"ensemble.ensemble-1.house": "detached"}))
    values = study.series[series].signal.sample(0, 600, 144)
    expected = round(6 * from_hour) + np.arange(minutes // 10)
    assert np.flatnonzero(np.isclose(values, peak)).tolist() == expected.tolist()


def test_a_source_that_may_be_in_utc_is_refused_until_its_zone_is_given():
    with pytest.raises(tcl_cosim.InputError, match="usually writes times in UTC"):
        prepare(case("station-library-utc"))
    with pytest.raises(tcl_cosim.InputError, match="may be in UTC"):
        prepare(case("station-library-utc", **{"time.timezone": None}))
    told = run(case("station-library-utc", **{"weather.timezone": "UTC"}))
    assert (told.timeseries.t_amb_c[0], warned(told, "UTC")) == (22, False)


@pytest.mark.parametrize("column", [None, "Time", "TimeDST", "TimeUTC"])
def test_the_question_about_stamps_is_the_same_for_each_column_of_times(column):
    with pytest.raises(tcl_cosim.InputError, match='Set stamps = "end"'):
        prepare(case("interval-end-utc-column", **{"grid.load_profile.time_column": column}))


def test_stamps_that_are_said_to_be_ends_give_the_later_row():
    results = run(case("interval-end-utc-column", **{"grid.load_profile.stamps": "end"}))
    assert results.timeseries.base_load_mw[0] == pytest.approx(0.084)


@pytest.mark.parametrize("keys", [{"zone": None}, {"time_column": "Interval"}])
def test_a_local_column_is_an_end_if_its_twin_says_so(keys):
    file = DATA / "series" / "interval-end-in-twin-column" / "price.csv"
    keys = {"zone": "America/Chicago"} | keys
    assert read_series(PRICE, file, "2024-07-15 12:00", 1, **keys).values == [112]


@pytest.mark.parametrize("zone", [None, "America/Chicago"])
@pytest.mark.parametrize("name", ["Start", "Time"])
def test_a_local_start_beside_an_end_in_utc_stays_a_start(name, zone):
    file = table(
        f"{name},End UTC,price", lambda t: f"{t},{t + np.timedelta64(6, 'h')},{100 + t.hour}"
    )
    assert read_series(PRICE, file, "2024-07-15 12:00", 1, zone=zone).values == [112]


@pytest.mark.parametrize(
    ("day", "hours"),
    [("03/10/2024", ["01", "03", "04", "05"]), ("11/03/2024", ["01", "02", "02*", "03"])],
)
def test_hours_ending_beside_a_date_run_through_a_change_of_the_clocks(day, hours):
    rows = iter(f'"{day} {hour}",{10 * k + 10}' for k, hour in enumerate(hours))
    file = table("Date (HE),price", lambda _: next(rows), periods=4)
    start = f"2024-{day[:2]}-{day[3:5]}"
    found = read_series(PRICE, file, start, 4, zone="America/Edmonton", date_order="mdy")
    assert (found.values.tolist(), found.warnings) == ([10, 20, 30, 40], [])


def test_dwds_sums_have_their_unit_without_a_key():
    file = DATA / "series" / "sun-interval-end" / "sun.txt"
    found = read_series(SUN, file, "2024-07-15", 24, 10, "Europe/Berlin", column="GS_10")
    assert found.values.max() == pytest.approx(800)


@pytest.mark.parametrize(("year", "hour"), [(1998, 11), (2004, 10)])
def test_dwds_ten_minute_data_is_in_utc_only_from_2000(year, hour):
    file = table("MESS_DATUM;TT_10", lambda t: f"{t:%Y%m%d%H%M};{t.hour}", start=f"{year}-07-15")
    found = read_series(TEMPERATURE, file, f"{year}-07-15 12:00", 1, zone="Europe/Berlin")
    assert found.values == [hour]


def test_a_reference_year_gives_the_sun_as_the_sum_of_its_two_parts():
    file = table(
        "RW HW MM DD HH t B D\n***",
        lambda t: f"4000 2800 {t.month} {t.day} {t.hour + 1} 20.5 {10 * (t.hour + 1)} 7",
    )
    # Noon in summer is 11:00 MEZ, which starts hour 12.
    assert read_series(SUN, file, "2024-07-15 12:00", 1, zone="Europe/Berlin").values == [127]


@pytest.mark.parametrize(("suffix", "value"), [("", 130), ("_instant", 120)])
def test_open_meteos_radiation_is_of_the_past_hour_unless_it_is_instant(suffix, value):
    file = table(f"time,shortwave_radiation{suffix} (W/m²)", lambda t: f"{t},{10 * t.hour}")
    assert read_series(SUN, file, "2024-07-15 12:00", 1).values == [value]
