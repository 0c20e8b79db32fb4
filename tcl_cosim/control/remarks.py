"""What a user should be told about an ensemble's control."""

import numpy as np

from ..arrays import Array
from ..houses.keys import Houses
from .keys import USUAL_PRICE, Control, target_of
from .setup import Setup

_FAR_SCALE = 8
_MUCH = 0.25
_NOISE_SDS = 5


def gamma_out_of_scale(control: Control, price: Array) -> list[str]:
    mean = float(np.abs(price).mean())
    chosen = "gamma" in control.model_fields_set or target_of(control)
    if chosen or not mean or 1 / _FAR_SCALE <= mean / USUAL_PRICE <= _FAR_SCALE:
        return []
    effect = "all but ignore comfort" if mean > USUAL_PRICE else "do next to nothing"
    return [
        f"gamma is at its default of {control.gamma:g}, which suits prices near {USUAL_PRICE:g} "
        f"per MWh. These are near {mean:,.5g}, so the policies will {effect}. Check the prices' "
        f"unit, then set gamma to about {control.gamma * mean / USUAL_PRICE:.2g}, or give "
        "target_discomfort_kh."
    ]


def never_runs(name: str, houses: Houses, t_amb_c: Array) -> list[str]:
    if t_amb_c.max() > houses.setpoint_c - houses.deadband_c:
        return []
    return [
        f"The policies can have no effect on '{name}': it is at most {t_amb_c.max():.3g} °C "
        f"outdoors, below the setpoint of {houses.setpoint_c:g} °C, so its units hardly run. "
        "Check the weather and the date."
    ]


def no_freedom(name: str, houses: Houses) -> list[str]:
    if houses.model != "thermal" or houses.softness_c or houses.offset_sd_c:
        return []
    return [
        f"The policies that plan can have no effect on '{name}': with softness_c = 0 its "
        "thermostats leave nothing to chance, and a policy only shifts chances. Raise softness_c."
    ]


class Swings:
    """Keeps the largest change in planned power from one interval to the next."""

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._last = np.nan
        # A plan starts from the units' real states, so a small fleet's has their noise.
        self._least = max(_MUCH, _NOISE_SDS * 0.5 / np.sqrt(len(setup.bus_of_unit)))
        self.largest, self._at_s = 0.0, 0.0

    def add(self, time_s: float, share_on: float) -> None:
        change, self._last = share_on - self._last, share_on
        if abs(change) > max(abs(self.largest), self._least) and self._setup.controlled:
            self.largest, self._at_s = change, time_s

    def remark(self) -> str:
        setup, window = self._setup, self._setup.control.stagger_minutes
        remedy = f"Raise stagger_minutes from {window:g}" if window else "Set stagger_minutes"
        return (
            f"{abs(self.largest):.0%} of '{setup.name}' switches "
            f"{'on' if self.largest > 0 else 'off'} in one interval, at "
            f"{setup.clock.text(self._at_s)}. {remedy} to spread that out: hourly prices need 60."
        )
