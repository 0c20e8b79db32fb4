"""Results in plain words."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from ..fleet.devices.house import HEATING_SETPOINT_C
from ..grid.limits import NO_SUPPLY

LIMIT_COLUMNS = ["violation", "element", "index", "name", "phase"]
"""Those of violations.csv that tell one limit from another."""
_FORMS = {"overload": "{:.1f}% loading", "unbalance": "{:.2f}% unbalance", "import": "{:.4g} MW"}
_ELEMENTS = {"trafo": "transformer", "trafo3w": "three-winding transformer"}


def describe_element(row: Mapping[str, Any]) -> str:
    """An element in words, as in "line 3 (Main St)". One with no index goes by its name."""
    element, index, name = row["element"], row["index"], row["name"]
    if element == "ext_grid":
        return "the import"
    index = name if pd.isna(index) or isinstance(index, str) else int(index)
    label = f"{_ELEMENTS.get(element, element)} {index}"
    if name not in ("", str(index)) and name.casefold() != label:
        label = f"{label} ({name})"
    return f"phase {row['phase']} of {label}" if row.get("phase") else label


def describe_violation(row: Mapping[str, Any]) -> str:
    """A row of violations.csv or hosting.csv as a clause."""
    when = f"{row['worst_time']:%Y-%m-%d %H:%M}"
    if row["violation"] == "no convergence":
        return f"the power flow does not converge at {when}"
    return f"{describe_passing(row)}, at {when}"


def describe_value(violation: str, value: float) -> str:
    if violation == NO_SUPPLY:
        return violation
    return _FORMS.get(violation, "{:.4f} pu").format(value)


def describe_passing(row: Mapping[str, Any]) -> str:
    if row["violation"] == NO_SUPPLY:
        return f"{describe_element(row)} has no supply"
    kind, value = row["violation"], describe_value(row["violation"], row["worst"])
    verb = {"undervoltage": "falls to", "overvoltage": "rises to"}.get(kind, "reaches")
    unit = {"overload": "%", "unbalance": "%", "import": " MW"}.get(kind, "")
    return f"{describe_element(row)} {verb} {value}, against a limit of {row['limit']:g}{unit}"


def describe_limits(limits: Mapping[str, Any]) -> str:
    low_pu, high_pu = limits["voltage_limits"]
    text = f"{low_pu:g} to {high_pu:g} pu, and {limits['loading_limit_pct']:g}% loading"
    return f"each element's own, most often {text}" if limits["vary"] else text


def joined(parts: Sequence[str]) -> str:
    """The parts as a list in a sentence, as in "a, b and c"."""
    return " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))


def describe_watched(watched: Mapping[str, Any]) -> str:
    """The `watched` of run.json as the subject of a sentence."""
    names, count = [*map(describe_element, watched["elements"])], watched["count"]
    if count <= len(names):
        return joined(names)
    return f"the {count:,} watched elements" if watched["named"] else "the feeder"


def is_tank(table: Mapping[str, Any]) -> bool:
    """Whether an ensemble's keys are those of water heaters."""
    return bool(table["device"] == "water-heater")


def describe_tank(table: Mapping[str, Any]) -> list[str]:
    """What an ensemble's keys say of its water heaters, as phrases."""
    heater = f"heat pump of {{:g}} kW at a COP of {table['cop']:g}"
    return [
        f"{table['tank_l']:g}-litre tank",
        (heater if table["cop"] > 1 else "element of {:g} kW").format(table["rated_kw"]),
        *[f"backup element of {table['backup_kw']:g} kW"] * bool(table["backup_kw"]),
        f"{table['draw_l_per_day']:g} litres of hot water a day, from {table['inlet_c']:g} °C",
        *describe_setpoints(table),
    ]


def describe_setpoints(table: Mapping[str, Any]) -> list[str]:
    """What an ensemble's keys say of its setpoints, and of how those differ between homes."""
    phrases = []
    for side in ("", "heating_")[: 1 + (table.get("mode") == "auto")]:
        usual_c = table[f"{side}setpoint_c"]
        daily_c = table[f"{side}setpoint_daily_c"] or [
            HEATING_SETPOINT_C if usual_c is None else usual_c
        ]
        extremes = " to ".join(f"{c:.4g}" for c in sorted({min(daily_c), max(daily_c)}))
        phrases.append(f"{'heating to' if side else 'setpoint'} {extremes} °C")
    if sd_c := table["setpoint_sd_c"]:
        phrases[-1] += f" with a standard deviation of {sd_c:g} K"
    if share := table["setback_share"]:
        warmer = (table["setback_c"] > 0) == (table["mode"] == "cooling")
        by = f"{abs(table['setback_c']):.3g} K {'warmer' if warmer else 'cooler'}"
        phrases.append(f"{share:.0%} of homes {by} at night")
    return phrases + ["but each home's own where its table gives them"] * bool(table["home_table"])
