"""Verdicts on voltage by ANSI C84.1 and EN 50160, gathered a few steps at a time."""

import numpy as np

from ..basics.arrays import Array
from ..timeline.signals import averaging, edges

WINDOW_S = 600
_WINDOWS_A_WEEK = 7 * 144
_UNBALANCE_PCT, _UNBALANCED_SHARE = 2.0, 0.05


def ansi_verdict(vn_kv: Array, lowest_pu: Array, highest_pu: Array) -> str:
    """`A`, `B` or `fail`: the narrowest range of service voltage that holds every bus.

    It has no such ranges above 69 kV. The docs say which bounds are unconfirmed.
    """
    judged = (vn_kv <= 69) & ~np.isnan(lowest_pu)
    if not judged.any():
        return ""
    low_voltage = vn_kv <= 0.6
    ranges = {
        "A": (np.where(low_voltage, 0.95, 0.975), 1.05),
        "B": (np.where(low_voltage, 0.917, 0.95), 1.058),
    }
    for name, (low, high) in ranges.items():
        if not ((lowest_pu < low - 1e-9) | (highest_pu > high + 1e-9))[judged].any():
            return name
    return "fail"


class En50160:
    """Judges 10-minute means, week by week, of each phase and the unbalance, up to 36 kV."""

    def __init__(self, vn_kv: Array, step_s: float, phases: int = 1) -> None:
        self._step_s, self._judged = step_s, vn_kv.repeat(phases) <= 36
        self._of_unbalance = np.flatnonzero((vn_kv <= 36) & (phases > 1))
        low_voltage = vn_kv.repeat(phases)[self._judged] <= 1
        self._highest_pu = np.where(low_voltage, 1.10, 1.15)
        self._allowed = np.append(
            np.where(low_voltage, 0.05, 0.01), np.full(len(self._of_unbalance), _UNBALANCED_SHARE)
        )
        self._outside = np.zeros(len(self._allowed))
        self._windows, self._failed = 0, False

    def add(self, vm_pu: Array, unbalance_pct: Array | None = None) -> None:
        """Take a row for each step. All but the last call must span whole windows."""
        count = int(np.ceil(len(vm_pu) * self._step_s / WINDOW_S))
        mean = averaging(edges(0, WINDOW_S, count), edges(0, self._step_s, len(vm_pu)))
        means = mean @ vm_pu[:, self._judged]
        self._failed |= bool(((means < 0.85) | (means > self._highest_pu)).any())
        outside = np.abs(means - 1) > 0.10
        if unbalance_pct is not None:
            unbalanced = mean @ unbalance_pct[:, self._of_unbalance] > _UNBALANCE_PCT
            outside = np.hstack([outside, unbalanced])
        week = (self._windows + np.arange(count)) // _WINDOWS_A_WEEK
        for number in np.unique(week):
            if self._windows % _WINDOWS_A_WEEK == 0:
                self._outside[:] = 0
            self._outside += outside[week == number].sum(axis=0)
            self._windows += int((week == number).sum())
            self._failed |= bool((self._outside > self._allowed * _WINDOWS_A_WEEK).any())

    def verdict(self) -> str:
        """`pass` or `fail`. A run of less than a week is judged as if it went on the same way."""
        if not self._judged.any():
            return ""
        judged = min(self._windows, _WINDOWS_A_WEEK)
        return "fail" if self._failed or (self._outside > self._allowed * judged).any() else "pass"
