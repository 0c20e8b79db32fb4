import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tcl_cosim import InputError
from tcl_cosim.grid.limits import Selectors

ROWS = [
    ("bus", 0, "head"),
    ("bus", 1, "0"),
    ("line", 0, "Head"),
    ("line", 1, "a[1]"),
    ("trafo", 0, "xf_1"),
    ("trafo", 5, "xf_12"),
    ("trafo3w", 0, "mdv_sub_1"),
]
ELEMENTS = pd.DataFrame(ROWS, columns=["element", "index", "name"])


@pytest.mark.parametrize(
    ("selector", "rows"),
    [
        (" HEAD ", [0, 2]),
        ("line:head", [2]),
        ("xf_1", [4]),
        ("xf_*", [4, 5]),
        ("xf_1?", [5]),
        ("a[1]", [3]),
        ("0", [1]),
        ("bus:0", [0]),
        ("trafo: 5", [5]),
        ("line:*", [2, 3]),
        ("transformer:*", [4, 5, 6]),
    ],
)
def test_a_selector_is_a_name_or_a_pattern_with_or_without_its_table(selector, rows):
    assert Selectors(ELEMENTS).select(selector).tolist() == rows


@pytest.mark.parametrize(
    ("selector", "hint"),
    [
        ("mdv_sub1", "Did you mean 'trafo3w:mdv_sub_1'"),
        ("sub", "Did you mean 'trafo3w:mdv_sub_1'"),
        ("Transformer.xf_12", "Did you mean 'trafo:xf_12'"),
        ("line:xf_12", "Did you mean 'trafo:xf_12'"),
        ("zzz", "after its table: 'bus:head', 'line:Head'"),
    ],
)
def test_one_that_matches_nothing_gets_near_names(selector, hint):
    with pytest.raises(InputError, match=f"matches no element.*{hint}"):
        Selectors(ELEMENTS).select(selector)


@given(st.text(min_size=1).filter(str.strip))
def test_any_name_selects_itself(name):
    elements = pd.DataFrame([*ROWS, ("line", 9, name)], columns=ELEMENTS.columns)
    assert len(ROWS) in Selectors(elements).select(name)
