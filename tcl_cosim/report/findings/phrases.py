"""Names and ranges, as they stand in a sentence."""

from collections.abc import Iterable

import pandas as pd

from ...controllers.catalogue import is_baseline
from ...errors import listing
from ...results.loading import StoredResults

_MOST_LISTED = 4


def names_of(names: Iterable[str]) -> str:
    *first, last = (f"'{name}'" for name in names)
    return f"{listing(first)} and {last}" if first else last


def but_not(within: pd.Series, past: pd.Series) -> str:
    """The policies that keep a limit, as they follow "under"."""
    if not len(past):
        return "every policy"
    if len(within) > max(len(past), _MOST_LISTED):
        return f"every policy but {names_of(past)}"
    return f"{names_of(within)}, but not under {names_of(past)}"


def span_of(values: pd.Series, form: str) -> str:
    low, high = (form.format(value) for value in (values.min(), values.max()))
    return low if low == high else f"{low} to {high}"


def controlled_tables(results: StoredResults) -> pd.DataFrame:
    """The keys of the policies other than `none`, by name."""
    tables = pd.DataFrame(results.metadata["scenario"]["policy"]).set_index("name")
    return tables[~tables.apply(is_baseline, axis=1)]
