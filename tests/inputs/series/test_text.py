"""Turning a file's bytes into text."""

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from tcl_cosim import InputError
from tcl_cosim.inputs.series.step1_bytes import decode

SIGNS = ["°C", "°", "€", "€/MWh", "£", "¢/kWh", "øre", "W/m²", "Süd", "’", "\xa0"]
TABLES = st.lists(st.sampled_from([*SIGNS, "time", "13:00", "7", "21.5", ";", "\t", "\n"]))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"])
@settings(derandomize=True, max_examples=60, deadline=None, database=None)
@given(text=TABLES.map("".join))
@example(text="h;T °C\n0;21")
@example(text="h,€\n0,30.6 €\n1,26.39 €\n")
@example(text="time,price\n" + "2024-07-15 00:00,1\n" * 999 + "# in €\n" + "13:00,1\n" * 777)
def test_short_and_long_tables_keep_their_signs(encoding, text):
    assert decode(text.encode(encoding)) == text


def test_a_note_in_another_code_page_leaves_the_numbers_readable():
    assert decode("# Süd\n0;21.5".encode("cp850")).endswith("d\n0;21.5")


@pytest.mark.parametrize("content", [b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "0;21".encode("utf-16-le")])
def test_what_is_not_marked_as_text_is_refused(content):
    with pytest.raises(InputError, match="Save it as CSV in UTF-8"):
        decode(content)
