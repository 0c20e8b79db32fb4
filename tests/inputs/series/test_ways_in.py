"""`header_row`, `skip_rows`, JSON and pandas. Each price is 100 plus its hour."""

import json
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import prices, read_series, run, small, table, unwarned, write

import tcl_cosim
from tcl_cosim import InputError
from tcl_cosim.inputs.series import step1_bytes
from tcl_cosim.inputs.series.notation.units import PROFILE

TIMES = pd.date_range("2024-07-15", periods=24, freq="h")
PRICE = pd.Series(100.0 + TIMES.hour, TIMES)
RECORDS = [{"time": str(t), "price": p} for t, p in PRICE.items()]


def at_noon(file, **keys):
    return prices(file, "2024-07-15 12:00", 1, **keys)[0]


def priced(header, **keys):
    return table(header, lambda t: f"{t},7,{100 + t.hour}", **keys)


@pytest.mark.parametrize(
    "keys", [{"header_row": 2}, {"skip_rows": [1, 3]}, {"header_row": 2, "skip_rows": 1}]
)
def test_a_second_row_of_names_is_passed_over_by_key(keys):
    file = priced('A "title\ntime,load,price\nZeit,Last,Betrag')
    with pytest.raises(InputError, match="header_row or skip_rows"):
        at_noon(priced("A title\ntime,load,price\nZeit,Last,Betrag"), column="price")
    priced('"A title\ntime,load,price\nZeit,Last,Betrag')
    assert at_noon(file, column="price", **keys) == 112


def test_rows_count_as_in_the_spreadsheet_with_its_empty_ones():
    book = openpyxl.Workbook()
    for row in [[], ["Prices in ct/kWh"], [], ["time", "north"], ["when", "south"]]:
        book.active.append(row)
    for time, price in PRICE.items():
        book.active.append([time.to_pydatetime(), price])
    book.save("p.xlsx")
    assert at_noon("p.xlsx", header_row=4, column="north") == 1120
    with pytest.raises(InputError, match="header_row is 3, but that row is empty"):
        at_noon("p.xlsx", header_row=3)
    with pytest.raises(InputError, match="header_row is 6, but that row holds data"):
        at_noon("p.xlsx", header_row=6)


def test_an_earlier_table_is_skipped_and_has_no_say_in_the_delimiter():
    other = "".join(f"2023-01-01 {hour:02}:00;{hour};1\n" for hour in range(24)) * 2
    file = priced("time,load,price", title=other)
    assert at_noon(file, skip_rows=48) == at_noon(file, header_row=49) == 112


def test_a_row_among_the_data_is_an_error_that_offers_to_skip_it():
    lines = PRICE.to_csv(header=["price"]).splitlines()
    file = write("p.csv", "\n".join([*lines[:5], "Meter changed,0", *lines[5:]]))
    with pytest.raises(InputError, match=r"line 6: .* list it in skip_rows"):
        at_noon(file)
    assert at_noon(file, skip_rows=[6]) == 112


@pytest.mark.parametrize("rows", [[0], -1, "2", [1.5], True])
def test_rows_that_cannot_be_are_refused(rows):
    with pytest.raises(InputError, match=r"price\.skip_rows: must be"):
        small({"price": {"file": "p.csv", "skip_rows": rows}})


NOTES = ["Meter 17", "Date,Number,Number", "datetime,float,float", ",,Avg", "-----"]


@given(st.lists(st.sampled_from(NOTES), max_size=2), st.sampled_from(["", "A title\n"]))
def test_notes_and_types_under_the_names_change_nothing(notes, title):
    file = priced("\n".join(["time,load,price (ct/kWh)", *notes]), title=title)
    assert at_noon(file) == 1120


def test_columns_called_min_and_max_are_names():
    assert at_noon(priced("time,min,max", title="Site,North,1\n"), column="max") == 112


@pytest.mark.parametrize("title", ["kW\n", "Einheit,kW\n", "Site,x,y\n,A,kW\n"])
def test_a_unit_above_the_names_counts(title):
    file = priced("time,current,value", title=title)
    assert read_series(PROFILE, file, "2024-07-15 12:00", 1, column="value").values == [0.112]


def test_two_units_above_the_names_are_asked_about():
    with pytest.raises(InputError, match="several units: kW, kWh"):
        read_series(PROFILE, priced("time,a,b", title="kW\nkWh\n"), "2024-07-15", 1, column="b")


