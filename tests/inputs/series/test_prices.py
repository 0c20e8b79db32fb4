import io

import numpy as np
import pandas as pd
import pytest
from support import prices, read_series, write

from tcl_cosim import InputError
from tcl_cosim.inputs.series.notation.units import PRICE

DAY = pd.date_range("2024-07-15", periods=24, freq="h")
VALUES = np.round(np.linspace(-12.5, 1234.56, 24), 2)


def plain(header="price", values=VALUES, times=DAY, form="%Y-%m-%d %H:%M", **options):
    table = pd.DataFrame({"time": times.strftime(form), header: values})
    return table.to_csv(index=False, lineterminator="\n", **options)


def nyiso():
    rows = [
        f'"{t:%m/%d/%Y %H:%M}","{zone}",{ptid},{v + shift},1.5,0\n'
        for t, v in zip(DAY, VALUES, strict=True)
        for zone, ptid, shift in (("EAST", 1, 7), ("CITY", 2, 0))
    ]
    columns = "LBMP ($/MWHr)", "Marginal Cost Losses ($/MWHr)", "Marginal Cost Congestion ($/MWHr)"
    return f"Time Stamp,Name,PTID,{','.join(columns)}\n" + "".join(rows)


def caiso():
    stamps = DAY.tz_localize("America/Los_Angeles").tz_convert("UTC")
    rows = [
        f"{t:%Y-%m-%dT%H:%M:%S}-00:00,{t + pd.Timedelta(hours=1):%Y-%m-%dT%H:%M:%S}-00:00,"
        f"2024-07-15,{hour + 1},0,HUB,DAM,{kind},{VALUES[hour] + shift}\n"
        for kind, shift in (("MCC", 3), ("LMP", 0))
        for hour, t in reversed(list(enumerate(stamps)))
    ]
    head = "INTERVALSTARTTIME_GMT,INTERVALENDTIME_GMT,OPR_DT,OPR_HR,OPR_INTERVAL,NODE,"
    return head + "MARKET_RUN_ID,LMP_TYPE,MW\n" + "".join(rows)


def entsoe():
    hour = pd.Timedelta(hours=1)
    rows = (
        f'"{t:%d.%m.%Y %H:%M} - {t + hour:%d.%m.%Y %H:%M}","{v}","EUR"\n'
        for t, v in zip(DAY, VALUES, strict=True)
    )
    return '"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency","BZN|XX"\n' + "".join(rows)


def smard():
    german = str.maketrans(",.", ".,")
    rows = (
        f"{t:%d.%m.%Y %H:%M};{t + pd.Timedelta(hours=1):%d.%m.%Y %H:%M};-;"
        f"{f'{v:,.2f}'.translate(german)}\n"
        for t, v in zip(DAY, VALUES, strict=True)
    )
    return "\ufeffDatum von;Datum bis;Nord [€/MWh];Süd [€/MWh]\n" + "".join(rows)


@pytest.mark.parametrize(
    ("make", "keys"),
    [
        (nyiso, {"where": {"name": "city"}}),
        (caiso, {"where": {"LMP_TYPE": "LMP"}, "column": "MW", "zone": "America/Los_Angeles"}),
        (entsoe, {}),
        (entsoe, {"zone": "Europe/Madrid"}),
        (smard, {"column": "Süd"}),
        (lambda: plain("price (EUR/kWh)", VALUES / 1000), {}),
        (lambda: plain("ct/kWh", VALUES / 10), {}),
        (lambda: plain("price", VALUES / 1000), {"unit": "per kWh"}),
    ],
)
def test_publishers_layouts_give_the_prices(make, keys):
    assert prices(write("p.csv", make()), "2024-07-15", 24, **keys) == pytest.approx(VALUES)


def test_ercot_hour_ending_intervals_on_the_25_hour_day():
    hours = [(1, "N"), (2, "N"), (2, "Y"), *((hour, "N") for hour in range(3, 25))]
    rows = [
        f"11/03/2024,{hour},{quarter},{flag},HB_X,{4 * position + quarter}\n"
        for position, (hour, flag) in enumerate(hours)
        for quarter in (1, 2, 3, 4)
    ]
    head = "Delivery Date,Delivery Hour,Delivery Interval,Repeated Hour Flag,Settlement Point Name,"
    file = write("p.csv", head + "Settlement Point Price\n" + "".join(rows))
    found = prices(file, "2024-11-03", 25, 15, zone="America/Chicago")
    assert found == pytest.approx(np.arange(1, 101))


def test_ercot_day_ahead_hours_end_at_24_00():
    rows = "".join(f"07/15/2024,{h + 1:02}:00,HB_X,{v},N\n" for h, v in enumerate(VALUES))
    file = write(
        "p.csv", "DeliveryDate,HourEnding,SettlementPoint,SettlementPointPrice,DSTFlag\n" + rows
    )
    assert prices(file, "2024-07-15", 24) == pytest.approx(VALUES)


