"""Each file gives 40 plus the hour at which an interval starts, in some layout of its times."""

import io

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import prices, read_series, table, temperatures, write

from tcl_cosim import InputError
from tcl_cosim.inputs.series.notation.units import PRICE, PROFILE, SUN, TEMPERATURE
from tcl_cosim.inputs.series.step2_cells import sheet

RAMP = 40.0 + np.arange(24)
ACROSS = ",".join(map(str, RAMP))


def rows(header, row, **options):
    return table(header, lambda t: row.format(t=t, v=40 + t.hour, end=t.hour + 1), **options)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        (
            "-BEGIN HEADER-\nHourly data\n-END HEADER-\nYEAR,MO,DY,HR,price",
            "2024,7,15,{t.hour},{v}",
        ),
        ("Jahr;Monat;Tag;Stunde;Preis", "2024;7;15;{end};{v},0"),
        ("yy,mm,dd,time,price", "24,7,15,{t:%H%M},{v}"),
        ("Year,DOY,Hour,price", "2024,197,{end},{v}"),
        ("Year,Month,Day,Time,price", "2024,7,15,{t:%H:%M},{v}"),
        ("Year,Month,Day,Hour,Minute,price", "2024,7,15,{end},60,{v}"),
        ("Month,Day,Hour Ending,price", "7,15,{end},{v}"),
        ("date_time,price", "07/15  {end:02}:00:00,{v}"),
        ("time;price", "15.07. {t:%H:%M};{v}"),
        ("time,price", "Jul 15 {t:%I %p},{v}"),
        ("time,price", "07-15T{t:%H:%M:%S},{v}"),
        ("day,hour,price", "15-Jul,{t.hour},{v}"),
        ("time,price", "{end:02}:00:00,{v}"),
        ("time,price", "{t:%I:%M %p},{v}"),
        ("hour,price", "{t.hour},{v}"),
        ("hour, price", "{t.hour}, {v}"),
        ("HE,price", "{end},{v}"),
        ("from,to,price", "{t:%H:00},{t:%H:59},{v}"),
        ("time price", "{t} {v}"),
        ("Date Time price (EUR/MWh)", "{t:%d.%m.%Y %H:%M} {v},0"),
        ("Time stamp            Zone name   Spot price", "{t}   north    {v}"),
        ("#YY  MM DD hh mm price\n#yr  mo dy hr mn $/MWh", "{t:%Y %m %d %H} 00 {v}"),
        ("ID,Date,Hour,Energy,price\n,YYYY-MM-DD,hr,kW,$/MWh", "1,{t:%F},{t.hour},5,{v}"),
        ("time,price,wind,state\nlocal,EUR/MWh,m/s,code", "{t},{v},3,1"),
        ("TIMESTAMP,RECORD,price\nTS,RN,$/MWh\n,,Avg", "{t},1,{v}"),
        ("time,price\n,-", "{t},{v}"),
        ("time,value,", "{t},{v},281.5"),
        ("time,value", "{t},{v}.0,281.5"),
        ("time;value", "{t};{v};7"),
        ("Start,2024-07-15\nEnd,2024-07-16\ntime,price", "{t},{v}"),
    ],
)
def test_layouts_of_times_and_headers_give_the_same_day(header, row):
    found = read_series(PRICE, rows(header, row), "2024-07-15", 24)
    assert (found.values.tolist(), found.warnings) == (RAMP.tolist(), [])


@pytest.mark.parametrize(
    ("header", "row", "message"),
    [
        ("time,price", "{t},{v},5", "line 2 has 3 cells under a header of 2"),
        ("time,price,", "{t},{v},5,", "line 2 has 3 cells under a header of 2"),
        ("time price a b c", "{t} {v} 1", "cells under a header of 5"),
        ("hour,price", "{t.day}{end},{v}", "counts neither the hours of a day"),
    ],
)
def test_cells_that_may_have_moved_are_refused(header, row, message):
    with pytest.raises(InputError, match=message):
        prices(rows(header, row), "2024-07-15", 24)


def test_a_row_of_units_under_the_names_gives_each_column_its_unit():
    header = "ProjectID,Date,Hour,Electricity Generated,Capacity Factor\n,YYYY-MM-DD,hr,kW,%"
    file = rows(header, "1,{t:%F},{t.hour},5,50")
    for column, value in (("Capacity Factor", 0.5), ("Generated", 0.005)):
        assert read_series(PROFILE, file, "2024-07-15", 1, column=column).values == [value]
    found = read_series(PROFILE, rows("time,A (kW),B (kW)\n,-,-", "{t},1,2"), "2024-07-15", 1)
    assert found.series.columns == ["A (kW)", "B (kW)"]


