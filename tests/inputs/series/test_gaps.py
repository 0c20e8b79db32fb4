import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import read_series, write

from tcl_cosim import InputError
from tcl_cosim.inputs.series.notation.units import PROFILE


def loads(blanks):
    times = pd.date_range("2024-07-15", periods=26, freq="h", name="time")
    table = pd.DataFrame(np.arange(78).reshape(26, 3) / 100, times, ["A", "B", "Shop"])
    for column, hours in blanks.items():
        table.loc[times[list(hours)], column] = np.nan
    return table, read_series(PROFILE, write("l.csv", table.to_csv()), "2024-07-15", 24)


@given(
    st.dictionaries(st.sampled_from(["A", "B", "Shop"]), st.sets(st.integers(1, 22), max_size=3))
)
def test_each_column_is_filled_on_its_own(blanks):
    table, found = loads(blanks)
    assert found.values == pytest.approx(table.ffill().to_numpy()[:24])


def test_a_gap_names_its_column():
    (warning,) = loads({"Shop": range(16, 19)})[1].warnings
    assert "column 'Shop': 1 short gap, 3 h in all" in warning
    with pytest.raises(InputError, match="column 'Shop': there is a gap from 2024-07-15 16:00"):
        loads({"Shop": range(16, 20)})
    with pytest.raises(InputError, match="column 'B': it does not cover"):
        loads({"B": [0]})


def test_a_column_that_ends_with_the_study_does_not_cut_the_others_short():
    table, found = loads({"Shop": [24, 25]})
    assert found.warnings == []
    after = found.series.signal.sample(24 * 3600, 3600, 2)
    assert after == pytest.approx(np.column_stack([table.iloc[24:, :2], table.Shop[:2]]))
