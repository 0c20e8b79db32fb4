"""The tables that the commands end with."""

import os

from ..report import tables
from ..report.case_study_page import trend_table
from ..report.deferral_page import shares_table
from ..report.findings.deferral import deferral_findings
from ..report.findings.feeder import grid_findings
from ..report.findings.run import cautions, one_seed, optimum_findings
from ..report.hosting_page import hosting_findings
from ..report.sweep_page import ranking_findings
from ..report.tables import TextTable
from ..report.unseen_days import caution_findings, is_about_caution, unseen_tables
from ..results.folder import REPORT
from ..results.loading import DeferralResults, HostingResults, Results, StoredResults, SweepResults
from .console import print_table, say

_MOST_COMBINATIONS = 12


def print_titled(table: TextTable) -> None:
    say(*filter(None, [table.title]))
    marked = ([cell.text + "*" * cell.marked for cell in row] for row in table.rows)
    print_table(table.headers, marked, table.text_columns, table.marks_are_bad)
    say("", *filter(None, [table.note]))


def _where(results: StoredResults) -> None:
    inside = results.folder.is_relative_to(os.getcwd())
    folder = results.folder.relative_to(os.getcwd()) if inside else results.folder
    print(f"Results and report: {folder / REPORT}")


def print_run(results: Results) -> None:
    print_titled(tables.comparison(results))
    advice, command = one_seed(results)
    say(*grid_findings(results), *optimum_findings(results), *cautions(results), advice)
    if command:
        print(f"  {command}")  # not wrapped, so that it can be copied
    _where(results)


def print_sweep(results: SweepResults) -> None:
    if is_about_caution(results):
        shown, findings = unseen_tables(results, _MOST_COMBINATIONS), caution_findings(results)
    else:
        shown = tables.sweep_tables(results, _MOST_COMBINATIONS, differences=True)
        findings = ranking_findings(results)
    for table in shown:
        print_titled(table)
    say(*findings)
    _where(results)


def print_hosting(results: HostingResults) -> None:
    print_titled(tables.capacities(results))
    say(*hosting_findings(results)[:1])
    _where(results)


def print_deferral(results: DeferralResults) -> None:
    print_titled(shares_table(results))
    say(*deferral_findings(results))
    _where(results)


def print_case_study(results: StoredResults) -> None:
    print_titled(trend_table(results))
    _where(results)
