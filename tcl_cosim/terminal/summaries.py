"""The tables that the commands end with."""

import os

from ..fitting.house_fit import HouseFit
from ..fitting.house_text import error_sentences, sources
from ..report import findings, tables
from ..report.case_study import trends
from ..report.fit_page import entries_table
from ..report.tables import Table
from ..results.folder import REPORT
from ..results.loading import HostingResults, Results, StoredResults, SweepResults
from .console import print_table, say

_MOST_COMBINATIONS = 12


def _print(table: Table) -> None:
    say(*filter(None, [table.title]))
    marked = ([cell.text + "*" * cell.marked for cell in row] for row in table.rows)
    print_table(table.headers, marked, table.text_columns, table.marks_are_bad)
    say("", *filter(None, [table.note]))


def _where(results: StoredResults) -> None:
    inside = results.folder.is_relative_to(os.getcwd())
    folder = results.folder.relative_to(os.getcwd()) if inside else results.folder
    print(f"Results and report: {folder / REPORT}")


def print_run(results: Results) -> None:
    _print(tables.comparison(results))
    say(*findings.grid_findings(results), *findings.fairness(results))
    _where(results)


def print_sweep(results: SweepResults) -> None:
    for table in tables.sweep_tables(results, _MOST_COMBINATIONS, differences=True):
        _print(table)
    _where(results)


def print_hosting(results: HostingResults) -> None:
    _print(tables.capacities(results))
    say(*findings.hosting_findings(results)[:1])
    _where(results)


def print_case_study(results: StoredResults) -> None:
    _print(trends.trend_table(results))
    _where(results)


def print_fit(fit: HouseFit) -> None:
    _print(entries_table(fit))
    say(*sources(fit), *error_sentences(fit))
