"""Whether a record heats, cools or does both, and in which steps."""

import numpy as np

from ..basics.arrays import Array

_SURELY_HEATS_C, _SURELY_COOLS_C = -10.0, 0.0  # outdoors less indoors
_LEAST_GAP_C = 1.0
_STANDBY_OF_STEPS, _STANDBY_OF_PEAK, _STANDBY_KW = 0.1, 0.05, 0.1
LEAST_SHARE = 0.03
"""Of the energy, for a mode to count."""


def mode_from_weather(use: Array, warmer_outdoors_c: Array) -> str:
    """With its gains, a house needs heat only when it is several degrees colder outdoors."""
    return "heating" if np.nansum(use * (warmer_outdoors_c + 4)) < 0 else "cooling"


def usual_c(values_c: Array, use: Array) -> float:
    """The median over the energy that was used, or NaN if there is none."""
    if not (known := (use > 0) & ~np.isnan(values_c)).any():
        return np.nan
    return float(np.quantile(values_c[known], 0.5, weights=use[known], method="inverted_cdf"))


def heats_by_temperature(use: Array, indoor_c: Array, outdoor_c: Array) -> Array | None:
    """The steps on the heating side, if one column of power shows both modes.

    Where the weather leaves it open, the nearer of the two usual indoor temperatures decides.
    """
    use = use * (use > standby_kw(use, np.nanmax(use)))
    cold, warm = outdoor_c - indoor_c < _SURELY_HEATS_C, outdoor_c - indoor_c > _SURELY_COOLS_C
    if min(np.nansum(use[cold]), np.nansum(use[warm])) <= LEAST_SHARE * np.nansum(use):
        return None
    heated_c, cooled_c = (usual_c(indoor_c, use * own) for own in (cold, warm))
    if cooled_c - heated_c < _LEAST_GAP_C:
        return None
    return cold | (~warm & (indoor_c < (heated_c + cooled_c) / 2))


def heats_by_column(heating: Array, cooling: Array, indoor_c: Array) -> Array:
    """An idle step is on the side of the nearer usual temperature."""
    middle_c = (usual_c(indoor_c, heating) + usual_c(indoor_c, cooling)) / 2
    return np.where(heating + cooling > 0, heating > cooling, indoor_c < middle_c)


def standby_kw(use: Array, peak_kw: float) -> float:
    """A small power that a column shows in many steps, as of a crankcase heater, or 0."""
    levels_kw, counts = np.unique(use[use > 0], return_counts=True)
    if not len(counts) or counts.max() < _STANDBY_OF_STEPS * len(use):
        return 0.0
    level_kw = float(levels_kw[counts.argmax()])
    return level_kw * (level_kw < max(_STANDBY_OF_PEAK * peak_kw, _STANDBY_KW))
