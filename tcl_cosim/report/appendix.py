"""What every study's report has: its warnings, its assumptions, and how to reproduce it."""

import json
import re
from collections.abc import Sequence
from typing import Any

from ..control.catalogue import is_baseline, strength_key_of
from ..control.keys import TARGETS
from ..errors import listing
from ..results.loading import DeferralResults, StoredResults, SweepResults
from ..results.wording import (
    describe_limits,
    describe_setpoints,
    describe_tank,
    describe_watched,
    is_tank,
)
from .comfort import has_houses
from .findings.phrases import names_of
from .rendering import Page, Section

_MOST_WARNINGS = 8
_OF_HOUSES = "A house is one zone, with no humidity. Any internal gain is the same every day."
_LIMITS = [
    "Any hot spot is by IEC 60076-7, for a typical naturally cooled transformer in outdoor air.",
    "Controllers foresee each input exactly, unless its forecast is listed above.",
    "Prices do not react to the load.",
    "Plans reach past the end, so a run that stops near a price peak cuts a shift in two.",
]
_FROM_SCENARIO = (
    "run.json holds the scenario with every default filled in. Run this beside it, with folder set "
    "to where the input files are."
)
_FROM_WORLDS = (
    "This was recorded from mosaik Worlds, so it takes the script that built them. run.json holds "
    "the settings of the ensembles and the feeder, but not those of other simulators."
)
_SCRIPT = """import json, tcl_cosim
scenario = json.load(open("run.json", encoding="utf-8"))["{key}"]
tcl_cosim.{kind}(tcl_cosim.Scenario.from_dict(scenario, folder="."), out="again")"""


def versions(results: StoredResults) -> str:
    return ", ".join(f"{name} {version}" for name, version in results.metadata["versions"].items())


def study_page(
    results: StoredResults,
    kind: str,
    found: list[str],
    sections: list[Section],
    alerts: Sequence[str] = (),
    **rest: Any,
) -> Page:
    """A page that ends with the appendix, and leaves out the sections that have nothing to show.

    The `alerts` come before the study's own warnings.
    """
    title, scenario = f"{results.metadata['source']}: {kind}", results.metadata["scenario"]
    # The later warnings are about the results, and the earlier about the inputs.
    warnings = [*alerts, *reversed(_merged(results.warnings))]
    if len(warnings) > _MOST_WARNINGS:
        more = f"There are {len(warnings) - _MOST_WARNINGS + 1:,} more warnings at the end."
        warnings = [*warnings[: _MOST_WARNINGS - 1], more]
        sections = [*sections, Section("Warnings", points=[*alerts, *results.warnings])]
    sections = [
        section for section in sections if section.tables or section.figures or section.points
    ]
    sections += _appendix(results)
    return Page(title, scenario["description"], found, sections, warnings=warnings, **rest)


def _merged(warnings: list[str]) -> list[str]:
    """The warnings, with those that several policies share made into one."""
    policies: dict[str, list[str]] = {}
    for warning in warnings:
        match = re.fullmatch(r"Policy '(.*?)': (.*)", warning, re.DOTALL)
        policies.setdefault(match[2] if match else warning, []).extend([match[1]] if match else [])
    return [
        f"Under {names_of(names)}: {text}" if names else text for text, names in policies.items()
    ]


def _appendix(results: StoredResults) -> list[Section]:
    metadata = results.metadata
    hashes = [f"{name}: SHA-256 {digest}" for name, digest in metadata["input_hashes"].items()]
    key = "swept_scenario" if "swept_scenario" in metadata else "scenario"
    how, code = _FROM_SCENARIO, _SCRIPT.format(kind=metadata["kind"], key=key)
    if "worlds" in metadata:
        how, code = _FROM_WORLDS, ""
    return [
        Section(
            "Assumptions",
            points=_assumptions(results) + [_OF_HOUSES] * has_houses(results) + _LIMITS,
        ),
        Section(
            "How to reproduce this",
            how,
            points=[f"Made on {metadata['created']} with {versions(results)}.", *hashes],
            code=code,
            folded=True,
        ),
    ]


