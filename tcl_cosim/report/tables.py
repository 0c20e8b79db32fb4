"""Tables of text, for the report and the terminal alike."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import pandas as pd

from ..grid.limits import NO_SUPPLY
from ..results.loading import HostingResults, Results, StoredResults, SweepResults, partly_enrolled
from ..results.wording import describe_element, describe_watched, is_tank
from .comfort import comfort_metrics, comfort_note, only_tanks
from .deciding import loses_supply


@dataclass(frozen=True)
class Cell:
    """A table's cell. One that is `marked` gets a star."""

    text: str
    marked: bool = False


@dataclass(frozen=True)
class TextTable:
    headers: list[str]
    rows: list[list[Cell]]
    title: str = ""
    note: str = ""
    text_columns: tuple[int, ...] = (0,)
    marks_are_bad: bool = True


@dataclass(frozen=True)
class Metric:
    header: str
    form: str


METRICS = {
    "energy_cost": Metric("Bill", ",.2f"),
    "saving_pct": Metric("Bill\nsaving", ".1f%"),
    "gamma": Metric("Control\nprice γ", ".4g"),
    "saving_shift_pct": Metric("Saving by\nshifting", ".1f%"),
    "saving_stored_pct": Metric("Heat owed\nat the end", ".1f%"),
    "energy_mwh": Metric("Energy\nMWh", ",.2f"),
    "peak_mw": Metric("Fleet\npeak\nMW", ",.3f"),
    "peak_change_pct": Metric("Change in\nfleet peak", "+.1f%"),
    "peak_hourly_mw": Metric("Fleet's busiest\nhour MW", ",.3f"),
    "vm_min_pu": Metric("Lowest\nvoltage\npu", ".4f"),
    "vm_max_pu": Metric("Highest\nvoltage\npu", ".4f"),
    "overrides_pct": Metric("Homes that\noverrode %", ".1f"),
    "saving_planned_pct": Metric("Planned\nsaving", ".1f%"),
    "unbalance_max_pct": Metric("Voltage\nunbalance\n%", ".2f"),
    "line_loading_max_pct": Metric("Line\nloading\n%", ".1f"),
    "trafo_loading_max_pct": Metric("Trafo\nloading\n%", ".1f"),
    "trafo_hot_spot_c": Metric("Winding\nhot spot\n°C", ".1f"),
    "trafo_life_lost_hours": Metric("Transformer\nlife lost\nhours", ",.2f"),
    "tap_operations": Metric("Tap\noperations", ",.0f"),
    "watched_loading_max_pct": Metric("Watched\nloading\n%", ".1f"),
    "days_past_limit": Metric("Days\npast a\nlimit", ",.0f"),
    "events": Metric("Events", ",.0f"),
    "peak_cut_kw_per_home": Metric("Peak cut\nkW per\nhome", ".2f"),
    "violation_hours": Metric("Hours\npast a\nlimit", ".2f"),
    "overload_hours": Metric("Hours of\noverload", ".2f"),
    "voltage_violation_hours": Metric("Hours past\na voltage\nlimit", ".2f"),
    "unserved_home_hours": Metric("Home-hours\nwithout\nsupply", ",.1f"),
    "cold_draw_pct": Metric("Cold\ndraws\n%", ".2f"),
    "discomfort_kh": Metric("Discomfort\nK·h", ".2f"),
    "deviation_rms_c": Metric("RMS off\nsetpoint\n°C", ".2f"),
    "overconditioning_kh": Metric("Over-\nconditioning\nK·h", ".2f"),
    "deviation_worst_c": Metric("Most past\nsetpoint\n°C", ".1f"),
    "t_indoor_worst_c": Metric("Worst\nindoors\n°C", ".1f"),
    "losses_mwh": Metric("Losses\nMWh", ",.3f"),
    "import_peak_mw": Metric("Feeder\npeak\nMW", ",.3f"),
    "import_peak_change_pct": Metric("Feeder\npeak\nchange", "+.1f%"),
    "ramp_max_mw_per_min": Metric("Largest ramp\nMW/min", ".3f"),
    "rebound_mw": Metric("Most over no\ncontrol MW", ".3f"),
    "rebound_after_mw": Metric("Rebound after\nthe cut MW", ".3f"),
    "starts_per_unit_day": Metric("Starts per\nunit and day", ".1f"),
    "plan_error_pct": Metric("Off the plan\n% of rating", ".2f"),
    "tracking_error_pct": Metric("Off the target\n% of rating", ".2f"),
    "failed_steps": Metric("Unsolved\nsteps", ".0f"),
    "ansi_c84_1": Metric("ANSI\nC84.1", ""),
    "en_50160": Metric("EN\n50160", ""),
}
_MAIN = (
    *("saving_pct", "import_peak_mw", "import_peak_change_pct", "peak_mw", "vm_min_pu"),
    *("line_loading_max_pct", "trafo_loading_max_pct", "violation_hours"),
)
_WATCHED = (
    *("watched_loading_max_pct", "days_past_limit", "violation_hours", "events"),
    *("import_peak_mw", "peak_cut_kw_per_home", "saving_pct"),
)
_HOMES = (
    *("gamma", "energy_cost", "saving_shift_pct", "saving_stored_pct", "saving_planned_pct"),
    *("overconditioning_kh", "deviation_worst_c", "t_indoor_worst_c", "overrides_pct"),
)
_OF_AIR = "overconditioning_kh", "deviation_worst_c", "t_indoor_worst_c"
_BESIDE_OUTAGES = "overload_hours", "voltage_violation_hours"
_FLEET = (
    *("energy_mwh", "peak_mw", "peak_change_pct", "peak_hourly_mw", "rebound_mw"),
    *("rebound_after_mw", "starts_per_unit_day", "plan_error_pct", "tracking_error_pct"),
    "events",
)
_OPTIONAL = "tap_operations", "unbalance_max_pct", "tracking_error_pct"
_NO_VERDICT = {
    "ansi_c84_1": "ANSI C84.1 has no verdict, as it gives no range for any bus's voltage.",
    "en_50160": "EN 50160 has no verdict where it shows –: a pass takes steps of at most 10 "
    "minutes, at buses of up to 36 kV.",
}
_AS_A_WEEK = "EN 50160 is judged as if a whole week went as this run did."
_UNCERTAIN = ("saving_planned_pct", "overrides_pct")
_LIMITED = {
    "vm_min_pu": ("undervoltage", "bus"),
    "vm_max_pu": ("overvoltage", "bus"),
    "unbalance_max_pct": ("unbalance", "bus"),
    "line_loading_max_pct": ("overload", "line"),
    "trafo_loading_max_pct": ("overload", "trafo", "trafo3w"),
}
_MOST_ROWS = 60
_SWEPT = "saving_pct", "import_peak_mw", "vm_min_pu", "violation_hours"
_COMFORT = "deviation_rms_c", "discomfort_kh", "cold_draw_pct"
_LOADINGS = "line_loading_max_pct", "trafo_loading_max_pct"


