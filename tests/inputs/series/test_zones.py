"""Each price is 40 plus the hour of its stamp, so the first one shows which row was taken."""

import pytest
from support import SMALL_TOML, cli, read_series, table, write

from tcl_cosim import InputError
from tcl_cosim.inputs.series.notation.units import PRICE


def at_noon(header, zone="Europe/Berlin", title="", row="{t},{price}", month="07", **keys):
    file = table(
        header,
        lambda t: row.format(t=t, price=40 + t.hour),
        start=f"2024-{month}-15",
        title=title,
    )
    return read_series(PRICE, file, f"2024-{month}-15 12:00", 1, zone=zone, **keys)


@pytest.mark.parametrize(
    ("name", "price"),
    [
        *((name, 50) for name in ("HourUTC", "UTCTime", "timeutc", "DATETIMEGMT", "startTimeUtc")),
        ("Time (UTC+01:00)", 51),
        ("Time Europe/London", 51),
        ("Time (local standard time)", 51),
        ("TimeEST", 45),
        ("outcome time", 52),
    ],
)
def test_a_zone_in_the_header_is_used(name, price):
    assert at_noon(f"{name},price").values == [price]


def test_of_two_columns_of_times_the_one_in_utc_serves_a_study_with_a_zone():
    header, row = "HourUTC,HourDK,price", "{t},{t:%Y-%m-%d} {t.hour}:30,{price}"
    assert at_noon(header, row=row).values == [50]
    assert at_noon(header, row=row, time_column="HourUTC").values == [50]


@pytest.mark.parametrize(
    ("title", "price"),
    [
        ("latitude,longitude,utc_offset_seconds,timezone\n50.0,10.0,0,GMT\n\n", 50),
        ("latitude,longitude,utc_offset_seconds,timezone\n50.0,10.0,3600,Europe/Berlin\n\n", 51),
        ("Dates (month/day/year): 07/14/2024 through 07/16/2024 in UTC\n", 50),
        ("# timezone = Europe/Lisbon\n", 51),
        ("Site,North\nTime zone,UTC-3\n", 47),
        ("Time zone: -5\n", 45),
        ("All hours are in Eastern Standard Time\n", 45),
        ("All times are in GMT+1\n", 51),
        ("Export date: 2024-08-01 09:30 UTC\n", 52),
        ("Time zone: local time\n", 52),
        ("Hourly prices of zone WEST\n", 52),
    ],
)
def test_a_zone_above_the_table_is_used(title, price):
    found = at_noon("time,price", title=title)
    assert (found.values, found.warnings) == ([price], [])
    assert at_noon("time,price", title=title, timezone="UTC+02:00").values == [52]


@pytest.mark.parametrize("title", ["Time zone: ship's time\n", "Times in UTC\nDates in EST\n"])
def test_a_zone_above_the_table_that_is_unclear_is_asked_for(title):
    with pytest.raises(InputError, match="Set the series' timezone"):
        at_noon("time,price", title=title)
    assert at_noon("time,price", title=title, timezone="UTC").values == [50]


def test_a_value_in_the_hour_that_the_clocks_skip_refuses_the_assumed_zone_all_year():
    file = table("time,price", lambda t: f"{t},{40 + t.hour}", start="2024-03-30", periods=96)
    noon = PRICE, file, "2024-04-02 12:00", 1
    with pytest.raises(InputError, match=r"clocks of Europe/Berlin skip.*its timezone"):
        read_series(*noon, zone="Europe/Berlin")
    assert read_series(*noon, zone="Europe/Berlin", timezone="UTC+01:00").values == [51]
    assert read_series(*noon, zone="Europe/Berlin", timezone="Europe/Berlin").values == [52]


def test_aemo_keeps_utc_plus_10_and_stamps_the_end():
    header, row = "REGION,SETTLEMENTDATE,TOTALDEMAND,RRP", "NSW1,{t:%Y/%m/%d %H:%M:%S},7000,{price}"
    # Noon in Sydney is 11:00 in market time, and that hour ends at 12:00.
    assert at_noon(header, "Australia/Sydney", row=row, month="01").values == [52]
    assert at_noon(header, "Australia/Brisbane", row=row, month="01").values == [53]


def test_ieso_keeps_standard_time():
    row = "{t:%Y-%m-%d},{t.hour},{price}"
    assert at_noon("Date,Hour,HOEP", "America/Toronto", row=row).values == [51]


@pytest.mark.parametrize(("name", "assumed"), [("time", True), ("time_utc", False)])
def test_check_says_when_a_zone_is_only_assumed(name, assumed):
    table(f"{name},temp", lambda t: f"{t},30")
    text = SMALL_TOML.replace("value = 34", 'file = "table.csv"')
    text = text.replace("[time]", '[time]\ntimezone = "Europe/Berlin"')
    assert ("Europe/Berlin, assumed" in cli("check", write("s.toml", text)).out) == assumed
