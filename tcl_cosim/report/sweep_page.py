"""The report of a sweep, and which policies do better than which beyond the noise of its seeds."""

from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from ..errors import counted, listing
from ..grid.limits import PER_STRESS
from ..results.folder import CONFIDENCE
from ..results.loading import SweepResults
from ..results.wording import describe_limits, describe_watched, joined
from . import tables
from .appendix import study_page
from .comfort import comfort_metrics
from .deciding import keeps_limits, leaves_limits_out, loses_supply
from .figures.plots import Figure, Style, axes, listed, styles, text
from .figures.trade_offs import COMFORT_TITLES, TITLES, frontiers, limit_lines
from .findings.fairness import like_with_like
from .findings.phrases import controlled_tables, names_of, qualified, span_of
from .impacts_section import impacts_section
from .rendering import Page, Section
from .unseen_days import caution_findings, is_about_caution, unseen_tables

_MOST_COMBINATIONS, _FEW = 24, 3
_ROUNDING = 1e-6
_FRONTIERS = "Each line is one policy as γ varies. Compare policies at the same saving."
_CHANCE = "That a run passes a limit or loses supply at any step. The intervals are exact binomial."
_LOADINGS = "line_loading_max_pct", "trafo_loading_max_pct"
_WATCHED = {"watched_loading_max_pct": ("Highest watched loading", "%")}
_OVERRIDES = {"overrides_pct": ("Homes that overrode", "%")}
_UNSEEN = {
    "realised_cost": ("Mean cost, less that of no control", "in the prices' currency"),
    "realised_cost_cvar": ("Dearest 5% of days, less no control's", "in the prices' currency"),
    "promise_kept": ("Promise kept", "share of runs"),
}


class _Ranked(NamedTuple):
    """A metric that ranks policies. `least` is the least change that counts as a gain."""

    subject: str
    gain: str
    least: float


_RANKED = {
    "saving_pct": _Ranked("saving", "save more", 0.01),
    "import_peak_mw": _Ranked("the feeder's peak", "give the feeder a lower peak", -1e-5),
    "vm_min_pu": _Ranked("the lowest voltage", "have a better lowest voltage", 1e-5),
    "watched_loading_max_pct": _Ranked(
        "the watched loading", "have a lower watched loading", -0.01
    ),
    "line_loading_max_pct": _Ranked("line loading", "have a lower line loading", -0.01),
    "trafo_loading_max_pct": _Ranked(
        "transformer loading", "have a lower transformer loading", -0.01
    ),
}


def sweep_page(results: SweepResults) -> Page:
    style_of, shown = styles(results.intervals.policy), _MOST_COMBINATIONS
    first, unseen = [_deciding(results), "import_peak_mw"], is_about_caution(results)
    if unseen:
        first = list(dict.fromkeys([*_UNSEEN, "vm_min_pu", *_LOADINGS, *first[:1]]))
    others = [*TITLES, *comfort_metrics(results)]
    others += ["overrides_pct"] * tables.models_overrides(results)
    figures = [
        [figure for metric in metrics for figure in _interval_figure(results, style_of, metric)]
        for metrics in (first, [name for name in others if name not in first])
    ]
    many = sum(1 for _ in islice(tables.combinations(results), _FEW + 1)) > _FEW
    differences, means = (tables.sweep_tables(results, shown, flag) for flag in (True, False))
    verdict, ranks = _verdict(results), _against_no_control(results) + ranking_findings(results)
    sections = [
        Section("", figures=figures[0]),
        Section("Which policy does better", points=ranks),
        Section("Frontiers", _FRONTIERS, figures=frontiers(results, style_of)),
        Section("Chance of a violation", _CHANCE, tables.chances(results, shown), folded=many),
        Section("Differences from no control", tables=differences, folded=many),
        *impacts_section(results, style_of),
        Section("Other means", tables=means, figures=figures[1], folded=True),
    ]
    if unseen:
        verdict += caution_findings(results)
        sections.insert(1, Section("On unseen days", tables=unseen_tables(results, shown)))
    sections.sort(key=lambda section: section.folded)
    failed = results.metadata["failed_cases"]
    alerts = [f"{failed:,} cases failed, and are left out."] * bool(failed)
    alarms = _lost_supply(results) + _elsewhere(results)
    return study_page(results, "sweep", verdict, sections, alerts, styles=style_of, alarms=alarms)


