"""Results in plain words."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

_ELEMENTS = {"trafo": "transformer", "trafo3w": "three-winding transformer"}


def describe_element(row: Mapping[str, Any]) -> str:
    """An element with no index goes by its name."""
    element, index, name = row["element"], row["index"], row["name"]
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


def describe_passing(row: Mapping[str, Any]) -> str:
    if row["violation"] == "overload":
        what = f"reaches {row['worst']:.1f}% loading, against a limit of {row['limit']:g}%"
    elif row["violation"] == "unbalance":
        what = f"reaches {row['worst']:.2f}% unbalance, against a limit of {row['limit']:g}%"
    else:
        verb = "falls" if row["violation"] == "undervoltage" else "rises"
        what = f"{verb} to {row['worst']:.4f} pu, against a limit of {row['limit']:g}"
    return f"{describe_element(row)} {what}"


def describe_limits(limits: Mapping[str, Any]) -> str:
    low_pu, high_pu = limits["voltage_limits"]
    text = f"{low_pu:g} to {high_pu:g} pu, and {limits['loading_limit_pct']:g}% loading"
    return f"each element's own, most often {text}" if limits["vary"] else text
