"""Verdicts on voltage by ANSI C84.1 and EN 50160. One that the run cannot support is empty."""

import numpy as np

from ..common.arrays import Array
from ..common.signals import averaging, edges

WINDOW_S = 600
_WEEK_S = 7 * 86_400
_UNBALANCE_PCT, _UNBALANCED_SHARE = 2.0, 0.05


def ansi_verdict(vn_kv: Array, lowest_pu: Array, highest_pu: Array) -> str:
    """`A`, `B` or `fail`: the narrowest range of service voltage that holds every bus.

    Table 1 of ANSI C84.1 has ranges for 120 to 600 V and for 2.4 to 34.5 kV. Other buses are not
    judged.
    """

    def rated(lowest_kv: float, highest_kv: float) -> Array:
        """A voltage worked out from that of a phase is a little off, as √3 · 19.92 kV is."""
        return (vn_kv >= 0.99 * lowest_kv) & (vn_kv <= 1.01 * highest_kv)

    low_voltage = rated(0.12, 0.6)
    judged = (low_voltage | rated(2.4, 34.5)) & ~np.isnan(lowest_pu)
    if not judged.any():
        return ""
    ranges: dict[str, tuple[Array, Array | float]] = {
        "A": (np.where(low_voltage, 114 / 120, 0.975), 126 / 120),
        "B": (
            np.where(low_voltage, 110 / 120, 0.95),
            np.where(rated(13.8, 13.8), 14.52 / 13.8, 127 / 120),
        ),
    }
    for name, (low, high) in ranges.items():
        if not ((lowest_pu < low - 1e-9) | (highest_pu > high + 1e-9))[judged].any():
            return name
    return "fail"


class En50160:
    """Judges 10-minute means of each phase's voltage and of the unbalance, at buses up to 36 kV.

    Each period of seven days may have a share of them outside the band. A step of more than ten
    minutes that is outside shows only that one of its 10-minute means is, and so counts as one.
    """

    def __init__(self, vn_kv: Array, step_s: float, phases: int = 1) -> None:
        self._step_s, self._window_s = step_s, max(step_s, WINDOW_S)
        self._judged = vn_kv.repeat(phases) <= 36
        self._of_unbalance = np.flatnonzero((vn_kv <= 36) & (phases > 1))
        low_voltage = vn_kv.repeat(phases)[self._judged] <= 1
        self._highest_pu = np.where(low_voltage, 1.10, 1.15)
        shares = np.append(
            np.where(low_voltage, 0.05, 0.01), np.full(len(self._of_unbalance), _UNBALANCED_SHARE)
        )
        self._allowed = shares * _WEEK_S / WINDOW_S
        self._last_week = np.zeros((int(_WEEK_S // self._window_s), len(shares)), dtype=bool)
        self._outside = np.zeros(len(shares), dtype=int)
        self._windows, self._failed = 0, False

    def add(self, vm_pu: Array, unbalance_pct: Array | None = None) -> None:
        """Take a row for each step. All but the last call must span whole 10-minute windows."""
        if not (count := int(len(vm_pu) * self._step_s // self._window_s)):
            return
        mean = averaging(edges(0, self._window_s, count), edges(0, self._step_s, len(vm_pu)))
        means = mean @ vm_pu.compress(self._judged, axis=1)
        self._failed |= bool(((means < 0.85) | (means > self._highest_pu)).any())
        outside = np.abs(means - 1) > 0.10
        if unbalance_pct is not None:
            unbalanced = mean @ unbalance_pct[:, self._of_unbalance] > _UNBALANCE_PCT
            outside = np.hstack([outside, unbalanced])
        if not (outside.any() or self._outside.any()):
            self._windows += count
            return
        for window in outside:
            week_ago = self._last_week[self._windows % len(self._last_week)]
            self._outside += window
            self._outside -= week_ago
            week_ago[:] = window
            self._windows += 1
            self._failed |= bool((self._outside > self._allowed).any())

    def verdict(self) -> str:
        """`pass`, `fail` or empty. A run of under a week is judged as if it went on alike.

        Steps of more than ten minutes can hide a dip, so they can show a `fail` but no `pass`.
        """
        of_week = min(self._windows * self._window_s / _WEEK_S, 1)
        if self._failed or (self._outside > self._allowed * of_week).any():
            return "fail"
        return "pass" if self._step_s <= WINDOW_S and of_week and self._judged.any() else ""
