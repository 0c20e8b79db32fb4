"""The report of a run: the answer first, and the rest folded."""

from dataclasses import replace

import pandas as pd

from ..grid.limits import IMPORT, stress_in
from ..results.loading import Results, partly_enrolled
from ..results.wording import describe_value, describe_watched
from . import tables
from .appendix import study_page
from .comfort import comfort_metrics, comfort_note, only_tanks
from .deciding import (
    Criterion,
    deciding,
    feeder_criteria,
    keeps_limits,
    leaves_limits_out,
    loses_supply,
    pickup_steps,
    policy_in_question,
    split_violations,
    steps_of,
)
from .figures.over_feeder import FeederPlots
from .figures.over_time import (
    TimePlots,
    comfort_figures,
    duration_figures,
    is_long,
    time_figures,
    worst_day,
)
from .figures.plots import styles
from .figures.trade_offs import trade_offs
from .findings.run import run_findings
from .impacts_section import impacts_section
from .rendering import Page, Section
from .tables import Cell, TextTable, by_policy, is_uncertain, metric_columns, number, of_metrics

_HEADERS = {
    "overload": "Peak\nloading",
    "undervoltage": "Lowest\nvoltage",
    "overvoltage": "Highest\nvoltage",
    "unbalance": "Highest\nunbalance",
}


def run_page(results: Results) -> Page:
    style_of, criterion = styles(results.summary.policy), deciding(results)
    lines, feeder = TimePlots(results, style_of), FeederPlots(results, style_of)
    imported = feeder_criteria(results)[IMPORT]
    first = lines.of(criterion) + (lines.of(imported, height=210) if criterion != imported else [])
    if results.timeseries.homes_without_supply.any():
        first += lines.each("Homes without supply", "homes_without_supply", "homes", 0, height=180)
    found = run_findings(results)
    every_table = [tables.comparison(results), *tables.details(results)]
    passed = [tables.violations(results)] if len(results.violations) else []
    date, of_day = worst_day(results, lines, criterion) if is_long(results) else ("", [])
    curves = duration_figures(results, lines, criterion) if is_long(results) else []
    sections = [
        Section("", tables=[_verdict_table(results, criterion)], figures=first),
        Section("Limits that were passed", tables=passed),
        Section(f"The worst day: {date}", figures=of_day),
        *impacts_section(results, style_of),
        Section("Comfort", tables=_comfort_table(results), figures=comfort_figures(results, lines)),
        Section("All findings", points=found.details, folded=True),
        Section("All metrics", tables=every_table + tables.by_ensemble(results), folded=True),
        Section("Over the feeder", _on_maps(results, feeder), [], feeder.figures(), folded=True),
        Section(
            "Over time", figures=time_figures(results, lines, [criterion, imported]), folded=True
        ),
        Section("Duration curves", figures=curves, folded=True),
        Section(
            "Saving, comfort and grid stress", "", [], trade_offs(results, style_of), folded=True
        ),
    ]
    return study_page(
        results,
        "policies compared",
        found.headline,
        sections,
        found.alerts,
        alarms=found.alarms,
        styles=style_of,
        map_data=feeder.map_data(),
        chosen=policy_in_question(results, criterion),
    )


def _on_maps(results: Results, feeder: FeederPlots) -> str:
    text = (
        "Each bus and cell shows its lowest voltage, or its highest where that is above the "
        "supply's and nearer a limit. Of many transformers, only the loaded ones are drawn."
    )
    if not feeder.to_scale:
        text = f"The feeder has no coordinates, or too few, so this is a diagram. {text}"
    if loses_supply(results.summary):
        text += " A bus has no voltage while it is without supply, so its cells are blank then."
    if results.metadata["limits"]["vary"]:
        text += " Colours go by the commonest limits; violations go by each element's own."
    return text


def _verdict_table(results: Results, criterion: Criterion) -> TextTable:
    policies, (counted_in, left_out) = results.summary.policy, split_violations(results)
    header = "Within\nwatched\nlimits" if leaves_limits_out(results) else "Within\nlimits"
    header += ",\noutage\napart" * loses_supply(results.summary)
    within = keeps_limits(results.summary)
    columns = {header: [Cell("yes" if kept else "no", not kept) for kept in within]}
    if criterion.violation in _HEADERS:
        failing = set(counted_in.policy[counted_in.violation == criterion.violation])
        header, form = _HEADERS[criterion.violation], f".{criterion.digits}f"
        worst = criterion.extremes(steps_of(results))[policies]
        columns[f"{header}\n{criterion.unit}"] = [
            Cell(number(value, form), name in failing) for name, value in worst.items()
        ]
        pickup = criterion.extremes(pickup_steps(results)).reindex(policies)
        if pickup.notna().any() and not pickup.equals(worst):
            past = (criterion.stress(pickup) > 0) & pickup.index.isin(failing)
            cells = map(Cell, (number(value, form) for value in pickup), past)
            columns[f"{header}\nat pickup\n{criterion.unit}"] = list(cells)
    times = ["violation_hours", *["days_past_limit"] * is_long(results)]
    times = tables.split_hours(results.summary, times)
    unserved = ["unserved_home_hours"] * loses_supply(results.summary)
    columns |= metric_columns(results, times + unserved)
    if len(left_out):
        columns["Worst\nelsewhere"] = [_worst_of(left_out, name) for name in policies]
    gains = "import_peak_mw", "peak_cut_kw_per_home", "saving_pct"
    columns |= metric_columns(results, [*["events"] * is_long(results), *gains])
    note = "* past a limit. Cuts and savings are against no control."
    if watched := results.metadata["watched"]:
        note += f" Time past a limit goes by {describe_watched(watched)}."
    note += " The cut and the bill go by the enrolled homes." * partly_enrolled(results)
    note += " This is one seed: a sweep shows how far chance moves these figures."
    return replace(by_policy(results, columns), note=note)


def _worst_of(violations: pd.DataFrame, policy: str) -> Cell:
    if not len(passed := violations[violations.policy == policy]):
        return Cell("within")
    worst = passed.iloc[stress_in(passed).argmax()]
    return Cell(describe_value(worst.violation, worst.worst), marked=True)


def _comfort_table(results: Results) -> list[TextTable]:
    """The table on comfort, unless the model has no temperatures."""
    names = comfort_metrics(results) + ["deviation_worst_c"] * (not only_tanks(results))
    if results.summary[names].isna().all(axis=None):
        return []
    table = of_metrics(results, names + ["overrides_pct"] * is_uncertain(results))
    return [replace(table, note=comfort_note(results))]