def test_tmy3_may_have_an_unnamed_last_column():
    title = "999999,MADE UP,NY,-5,40.0,-74.0,3\n"
    header = "Date (MM/DD/YYYY),Time (HH:MM),GHI (W/m^2),Dry-bulb (C),Dry-bulb source,"
    file = rows(header, "7/15/1990,{end}:00,0,{end}.5,A,281.5", title=title)
    assert temperatures(file, "2024-07-15 12:00", 2).tolist() == [12.5, 13.5]


@pytest.mark.parametrize("start", ["2031-03-02", "2024-02-29"])
def test_hours_of_a_year_and_times_of_a_day_serve_any_date(start):
    assert prices(rows("hour,price", "{t.hour},{v}"), start, 48).tolist() == [*RAMP, *RAMP]
    year = "hour,price\n" + "".join(f"{h + 1},{h // 24 * 100 + h % 24}\n" for h in range(8760))
    day = {"2031-03-02": 60, "2024-02-29": 58}[start]
    assert prices(write("y.csv", year), start, 24).tolist() == list(100 * day + np.arange(24))


TARIFF = [120] * 16 + [450] * 5 + [120] * 3


@pytest.mark.parametrize(
    "text",
    [
        "time,price ($/kWh)\n00:00,0.12\n16:00,0.45\n21:00,0.12\n",
        "time,price ($/kWh)\n00:00,0.12\n16:00,0.45\n21:00,0.12\n24:00,0.12\n",
        "from,price ($/kWh)\n16:00,0.45\n21:00,0.12\n",
        "start hour,price\n16,450\n21,120\n",
        "until,price\n16:00,120\n21:00,450\n24:00,120\n",
        "name,start,end,price\npeak,4:00 PM,9:00 PM,450\nrest,9:00 PM,4:00 PM,120\n",
        "hours,price\n00:00-16:00,120\n16:00-21:00,450\n21:00-00:00,120\n",
    ],
)
def test_a_tariffs_change_points_repeat_every_day(text):
    found = read_series(PRICE, write("t.csv", text), "2024-07-15", 48)
    assert (found.values.tolist(), found.warnings) == (TARIFF * 2, [])


def test_dated_change_points_hold_until_the_next_but_a_gap_in_hourly_prices_does_not():
    points = (("00", 120), ("16", 450), ("21", 120))
    text = "".join(f"2024-07-{day} {h}:00,{price}\n" for day in (14, 15) for h, price in points)
    found = read_series(PRICE, write("t.csv", "time,price\n" + text), "2024-07-15", 24)
    assert found.values.tolist() == TARIFF
    assert "change points" in found.warnings[0]
    for stamp in ("%F %H:%M", "%H:%M"):
        file = table("time,price", lambda t, f=stamp: "" if 5 < t.hour < 16 else f"{t:{f}},40")
        with pytest.raises(InputError, match="gap from 2024-07-15 06:00"):
            prices(file, "2024-07-15", 24)


@pytest.mark.parametrize(
    ("start", "hours"), [("2024-03-31", [0, 1, 3, 4]), ("2024-10-27", [0, 1, 2, 2, 3])]
)
def test_times_of_day_follow_the_clocks_when_they_change(start, hours):
    file = rows("time,price", "{t:%H:%M},{v}")
    found = read_series(PRICE, file, start, len(hours), zone="Europe/Berlin")
    assert (found.values.tolist(), found.warnings) == (RAMP[hours].tolist(), [])


def labels(form, first=1, count=24):
    return ",".join(form.format(number) for number in range(first, first + count))


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (f"Market,Issued 14/07/2024,15/07/2024\n\n,{labels('{}')},\nA (EUR/MWh),{ACROSS},", {}),
        (f"Prices for 2024-07-15\nZone,{labels('H{}')}\nA,{ACROSS}\nB,1", {"column": "A"}),
        (f"Day,{labels('{}:00', 0)},Mean\n2024-07-14,1\n2024-07-15,{ACROSS},3\nTotal,9", {}),
        (f"Date,Weekday,{labels('Hour {}', 1, 25)}\n7/15/24,Mon,{ACROSS},\n7/16/24,Tue,1", {}),
        (
            f"07/15/2024\nNode,Value,{labels('HE {}')}\nA,LMP,{ACROSS}\nA,MCC,1\nB,LMP,2",
            {"where": {"Node": "A", "Value": "LMP"}},
        ),
        (f"{labels('{}', 0)}\n{ACROSS}", {}),
        (f"date,{labels('{}', 1, 48)}\n2024-07-15,{','.join(map(str, RAMP.repeat(2)))}", {}),
    ],
)
def test_hours_may_run_across_the_columns(text, keys):
    assert prices(write("p.csv", text), "2024-07-15", 24, **keys).tolist() == RAMP.tolist()