def number(value: Any, form: str) -> str:
    if isinstance(value, str):
        return value or "–"
    if pd.isna(value):
        return "–"
    text = format(value, form.removesuffix("%")) + "%" * form.endswith("%")
    return text if text.strip("-0.%") else text.replace("-", "+" * form.startswith("+"))


def _past_limit(name: str, value: Any, passed: pd.DataFrame) -> bool:
    """Whether a metric is to be marked, given the limits that its policy `passed`."""
    if name in _LIMITED:
        violation, *elements = _LIMITED[name]
        return bool(((passed.violation == violation) & passed.element.isin(elements)).any())
    if name == "watched_loading_max_pct":
        return bool((passed.violation.isin(["overload", "import"]) & passed.watched).any())
    counts = "violation_hours", "days_past_limit", "failed_steps", "unserved_home_hours"
    if name == "import_peak_mw":
        return bool((passed.violation == "import").any())
    return value > 0 if name in (*counts, *_BESIDE_OUTAGES) else value == "fail"


def _main(results: Results) -> list[str]:
    """The first table's metrics. Any other broken limit takes the place of the fleet's peak."""
    if results.metadata["watched"]:
        return split_hours(results.summary, [*_WATCHED, *comfort_metrics(results)])
    broken = [n for n in _LIMITED if n not in _MAIN and _past_limit(n, None, results.violations)]
    at = _MAIN.index("vm_min_pu") + 1
    names = [*_MAIN[:at], *broken, *_MAIN[at:], *comfort_metrics(results)]
    return split_hours(results.summary, [n for n in names if not (broken and n == "peak_mw")])


def split_hours(rows: pd.DataFrame, names: Sequence[str]) -> list[str]:
    """`names`, but if these rows of a summary lost supply, with hours that leave that time out."""
    if not loses_supply(rows):
        return list(names)
    parts = {"violation_hours": _BESIDE_OUTAGES, "days_past_limit": ()}
    return [part for name in names for part in parts.get(name, [name])]


def comparison(results: Results) -> TextTable:
    note = "* past a limit. – not known. Savings and changes are against no control. "
    note += comfort_note(results)
    if watched := results.metadata["watched"]:
        note += f" Loading, days and hours are those of {describe_watched(watched)}."
    if partly_enrolled(results):
        note += " Bills, comfort and the peak cut go by the enrolled homes."
    return replace(of_metrics(results, _main(results)), note=note)


def is_uncertain(results: Results | SweepResults) -> bool:
    runs = results.summary if isinstance(results, Results) else results.runs
    return bool(runs.saving_planned_pct.notna().any())


