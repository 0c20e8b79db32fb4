"""Gives the results of an earlier release today's keys and columns, as they are loaded.

So nothing that reads results need ask how old they are. The files themselves are left as they are.
Whoever adds a key to run.json, or a column to a table, lists it here.
"""

from typing import Any

import numpy as np
import pandas as pd

# Each key with the value that describes a run from before it existed, whatever its default is now.
_GRID = {
    "phases": 1,
    "paper": "kraft",
    "unbalance_limit_pct": 2.0,
    "watch": None,
    "import_limit_mw": None,
    "ignore_existing": False,
    "load_weather": None,
    "outages": [],
}
_ENSEMBLE = {
    "device": "house",
    "house": "one-node",
    "mode": "cooling",
    "speeds": "single",
    "setpoint_daily_c": None,
    "heating_setpoint_c": None,
    "heating_setpoint_daily_c": None,
    "setpoint_sd_c": 0.0,
    "setback_share": 0.0,
    "schedule_sd_minutes": 0.0,
    "home_table": None,
    "mass_coupling_kw_per_c": 0.0,
    "backup_kw": 0.0,
    "backup_delay_minutes": 0.0,
    "offline_share": 0.0,
    "override_rate": 0.0,
    "true_offset_c": 0.0,
    "enrolled_share": 1.0,
    "already_in_load": False,
    "phase": "random",
}

_METRICS = (
    *("gamma", "strength", "saving_shift_pct", "saving_planned_pct", "saving_stored_pct"),
    *("postponed_cost", "peak_hourly_mw", "rebound_after_mw", "tracking_error_pct", "events"),
    *("deviation_rms_c", "overconditioning_kh", "t_indoor_worst_c", "overrides_pct"),
    *("trafo_hot_spot_c", "trafo_life_lost_hours", "tap_operations", "unbalance_max_pct"),
    *("import_peak_change_pct", "peak_cut_kw_per_home", "watched_loading_max_pct"),
    *("days_past_limit", "deviation_worst_c", "promise_kept", "radius", "cold_draw_pct"),
    "unserved_home_hours",
)
_ADDED_COLUMNS = {
    "summary.csv": _METRICS,
    "sweep.csv": _METRICS,
    "timeseries.csv": (
        *("p_enrolled_mw", "p_target_mw", "p_overridden_mw", "overridden_pct", "generation_mw"),
        *("other_load_mw", "trafo_hot_spot_c", "tap_operations", "unbalance_max_pct"),
        *("watched_loading_pct", "watched_vm_min_pu", "homes_without_supply"),
    ),
    "ensembles.csv": ("p_target_mw", "p_enrolled_mw"),
    "ensemble_summary.csv": ("deviation_worst_c", "radius", "cold_draw_pct"),
    "violations.csv": (
        *("longest_minutes", "phase", "worst_without_units", "hours_without_units"),
        *("worst_uncontrolled", "hours_uncontrolled", "watched"),
    ),
    "transformers.parquet": ("hot_spot_c", "life_lost_hours", "tap_pos"),
    "hosting.csv": ("gamma", "phase"),
    "seeds.csv": ("gamma", "phase"),
    "deferral.csv": (
        *("enrolled_homes", "cold_draw_pct", "confidence", "confidence_low", "confidence_high"),
    ),
    "checks.csv": ("cold_draw_pct",),
}
_KNOWN_VALUES = {"phase": "", "watched": True}


def upgraded_metadata(stored: dict[str, Any]) -> dict[str, Any]:
    """The content of a run.json, with the keys that were added since it was written."""
    if stored["kind"] == "case-study":
        return stored
    scenario, grid = stored["scenario"], stored["scenario"]["grid"]
    limits = {key: grid[key] for key in ("voltage_limits", "loading_limit_pct")} | {"vary": False}
    added = {"limits": limits, "watched": None, "assumed": [], "enrolled": stored["units"]}
    added["decided"] = {}
    added["placement"] = {}
    tables = {
        "grid": _with(grid, _GRID),
        "ensemble": [
            table if "device" in table else _with(table, _ENSEMBLE)
            for table in scenario["ensemble"]
        ],
    }
    scenario = _with(scenario, {"results": {"elements": "all"}}) | tables
    return _with(stored, added) | {"scenario": scenario}


def upgraded_table(name: str, stored: pd.DataFrame) -> pd.DataFrame:
    """The table of a file, with the columns that were added since. Most of them are empty."""
    missing = (column for column in _ADDED_COLUMNS.get(name, ()) if column not in stored)
    return stored.assign(**{column: _KNOWN_VALUES.get(column, np.nan) for column in missing})


def _with(table: dict[str, Any], added: dict[str, Any]) -> dict[str, Any]:
    return table | {key: value for key, value in added.items() if key not in table}