@pytest.mark.parametrize(("day", "hours"), [("2024-03-31", 23), ("2024-10-27", 25)])
@pytest.mark.parametrize("form", ["%d.%m.%Y %H:%M", "%Y-%m-%dT%H:%M%z"])
def test_days_on_which_the_clocks_change(day, hours, form):
    times = pd.date_range(day, periods=hours, freq="h", tz="Europe/Berlin")
    file = write("p.csv", plain(values=range(10, 10 + hours), times=times, form=form))
    assert prices(file, day, hours, zone="Europe/Berlin") == pytest.approx(range(10, 10 + hours))


def test_a_file_in_another_zone_is_shifted():
    found = prices(
        write("p.csv", plain()), "2024-07-15", 4, zone="America/New_York", timezone="UTC"
    )
    assert found == pytest.approx(VALUES[4:8])


def test_prices_are_held_or_averaged_and_the_day_repeats_beyond_the_data():
    file = write("p.csv", plain())
    assert prices(file, "2024-07-15", 2, 30) == pytest.approx(VALUES[:2].repeat(2))
    assert prices(file, "2024-07-15", 24, 120) == pytest.approx(VALUES.reshape(-1, 2).mean(axis=1))
    signal = read_series(PRICE, file, "2024-07-15", 24).series.signal
    assert signal.sample(-86_400, 3600, 72) == pytest.approx(np.tile(VALUES, 3))


def workbook():
    content = io.BytesIO()
    pd.DataFrame({"Time": DAY, "Price": VALUES}).to_excel(content, index=False, startrow=2)
    return content.getvalue()


RESAVED = {
    "utf-8 mark": lambda: plain().encode("utf-8-sig"),
    "utf-16 tabs": lambda: plain(sep="\t").encode("utf-16"),
    "code page": lambda: plain("Preis €/MWh", sep=";", decimal=",").encode("cp1252"),
    "crlf": lambda: plain().replace("\n", "\r\n"),
    "title and blank rows": lambda: "Prices, exported today\n\n" + plain().replace("\n", "\n\n"),
    "trailing commas": lambda: plain().replace("\n", ",,\n") + ",,,\n",
    "headers": lambda: plain("  PRICE "),
    "thousands": lambda: plain(values=[f"{v:,.2f}" for v in VALUES]),
    "american": lambda: plain(form="%m/%d/%Y %I:%M %p"),
    "british": lambda: plain(form="%d/%m/%y %H:%M:%S"),
    "serial numbers": lambda: (
        "time,price\n" + "".join(f"{45488 + h / 24:.6f},{v}\n" for h, v in enumerate(VALUES))
    ),
    "date and time": lambda: "date," + plain(form="%Y-%m-%d %H:%M").replace(" ", ","),
    "unsorted": lambda: plain(values=VALUES[::-1], times=DAY[::-1]),
    "units row": lambda: plain().replace("price\n", "price\n,$\n"),
    "xlsx": workbook,
}


@pytest.mark.parametrize("form", RESAVED)
def test_resaved_tables_give_the_same_prices(form):
    assert prices(write("p", RESAVED[form]()), "2024-07-15", 24) == pytest.approx(VALUES)


@pytest.mark.parametrize(("start", "first"), [("2017-11-05", "month"), ("2017-05-11", "day")])
def test_the_only_order_of_day_and_month_that_covers_the_study_is_taken_aloud(start, first):
    file = write("p.csv", plain(form="11/05/2017 %H:%M"))
    found = read_series(PRICE, file, start, 24)
    assert found.values == pytest.approx(VALUES)
    assert [f"with the {first} first" in warning for warning in found.warnings] == [True]


def test_dates_that_cover_the_study_in_both_orders_or_in_neither_ask_for_date_order():
    with pytest.raises(InputError, match=r"date_order.*does not cover"):
        prices(write("p.csv", plain(form="11/05/2017 %H:%M")), "2017-07-15", 24)
    both = plain(form="08/07/2024 %H:%M") + plain(values=-VALUES, form="07/08/2024 %H:%M")
    with pytest.raises(InputError, match="date_order"):
        prices(write("p.csv", both), "2024-07-08", 24)
    found = read_series(PRICE, "p.csv", "2024-07-08", 24, date_order="dmy")
    assert (found.values.tolist(), found.warnings) == (VALUES.tolist(), [])


@pytest.mark.parametrize(
    ("make", "start", "keys", "message"),
    [
        (nyiso, "2024-07-15", {}, r"'Name' holds EAST, CITY.*where = "),
        (nyiso, "2024-07-15", {"where": {"Name": "CITI"}}, "CITY"),
        (plain, "2024-07-16", {}, "has values for 2024-07-15 00:00 to 2024-07-16 00:00"),
        (plain, "2024-07-15", {"column": "prize"}, "price"),
        (lambda: plain().replace("1234.56", "12x4"), "2024-07-15", {}, "line 25"),
        (lambda: "", "2024-07-15", {}, r"p\.csv: "),
        (lambda: bytes(range(256)), "2024-07-15", {}, "not a text file"),
    ],
)
def test_errors_show_what_the_file_holds(make, start, keys, message):
    with pytest.raises(InputError, match=message):
        prices(write("p.csv", make()), start, 24, **keys)


def test_an_oversized_file_is_refused_unread():
    with open("p.csv", "wb") as file:
        file.truncate(201 * 2**20)
    with pytest.raises(InputError, match=r"201\.0 MB, which is over the limit of 200 MB"):
        prices("p.csv", "2024-07-15", 24)