@pytest.mark.parametrize(
    ("text", "keys", "price"),
    [
        (json.dumps(RECORDS), {}, 112),
        ("\n".join(map(json.dumps, RECORDS)), {}, 112),
        (json.dumps({"unit": "ct/kWh", "result": {"rows": RECORDS}}), {}, 1120),
        (json.dumps({"timezone": "UTC", "rows": RECORDS}), {"zone": "Europe/Berlin"}, 110),
        (json.dumps([{"at": r["time"], "spot": {"price": r["price"]}} for r in RECORDS]), {}, 112),
        (json.dumps({"a": [r | {"price": 0} for r in RECORDS], "b": RECORDS}), {"sheet": "b"}, 112),
    ],
    ids=["list", "lines", "unit", "zone", "nested", "two"],
)
def test_json_records_are_read(text, keys, price):
    assert at_noon(write("p.json", text), **keys) == price


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"time": [1, 2], "price": [3, 4]}', "is JSON, but holds no list of records"),
        ("[1, 2, 3]", "is JSON, but holds no list of records"),
        (json.dumps(RECORDS)[:-9], "JSON cannot be read"),
        ("[" * 100_000, "JSON cannot be read"),
        ('<?xml version="1.0"?><Point/>', "XML or a web page"),
        ("<html><body>Not found</body></html>", "XML or a web page"),
    ],
    ids=["columns", "numbers", "cut", "deep", "xml", "html"],
)
def test_other_json_and_xml_are_named(text, message):
    with pytest.raises(InputError, match=message):
        at_noon(write("p.csv", text))


@pytest.mark.parametrize("header", ["<TIME>,<LOAD>,<PRICE>", "[time],[load],[price]"])
def test_brackets_in_a_header_make_no_xml_or_json(header):
    assert at_noon(priced(header)) == 112


def test_a_file_just_over_the_limit_is_seen_to_be_over_it():
    with open("big.csv", "wb") as file:
        file.truncate(step1_bytes.MAX_FILE_BYTES + 1)
    with pytest.raises(InputError, match=r"has 200\.1 MB, which is over the limit of 200 MB"):
        at_noon("big.csv")


def test_json_in_an_archive_is_read():
    with zipfile.ZipFile("p.zip", "w") as archive:
        archive.writestr("p.json", json.dumps(RECORDS))
    assert at_noon("p.zip") == 112


@pytest.mark.parametrize(
    ("price", "values"),
    [
        (PRICE, {}),
        (PRICE.to_period(), {}),
        (PRICE.astype("Int64").iloc[::-1], {}),
        (PRICE.rename("price").rename_axis("when").reset_index(), {}),
        ({"file": pd.DataFrame({"a": 1, "b": PRICE / 10}), "column": "b", "unit": "ct/kWh"}, {}),
        (PRICE.tz_localize("Asia/Tokyo").tz_convert("UTC"), {"time.timezone": "Asia/Tokyo"}),
    ],
    ids=["series", "periods", "reversed", "column", "keys", "zone"],
)
def test_a_pandas_table_stands_for_a_file(price, values):
    results = run(small({"price": price, **values}), policies=["none"])
    assert results.timeseries.price_per_mwh[::4].tolist() == pytest.approx([115, 116, 117, 118])


def test_a_frame_gives_what_its_file_gives_and_is_named_in_the_results():
    loads = pd.DataFrame({0: 0.5, 1: PRICE / 200}, TIMES)
    loads.to_csv("loads.csv")
    by_file = run(small({"grid.load_profile.file": "loads.csv"}), policies=["none"])
    by_frame = run(small({"grid.load_profile": loads}), "out", policies=["none"])
    pd.testing.assert_frame_equal(by_frame.timeseries, by_file.timeseries)
    stored = json.loads(by_frame.folder.joinpath("run.json").read_text())
    assert next(iter(stored["input_hashes"])).startswith("<pandas frame ")
    with pytest.raises(InputError, match="was given in Python, and is not stored"):
        run(stored["scenario"])


@pytest.mark.slow
def test_a_sweep_takes_series_to_its_workers_and_tells_them_apart():
    scenario = small({"policy": [{"kind": "none"}], "sweep": {"price": [PRICE, 2 * PRICE]}})
    with unwarned():
        bills = tcl_cosim.sweep(scenario, workers=2).runs.energy_cost.to_numpy()
    assert bills[len(bills) // 2 :] == pytest.approx(2 * bills[: len(bills) // 2])


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (pd.Series(np.ones(24)), "has no times. Give it a DatetimeIndex"),
        (pd.DataFrame([[1, 2]] * 24, TIMES, ["a", "a"]), "with a name each"),
        (pd.Series([1, "x"] * 12, TIMES), "cannot be read"),
    ],
    ids=["no times", "same names", "mixed"],
)
def test_a_pandas_table_that_is_no_series_is_refused(data, message):
    with pytest.raises(InputError, match=f"price.*{message}"):
        small({"price": data})


def test_a_lone_column_that_is_named_for_another_quantity_is_refused():
    file = table("time,temperature", lambda t: f"{t},20")
    with pytest.raises(InputError, match=r"suggests the outdoor temperature.*set column"):
        read_series(PROFILE, file, "2024-07-15", 1, unit="kW")
    assert not read_series(PROFILE, file, "2024-07-15", 1, unit="kW", column="temperature").warnings