def _assumptions(results: StoredResults) -> list[str]:
    metadata = results.metadata
    scenario = metadata["scenario"]
    time, grid = scenario["time"], scenario["grid"]
    points = [
        f"Time: {time['hours']:g} hours from {time['start'].replace('T', ' ')}, in steps of "
        f"{time['step_minutes']:g} minutes. {_seeds(results)}.",
        f"Feeder: {grid['source']}, with its loads times {grid['load_scale']:g}, solved by the "
        f"{metadata['engine']} engine. Limits: {describe_limits(metadata['limits'])}.",
    ]
    if watched := metadata["watched"]:
        keys = (key for key in ("watch", "import_limit_mw", "ignore_existing") if grid[key])
        given = ", ".join(
            f"{key} = {json.dumps(grid[key], ensure_ascii=False):.200}" for key in keys
        )
        points.append(f"Verdicts and control go by {describe_watched(watched)}: {given}.")
    points += [
        f"Outage: {out['element']}, for {out['hours']:g} h from {out['start'].replace('T', ' ')}."
        for out in grid["outages"] or ()
    ]
    if grid["phases"] == 1:
        points.append(
            "The power flow is balanced. On a low-voltage feeder, the worst phase is worse than "
            "shown."
        )
    elif metadata["engine"] == "OpenDSS":
        points.append(
            "Each step is a snapshot, in which the feeder's controls settle and no fuse or relay "
            "trips. Voltages are to ground, or between phases where loads have no ground."
        )
    else:
        assumed = "; ".join(metadata["assumed"]) or "nothing"
        points.append(
            "Each phase's voltage is to a neutral that is earthed throughout. Assumed of the zero "
            f"sequence: {assumed}."
        )
    inputs = dict(metadata["inputs"])
    if isinstance(results, DeferralResults) and scenario["deferral"]["weather"]:
        del inputs["weather"]  # the listed years took its place
        points.append(
            f"weather: the trials take turns with {'; '.join(metadata['weather_years'])}."
        )
    for name, found in inputs.items():
        shown = (
            found[key] for key in ("source", "column", "range", "error", "weather") if key in found
        )
        points.append(f"{name}: {'; '.join(shown)}.")
    points += [_ensemble(table, metadata["units"][table["name"]]) for table in scenario["ensemble"]]
    decided = metadata["decided"].items()
    points += [f"{key} = {why}." for key, why in decided if key.startswith("ensemble.")]
    points += [_policy(table) for table in scenario["policy"] if not is_baseline(table)]
    if isinstance(results, SweepResults) and metadata["swept"]:
        swept = (
            f"{key} = {listing(f'{value!s:.60}' for value in results.runs[key].unique())}"
            for key in metadata["swept"]
        )
        points.insert(0, f"Swept: {'; '.join(swept)}. The points below have the first of each.")
    return points


def _seeds(results: StoredResults) -> str:
    scenario = results.metadata["scenario"]
    count = scenario.get(results.metadata["kind"], {}).get("seeds", 1)
    if isinstance(results, SweepResults):
        seeds = sorted({*results.runs.seed, *results.failures.seed})
    else:
        seeds = list(range(scenario["seed"], scenario["seed"] + count))
    if len(seeds) > 2 and seeds[-1] - seeds[0] == len(seeds) - 1:
        return f"Seeds {seeds[0]} to {seeds[-1]}"
    return f"Seed{'s' * (len(seeds) > 1)} {listing(seeds)}"


def _houses(table: dict[str, Any], units: int) -> list[str]:
    parts = [
        f"{units:,} units {table['mode']}",
        f"{table['model']} model",
        f"house {table['house']}",
        f"{table['rated_kw']:g} kW",
        f"COP {table['cop']:g}",
        f"R = {table['resistance_c_per_kw']:g} °C/kW",
        f"C = {table['capacitance_kwh_per_c']:g} kWh/°C",
        *describe_setpoints(table),
    ]
    if table["mode"] == "auto":
        parts[0] = f"{units:,} units heating and cooling"
    if table["speeds"] == "variable":
        parts.append(f"variable speed down to {table['least_speed']:.0%}")
    if table["mass_coupling_kw_per_c"]:
        parts.append(f"a mass of {table['mass_kwh_per_c']:g} kWh/°C")
    else:
        parts.append("no mass and no sun")
    if table["backup_kw"]:
        parts.append(f"{table['backup_kw']:g} kW of backup heat")
        if minutes := table["backup_delay_minutes"]:
            parts.append(f"which waits {minutes:g} minutes after the setpoint rises")
    return parts


def _ensemble(table: dict[str, Any], units: int) -> str:
    parts = (
        [f"{units:,} water heaters", *describe_tank(table)]
        if is_tank(table)
        else _houses(table, units)
    )
    if (share := table["enrolled_share"]) < 1:
        parts.append(f"{100 * share:g}% enrolled")
    if table["phase"] == "three":
        parts.append("three-phase")
    if table["already_in_load"]:
        parts.append("already in the feeder's metered load")
    if table["offline_share"]:
        parts.append(f"{100 * table['offline_share']:g}% offline")
    if table["override_rate"]:
        parts.append(
            f"an assumed {table['override_rate']:g} overrides per hour and kelvin, each for "
            f"{table['override_hours']:g} h"
        )
    else:
        parts.append("overrides not modelled" + ", no unit offline" * (not table["offline_share"]))
    return f"Ensemble {table['name']}: {', '.join(parts)}."


def _policy(table: dict[str, Any]) -> str:
    hidden = {"name", "replan_hours", "lookahead_hours", "solver"}
    hidden |= set() if table.get("grid_aware") else {"grid_aware", "violation_chance"}
    if key := strength_key_of(table):  # it has no γ, and any target sets this key
        hidden.add(key if any(map(table.get, TARGETS)) else "gamma")
    shown = {key: value for key, value in table.items() if key not in hidden and value is not None}
    options = (f"{key} = {json.dumps(value)}" for key, value in shown.items())
    return f"Policy {table['name']}: {', '.join(options)}."
