"""The unit's size, from the steps in which it ran throughout."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...common.arrays import Array
from ...fleet.devices.house import RATING_C
from .trace import Trace

_LEAST_STEPS = 10
_NEAR_FULL = 0.12
_BACKUP_FROM = 1.3  # times the compressor's power
_LEAST_SPAN_C = 5.0
_MOSTLY, _ON_TWO_LEVELS = 0.5, 0.7


@dataclass(frozen=True)
class Equipment:
    """A running compressor draws `rated_kw` at its rating, and `slope_kw` more for each K above.

    `seen` is false if the record never shows it running for a whole step, or if it is `variable`,
    no step of the setpoint that would take it to full speed. A variable heat pump's `backup_kw` is
    then all that it ever draws, since only the house's heat balance can tell where its compressor
    ends.
    """

    mode: str
    rated_kw: float
    slope_kw: float
    backup_kw: float
    seen: bool
    variable: bool = False

    def running_kw(self, outdoor_c: Array) -> Array:
        change_kw = self.slope_kw * (outdoor_c - RATING_C[self.mode])
        return np.maximum(self.rated_kw + change_kw, 0.2 * self.rated_kw)

    def split(self, trace: Trace) -> tuple[Array, Array]:
        """The kW of the compressor and of the backup heat."""
        running_kw = self.running_kw(trace.outdoor_c)
        if not trace.metered:
            return trace.use * running_kw, 0 * trace.use
        backed = (trace.use > _BACKUP_FROM * running_kw) & (
            self.backup_kw > 0 and not self.variable
        )
        backup_kw = (trace.use - running_kw) * backed
        return trace.use - backup_kw, backup_kw


def _steps(traces: Sequence[Trace], usual_slope: float) -> tuple[Array, Array, Array, Array, Array]:
    """The power, the weather above the rating's, the power at that rating, and where the unit runs
    and does so steadily.
    """
    mode = traces[0].mode
    use, outdoor_c = (np.hstack([getattr(t, n) for t in traces]) for n in ("use", "outdoor_c"))
    above_c = outdoor_c - RATING_C[mode]
    running = (use > 0.1 * np.nanmean(use)) & ~np.isnan(above_c)
    at_rating_kw = use / np.maximum(1 + usual_slope * above_c, 0.2)
    # A step is full if it is as high as both of its neighbours.
    level = running & (np.abs(use - np.roll(use, 1)) < _NEAR_FULL * use)
    level &= np.abs(use - np.roll(use, -1)) < _NEAR_FULL * use
    return use, above_c, at_rating_kw, running, level


def modulates(traces: Sequence[Trace], usual_slope: float) -> bool:
    """A variable unit runs steadily at many powers, and a single-speed one at one or two."""
    _, _, at_rating_kw, running, level = _steps(traces, usual_slope)
    if traces[0].step_s > 900 or level.sum() < max(_LEAST_STEPS, _MOSTLY * running.sum()):
        return False
    steady_kw = at_rating_kw[level]
    near = (np.abs(steady_kw / kw - 1) < _NEAR_FULL for kw in np.quantile(steady_kw, [0.25, 0.75]))
    return bool(np.logical_or(*near).mean() < _ON_TWO_LEVELS)


def variable_equipment(traces: Sequence[Trace], usual_slope: float) -> Equipment:
    """A variable-speed unit, taken to be at full speed where it draws most for its weather."""
    use, _, at_rating_kw, running, _ = _steps(traces, usual_slope)
    rated_kw, mode = float(np.sort(at_rating_kw[running])[-3:].min()), traces[0].mode
    seen = any((np.abs(np.diff(trace.setpoint_c)) >= 1).any() for trace in traces)
    most_kw = float(np.nanmax(use)) * (mode == "heating")
    return Equipment(mode, rated_kw, usual_slope * rated_kw, most_kw, seen, variable=True)


def metered_equipment(traces: Sequence[Trace], usual_slope: float) -> Equipment:
    """A single-speed unit. The relative `usual_slope` serves where the weather varied little."""
    mode, (use, above_c, at_rating_kw, running, level) = traces[0].mode, _steps(traces, usual_slope)
    seen = level.sum() >= _LEAST_STEPS and traces[0].step_s <= 900
    rated_kw = np.median(at_rating_kw[level]) if seen else np.quantile(at_rating_kw[running], 0.99)
    line = np.array([usual_slope * rated_kw, rated_kw])
    for _ in range(3 * seen):
        full = level & (np.abs(use / np.polyval(line, above_c) - 1) < _NEAR_FULL)
        if full.sum() >= _LEAST_STEPS and np.ptp(above_c[full]) >= _LEAST_SPAN_C:
            line = np.polyfit(above_c[full], use[full], 1)
    running_kw = np.polyval(line, above_c)
    extra_kw = (use - running_kw)[use > _BACKUP_FROM * running_kw]
    backup_kw = np.quantile(extra_kw, 0.9) if mode == "heating" and len(extra_kw) >= 3 else 0.0
    return Equipment(mode, float(line[1]), float(line[0]), float(backup_kw), bool(seen))