def _deciding(results: SweepResults) -> str:
    """The metric that comes nearest its limit in any run, or furthest past it."""
    runs, limits = results.runs, results.metadata["limits"]
    if results.metadata["watched"] and runs[[*_WATCHED]].notna().any(axis=None):
        return next(iter(_WATCHED))
    worst = runs.reindex(columns=["vm_min_pu", *_LOADINGS])
    stress = (worst.max() - limits["loading_limit_pct"]) / PER_STRESS["overload"]
    below_pu = worst.vm_min_pu.min() - limits["voltage_limits"][0]
    stress["vm_min_pu"] = below_pu / PER_STRESS["undervoltage"]
    return str(stress.fillna(-np.inf).idxmax())


def _interval_figure(
    results: SweepResults, style_of: dict[str, Style], metric: str
) -> list[Figure]:
    shown = list(islice(tables.combinations(results), _MOST_COMBINATIONS))
    labels, groups = [text(label) for label, _ in shown], [rows for _, rows in shown]
    keys, data = results.metadata["swept"], []
    columns = ["mean", "low", "high"]
    if metric.startswith("realised_cost"):  # each seed's bill would hide what the policies change
        columns = ["difference", "difference_low", "difference_high"]
    drawn = controlled_tables(results).index if metric in _UNSEEN else style_of
    for name, style in style_of.items():
        picked = [rows[(rows.policy == name) & (rows.metric == metric)] for rows in groups]
        mean, low, high = (np.array([p[c].max() for p in picked], dtype=float) for c in columns)
        if name in drawn and np.isfinite(mean).any():
            x = np.arange(len(groups)) + 0.7 * ((style.index + 0.5) / len(style_of) - 0.5)
            spread = {"array": listed(high - mean), "arrayminus": listed(mean - low)}
            bars = {**spread, "color": style.colour, "thickness": 1.5, "width": 4}
            hover = {"hovertext": labels, "hoverinfo": "text+y+name"}
            data.append(style.markers(listed(x), listed(mean), 8, error_y=bars, **hover))
    ticks = ["<br>".join(text(f"{rows[key].iloc[0]!s:.24}") for key in keys) for rows in groups]
    title, unit = (TITLES | COMFORT_TITLES | _OVERRIDES | _WATCHED | _UNSEEN)[metric]
    marks = {"tickvals": list(range(len(ticks))), "ticktext": ticks}
    layout = axes("<br>".join(map(text, keys)), unit, **marks, showgrid=False, zeroline=False)
    layout |= limit_lines(results, metric)
    # On a narrow page long labels stand upright, and would take their room from the plot.
    longest = max((len(line) for tick in ticks for line in tick.split("<br>")), default=0)
    layout["height"] = 275 + 15 * len(keys) + 7 * max(longest - 8, 0)
    figure = Figure(f"{title}: mean and 95% interval", data, layout, wide=len(groups) > 4)
    return [figure] if data else []


def _verdict(results: SweepResults) -> list[str]:
    """Which policies pass a limit, and how often."""
    runs, count = results.runs, sum(1 for _ in tables.combinations(results))
    ran = f"{counted(count, 'combination')} of settings ran with "
    ran += f"{counted(results.metadata['seeds'], 'seed')}."
    if not len(runs):
        return [ran]
    watched = results.metadata["watched"]
    subject = describe_watched(watched) if watched else "the feeder"
    subject = "what is watched" if _sweeps(results, "grid.watch") else subject
    failures = (~keeps_limits(runs)).groupby(runs.policy, sort=False).agg(["sum", "size"])
    failing = failures[failures["sum"] > 0]
    safe = f"{subject} within the limits in every run."
    verdict = f"{'No' if len(failing) else 'Every'} policy keeps {safe}"
    if 0 < len(failing) < len(failures):
        verdict = f"Every policy but {names_of(failing.index)} keeps {safe}"
        if len(sound := failures.index.drop(failing.index)) < len(failing):
            verdict = f"Only {names_of(sound)} keep{'s' * (len(sound) == 1)} {safe}"
    if loses_supply(runs):
        verdict = f"Supply is lost. Apart from that, {verdict[0].lower()}{verdict[1:]}"
    counts = listing(f"{name} {past} of {of}" for name, past, of in failing.itertuples())
    return [qualified(verdict, results), ran + f" Runs past a limit: {counts}." * bool(counts)]


def _sweeps(results: SweepResults, *keys: str) -> bool:
    return any(key.casefold().startswith(keys) for key in results.metadata["swept"])


def _lost_supply(results: SweepResults) -> list[str]:
    if not len(hours := results.runs.unserved_home_hours[lambda hours: hours > 0]):
        return []
    return [
        f"Homes are without supply in {len(hours):,} of {counted(len(results.runs), 'run')}, for "
        f"{span_of(hours, '{:,.1f}')} home-hours. That is a violation by itself."
    ]


