"""The two short tables of a run's report: the figures that decide, and comfort."""

from dataclasses import replace

from ..results.loading import Results, partly_enrolled
from ..results.wording import describe_watched
from .deciding import Quantity, steps_of
from .figures.long_run import is_long
from .tables import Cell, Table, is_uncertain, number, of_metrics

_HEADERS = {
    "overload": "Peak\nloading",
    "undervoltage": "Lowest\nvoltage",
    "overvoltage": "Highest\nvoltage",
    "unbalance": "Highest\nunbalance",
}


def verdict_table(results: Results, quantity: Quantity) -> Table:
    names = ["violation_hours", *["days_past_limit", "events"] * is_long(results)]
    table = of_metrics(results, [*names, "import_peak_mw", "peak_cut_kw_per_home", "saving_pct"])
    within = results.summary.within_limits
    columns = {"Within\nlimits": [Cell("yes" if own else "no", not own) for own in within]}
    if quantity.violation in _HEADERS:
        worst = quantity.extremes(steps_of(results))[results.summary.policy]
        header = f"{_HEADERS[quantity.violation]}\n{quantity.unit}"
        columns[header] = [Cell(number(value, f".{quantity.digits}f")) for value in worst]
    added = zip(table.rows, *columns.values(), strict=True)
    rows = [[row[0], *cells, *row[1:]] for row, *cells in added]
    note = "* past a limit. Cuts and savings are against no control."
    if watched := results.metadata["watched"]:
        note += f" Limits are those of {describe_watched(watched)}."
    note += " The cut and the bill go by the enrolled homes." * partly_enrolled(results)
    note += " This is one seed: a sweep shows how far chance moves these figures."
    return Table(["Policy", *columns, *table.headers[1:]], rows, note=note)


def comfort_table(results: Results) -> list[Table]:
    """None, for a model that has no temperatures."""
    names = ["discomfort_kh", "deviation_rms_c", "t_indoor_worst_c"]
    if results.summary[names].isna().all(axis=None):
        return []
    note = (
        f"Discomfort is in degree-hours for each {'enrolled ' * partly_enrolled(results)}home. It "
        "leaves out pre-cooling and pre-heating, which the RMS counts."
    )
    table = of_metrics(results, names + ["overrides_pct"] * is_uncertain(results))
    return [replace(table, note=note)]