def test_a_title_dates_the_hours_under_it():
    file = write("p.csv", f"Market,15/07/2024\n,{labels('{}')}\nA,{ACROSS}")
    with pytest.raises(InputError, match="does not cover"):
        prices(file, "2024-07-16", 24)


def test_meters_with_hours_across_become_a_column_each():
    days = [f"{name},2024-07-{day},kWh,{ACROSS}" for day in (14, 15) for name in ("A", "B")]
    file = write("m.csv", "\n".join([f"Meter,Date,UOM,{labels('{}:00')}", *days]))
    found = read_series(PROFILE, file, "2024-07-15", 24)
    assert found.series.columns == ["A (kWh)", "B (kWh)"]
    assert found.values == pytest.approx(np.column_stack([RAMP, RAMP]) / 1000)


@pytest.mark.parametrize(("times", "row"), [("time", "{t}"), ("date,hour", "{t:%F},{t.hour}")])
def test_24_loads_headed_by_their_indices_are_not_taken_for_hours(times, row):
    file = rows(f"{times},{labels('{}', 0)}", row + ",0.5" * 24)
    assert read_series(PROFILE, file, "2024-07-15", 3).values.shape == (3, 24)


def test_a_study_may_start_with_a_file_that_is_stamped_at_half_past():
    file = rows("time,temp,GHI,price", "{t},{t.hour},{v},{v}", start="2024-07-15 00:30")
    found = read_series(TEMPERATURE, file, "2024-07-15", 24, 30)
    assert (found.values[:4].tolist(), found.warnings) == ([0, 0, 0.5, 1], [])
    assert read_series(SUN, file, "2024-07-15", 24).values.tolist() == RAMP.tolist()
    assert prices(file, "2024-07-15", 24, stamps="middle").tolist() == RAMP.tolist()
    with pytest.raises(InputError, match='stamps = "middle"'):
        prices(file, "2024-07-15", 2, 30)
    assert prices(file, "2024-07-15", 2, 30, stamps="start").tolist() == [40, 40, 40, 41]
    with pytest.raises(InputError, match="does not cover"):
        prices(file, "2024-07-14 23:00", 24)


@pytest.mark.parametrize("index", ["named", "unnamed", "none"])
def test_parquet_is_read_with_its_zone(index):
    times = pd.date_range("2024-10-27", periods=25, freq="h", tz="Europe/Berlin", name="time")
    loads = pd.DataFrame({"A (kW)": np.arange(25, dtype="float32") / 10, "B (kW)": 2}, times)
    forms = {"named": loads, "unnamed": loads.rename_axis(None), "none": loads.reset_index()}
    forms[index].to_parquet("loads.parquet")
    found = read_series(PROFILE, "loads.parquet", "2024-10-27", 25, zone="Europe/Berlin")
    expected = np.column_stack([np.arange(25) / 10, np.full(25, 2)]) / 1000
    assert found.values == pytest.approx(expected, rel=1e-12)


def test_a_parquet_file_that_was_cut_short_is_explained():
    content = pd.DataFrame({"a": range(99)}).to_parquet()
    with pytest.raises(InputError, match=r"l.parquet: this Parquet file cannot be read"):
        prices(write("l.parquet", content[:-20]), "2024-07-15", 1)


def test_a_workbooks_far_empty_cells_are_passed_over():
    book, content = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["hour", "price"])
    for hour, price in enumerate(RAMP):
        book.active.append([hour, price])
    for row in range(1, 2000):
        book.active.cell(row, 16_384).fill = openpyxl.styles.PatternFill("solid", "FFFF00")
    book.save(content)
    assert prices(write("p.xlsx", content.getvalue()), "2024-07-15", 24).tolist() == RAMP.tolist()


@given(st.lists(st.lists(st.text("ab1é", max_size=3), max_size=6), max_size=30), st.integers(1, 9))
def test_packed_rows_give_back_their_cells_across_blocks(written, block):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sheet, "_BLOCK_CELLS", block)
        packed = sheet.pack(enumerate(written), typed=False)
    kept = [row + [""] * (6 - len(row)) for row in written if any(row)]
    assert [packed.column(c) for c in range(6)] == [[row[c] for row in kept] for c in range(6)]
    assert [row + [""] * (6 - len(row)) for row in packed] == kept