def models_overrides(results: StoredResults) -> bool:
    swept = any(key.endswith("override_rate") for key in results.metadata.get("swept", ()))
    return swept or any(e["override_rate"] for e in results.metadata["scenario"]["ensemble"])


def metric_text(results: StoredResults, name: str, row: Any) -> str:
    """A row's value of a metric. Where nobody can override, a 0 would pass for a finding."""
    if name == "overrides_pct" and not models_overrides(results):
        return "not modelled"
    return number(row[name], METRICS[name].form)


def details(results: Results) -> list[TextTable]:
    """The other metrics: those of the homes, of the fleet, and of the feeder."""
    elsewhere = *_main(results), *_HOMES, *_FLEET, *_COMFORT, *_BESIDE_OUTAGES
    feeder = [name for name in METRICS if name not in elsewhere]
    unused = [name for name in _OPTIONAL if results.summary[name].isna().all()]
    unused += ["unserved_home_hours"] * (not loses_supply(results.summary))
    unused += _OF_AIR * only_tanks(results)
    unused += ["events"] * ("events" in _main(results))
    unused += ["watched_loading_max_pct"] * (not results.metadata["watched"])
    homes = [name for name in _HOMES if name not in _UNCERTAIN or is_uncertain(results)]
    shown = ([name for name in names if name not in unused] for names in (homes, _FLEET, feeder))
    *others, of_feeder = (of_metrics(results, names) for names in shown)
    verdicts = results.summary.reindex(columns=list(_NO_VERDICT))
    reasons = (why for name, why in _NO_VERDICT.items() if (verdicts[name] == "").any())
    short = results.metadata["scenario"]["time"]["hours"] < 7 * 24
    as_a_week = [_AS_A_WEEK] * bool(short and verdicts.en_50160.isin(["pass", "fail"]).any())
    return [*others, replace(of_feeder, note=" ".join([*reasons, *as_a_week]))]


def metric_columns(results: Results, names: Sequence[str]) -> dict[str, list[Cell]]:
    """Each metric's header, and its cell for each policy."""
    rows, table = results.summary.to_dict("records"), results.violations
    passed = [table[table.policy == row["policy"]] for row in rows]
    return {
        METRICS[name].header: [
            Cell(metric_text(results, name, row), _past_limit(name, row[name], broken))
            for row, broken in zip(rows, passed, strict=True)
        ]
        for name in names
    }


def by_policy(results: Results, columns: dict[str, list[Cell]]) -> TextTable:
    rows = zip(map(Cell, results.summary.policy), *columns.values(), strict=True)
    return TextTable(["Policy", *columns], [*map(list, rows)])


def of_metrics(results: Results, names: Sequence[str]) -> TextTable:
    return by_policy(results, metric_columns(results, names))


def by_ensemble(results: Results) -> list[TextTable]:
    """A table with a row for each ensemble, unless it would repeat the summary."""
    if not len(table := results.ensemble_summary) or len(results.metadata["units"]) == 1:
        return []
    names = ["energy_mwh", "energy_cost", "saving_pct", *comfort_metrics(results)]
    names += ["overrides_pct"] * is_uncertain(results)
    tanks = [keys["name"] for keys in results.metadata["scenario"]["ensemble"] if is_tank(keys)]
    table = table.copy()
    table.loc[table.ensemble.isin(tanks), ["deviation_rms_c", "discomfort_kh"]] = float("nan")
    rows = [
        [
            *(Cell(row["policy"]), Cell(row["ensemble"])),
            Cell(f"{row['enrolled']:,.0f} of {row['units']:,.0f}"),
            *(Cell(metric_text(results, name, row)) for name in names),
        ]
        for row in table.head(_MOST_ROWS).to_dict("records")
    ]
    headers = ["Policy", "Ensemble", "Enrolled", *(METRICS[name].header for name in names)]
    note = f"ensemble_summary.csv has all {len(table):,} rows." * (len(table) > _MOST_ROWS)
    return [TextTable(headers, rows, "Each ensemble", note, text_columns=(0, 1))]


