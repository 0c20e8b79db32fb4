"""The table that `fit` ends with. It is apart so that other commands do not import the fitting."""

from ..studies.fitting.house_fit import HouseFit
from ..studies.fitting.writing import entries_table, error_sentences, sources
from .console import say
from .summaries import print_titled


def print_fit(fit: HouseFit) -> None:
    print_titled(entries_table(fit))
    say(*sources(fit), *error_sentences(fit))
