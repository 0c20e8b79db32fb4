"""Findings by topic, and names and ranges as they stand in a sentence."""

from collections.abc import Iterable, Iterator
from dataclasses import astuple, dataclass
from itertools import chain

import pandas as pd

from ...control.catalogue import is_baseline
from ...errors import listing
from ...grid.background_load.background import FLAT_LOAD
from ...inputs.series.step8_signal import MADE_UP
from ...results.loading import DeferralResults, Results, StoredResults
from ...results.wording import joined

_MOST_LISTED = 4
_FLAT_SHARE = 0.02


@dataclass(frozen=True)
class Findings:
    """Sentences by topic: each field of a subclass is a list of them. Iterating gives them all."""

    def __iter__(self) -> Iterator[str]:
        return chain.from_iterable(astuple(self))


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


def qualified(verdict: str, results: StoredResults) -> str:
    """A verdict's sentence, ending with the inputs that were made up or held flat, if any were."""
    sources = {name: found["source"] for name, found in results.metadata["inputs"].items()}
    if isinstance(results, DeferralResults) and results.metadata["scenario"]["deferral"]["weather"]:
        del sources["weather"]  # the listed years took its place
    if "worlds" in results.metadata and isinstance(results, Results):
        load_mw = results.timeseries.base_load_mw  # other simulators may have moved it
        if not load_mw.max() - load_mw.min() <= _FLAT_SHARE * load_mw.abs().max():
            sources.pop(FLAT_LOAD, None)
    words = {"weather": "weather", "sun": "sunshine", "price": "prices"}
    made_up = [word for name, word in words.items() if sources.get(name, "").startswith(MADE_UP)]
    parts = [f"with made-up {joined(made_up)}"] if made_up else []
    parts += [f"with the feeder's load {sources[FLAT_LOAD]}"] if FLAT_LOAD in sources else []
    return f"{verdict.removesuffix('.')}; that is {', and '.join(parts)}." if parts else verdict


def span_of(values: pd.Series, form: str) -> str:
    low, high = (form.format(value) for value in (values.min(), values.max()))
    return low if low == high else f"{low} to {high}"


def controlled_tables(results: StoredResults) -> pd.DataFrame:
    """The keys of the policies other than `none`, by name."""
    tables = pd.DataFrame(results.metadata["scenario"]["policy"]).set_index("name")
    return tables[~tables.apply(is_baseline, axis=1)]