def violations(results: Results) -> TextTable:
    table = results.violations
    rows = []
    values = ["worst", "limit", "worst_without_units", "worst_uncontrolled"]
    table = table.assign(
        **{name: table[name].mask(table.violation == NO_SUPPLY) for name in values}
    )
    marks = ["watched"] * bool(results.metadata["watched"])
    worst = table.drop_duplicates(["policy", "violation", "element", *marks])
    worst = worst.sort_values("violation", key=lambda kind: kind == NO_SUPPLY, kind="stable")
    for row in worst.sort_values(marks, ascending=False, kind="stable").to_dict("records"):
        form = {"overload": ".1f%", "unbalance": ".2f%"}.get(row["violation"], ".4f")
        element = describe_element(row) + " (watched)" * bool(marks and row["watched"])
        texts = [row["policy"], row["violation"]]
        texts += [number(row["worst"], form), number(row["limit"], form), f"{row['hours']:.2f}"]
        texts.append(element)
        texts.append(number(row["longest_minutes"], ",g"))
        texts.append(number(row["worst_without_units"], form))
        texts.append(number(row["worst_uncontrolled"], form))
        rows.append([*map(Cell, texts), Cell(f"{row['worst_time']:%Y-%m-%d %H:%M}")])
    headers = ["Policy", "Violation", "Worst", "Limit", "Hours", "Element"]
    headers += ["Longest\nminutes", "Worst with\nno units", "Worst with\nno control", "Worst at"]
    note = f"The worst of each kind. violations.csv has all {len(table):,}."
    return TextTable(headers, rows, note=note, text_columns=(0, 1, 5))


def combinations(results: SweepResults) -> Iterator[tuple[str, pd.DataFrame]]:
    """Each combination of swept values in words, and its rows of the intervals."""
    keys, table = results.metadata["swept"], results.intervals
    if not keys:
        yield from [("", table)] if len(table) else []
        return
    for values, rows in table.groupby(keys, sort=False):
        yield ", ".join(f"{k} = {v!s:.40}" for k, v in zip(keys, values, strict=True)), rows


def sweep_tables(results: SweepResults, most: int, differences: bool) -> list[TextTable]:
    tables = []
    known = [name for name in comfort_metrics(results) if results.runs[name].notna().any()]
    shown = [*_SWEPT, *(name for name in known if name != "discomfort_kh" or name == known[0])]
    shown += ["overrides_pct"] * models_overrides(results)
    if results.metadata["watched"]:
        shown = [*_WATCHED[:3], "peak_cut_kw_per_home", "saving_pct", *shown[4:]]
    elif len(results.runs):
        shown[3:3] = [name for name in _LOADINGS if results.runs[name].notna().any()]
    shown = split_hours(results.runs, shown)
    headers = ["Policy", *(METRICS[name].header for name in shown)]
    groups = combinations(results)
    for title, table in islice(groups, most):
        indexed = table.set_index(["policy", "metric"]).to_dict("index")
        rows = [
            [Cell(policy), *(_interval(indexed[policy, n], n, differences) for n in shown)]
            for policy in table.policy.unique()
        ]
        tables.append(TextTable(headers, rows, title, marks_are_bad=False))
    note = "Means over the seeds, ± their 95% interval."
    if differences:
        note = "Differences from none, seed by seed, ± their 95% interval. * more than noise."
    if rest := sum(1 for _ in groups):
        note += f" intervals.csv has {rest:,} more combinations."
    return [*tables[:-1], *(replace(table, note=note) for table in tables[-1:])]


def chances(results: SweepResults, most: int) -> list[TextTable]:
    """For each combination, how likely each policy is to pass a limit in a run."""
    tables, headers = [], ["Policy", "Runs past a limit", "Chance", "95% interval"]
    for title, table in islice(combinations(results), most):
        rows = [
            [
                Cell(row["policy"]),
                Cell(f"{round(row['mean'] * row['seeds'])} of {row['seeds']}", row["mean"] > 0),
                Cell(f"{row['mean']:.0%}"),
                Cell(f"{row['low']:.0%} to {row['high']:.0%}"),
            ]
            for row in table[table.metric == "any_violation"].to_dict("records")
        ]
        tables += [TextTable(headers, rows, title)] * bool(rows)
    return tables


def _interval(row: Mapping[str, Any], name: str, difference: bool) -> Cell:
    form = METRICS[name].form
    mean, high = (
        (row["difference"], row["difference_high"]) if difference else (row["mean"], row["high"])
    )
    spread = "" if pd.isna(high) else f" ±{high - mean:{form.removesuffix('%')}}"
    return Cell(number(mean, "+" * difference + form) + spread, difference and row["significant"])


def capacities(results: HostingResults) -> TextTable:
    rows = []
    for row in results.summary.to_dict("records"):
        texts = [row["policy"], f"{'' if row['limit_found'] else '≥ '}{row['units']:,}"]
        texts += [f"{row['units_median']:,.0f}", f"{row['units_min']:,} to {row['units_max']:,}"]
        if row["limit_found"]:
            where = f" at {describe_element(row)}" if row["element"] else ""
            texts += [row["violation"] + where, f"{row['worst_time']:%Y-%m-%d %H:%M}"]
        else:
            texts += ["nothing up to max_units", "–"]
        rows.append([*map(Cell, texts)])
    confidence = results.metadata["scenario"]["hosting"]["confidence"]
    capacity = f"Units at\n{100 * confidence:g}%"
    headers = ["Policy", capacity, "Median", "Range of\nthe seeds", "What binds", "When"]
    return TextTable(headers, rows, text_columns=(0, 4))