def _elsewhere(results: SweepResults) -> list[str]:
    """Where only some limits are judged: the whole feeder's extremes that pass the usual ones."""
    runs, limits = results.runs, results.metadata["limits"]
    if not leaves_limits_out(results) or not len(runs):
        return []
    (low_pu, high_pu), limit_pct = limits["voltage_limits"], limits["loading_limit_pct"]
    loading_pct = runs[[*_LOADINGS]].max(axis=1)
    unwatched_pct = loading_pct.mask(loading_pct <= runs.watched_loading_max_pct + _ROUNDING)
    clauses = []
    for kind, words, values, limit in (
        ("overload", "the loading reaches {:.1f}%", unwatched_pct, limit_pct),
        ("undervoltage", "the voltage falls to {:.4f} pu", runs.vm_min_pu, low_pu),
        ("overvoltage", "the voltage rises to {:.4f} pu", runs.vm_max_pu, high_pu),
    ):
        if (stress := (values - limit) / PER_STRESS[kind]).max() > _ROUNDING:
            at = stress.idxmax()
            clauses.append(f"{words.format(values[at])} under '{runs.policy[at]}'")
    if not clauses:
        return []
    whose = "first combination's " * _sweeps(results, "grid.voltage_limits", "grid.loading_limit")
    return [
        f"The verdict leaves out some limits. Over the whole feeder, at worst, {joined(clauses)}. "
        f"The {whose}limits are {describe_limits(limits)}."
    ]


def _against_no_control(results: SweepResults) -> list[str]:
    table = results.intervals
    if not len(table):
        return []
    sentences = []
    controlled = table.policy.isin(controlled_tables(results).index)
    bills = table[(table.metric == "energy_cost") & controlled]
    real = (bills.significant & (bills.difference < 0)).groupby(bills.policy, sort=False).all()
    if real.any():
        sentences.append(
            f"In every combination, the saving is more than noise for {names_of(real.index[real])}."
        )
    if not real.all():
        sentences.append(f"No sure saving shows throughout for {names_of(real.index[~real])}.")
    return sentences


def ranking_findings(results: SweepResults) -> list[str]:
    """Which policies surely do better than which, and whether they are like with like."""
    policies = controlled_tables(results)
    if len(policies) < 2 or not len(results.intervals):
        return []
    where = " and in every combination" * bool(results.metadata["swept"])
    sentences, level = [], []
    for metric in dict.fromkeys(["saving_pct", "import_peak_mw", "vm_min_pu", _deciding(results)]):
        leaders: dict[str, list[str]] = {}  # policies that beat the same others share a clause
        for name, behind in sure_leads(results, list(policies.index), metric).items():
            leaders.setdefault(names_of(behind), []).append(name)
        clauses = "; ".join(f"{names_of(ahead)} than {behind}" for behind, ahead in leaders.items())
        if clauses:
            sentences.append(f"These surely {_RANKED[metric].gain}: {clauses}.")
        else:
            level.append(_RANKED[metric].subject)
    if level:
        sentences.append(f"No policy surely beats another in {' or in '.join(level)}.")
    sentences.append(f"'Surely' means seed by seed{where}. Any other difference may be noise.")
    for _, rows in tables.combinations(results):
        means = rows.pivot(index="policy", columns="metric", values="mean")
        if unlike := like_with_like(means, results):
            return sentences + unlike
    return sentences


def sure_leads(
    results: SweepResults, policies: list[str], metric: str = "saving_pct"
) -> dict[str, list[str]]:
    """For each policy, those that it beats in every combination. The best comes first.

    All policies of a seed have the same homes, so Student's test is on paired differences. Its
    chance of error is shared among the pairs (Bonferroni), or many policies would show false leads.
    """
    runs, swept = results.runs, results.metadata["swept"]
    least = _RANKED[metric].least
    runs = runs[runs.policy.isin(policies)].assign(gain=np.sign(least) * runs[metric])
    order = list(runs.groupby("policy").gain.mean().sort_values(ascending=False).index)
    tail = (1 - CONFIDENCE) / max(len(order) * (len(order) - 1), 1)
    beats = np.ones((len(order), len(order)), dtype=bool)
    for _, rows in runs.groupby(swept) if swept else [((), runs)]:
        gains = rows.pivot(index="seed", columns="policy", values="gain")[order].to_numpy()
        if (seeds := len(gains)) < 2:
            return {}
        leads = gains[:, :, None] - gains[:, None, :]
        margin = stdtrit(seeds - 1, 1 - tail) * leads.std(axis=0, ddof=1) / np.sqrt(seeds)
        beats &= leads.mean(axis=0) > np.maximum(margin, abs(least))
    behind = ([order[k] for k in np.flatnonzero(row)] for row in beats)
    return {name: others for name, others in zip(order, behind, strict=True) if others}
