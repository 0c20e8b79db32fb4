"""A feeder's solar plants: under the study's sun, and what is odd about their power."""

import re

import numpy as np

from ...common.arrays import Array
from ...common.clock import DAY_S
from ...common.signals import Signal
from ...errors import InputError, counted, listing
from ...inputs.scenario.grid_keys import FeederKeys
from ...inputs.scenario.keys import TimeKeys
from ...inputs.series.forecasts import FULL_SUN_W_M2
from ...inputs.series.keys import truth_of
from ..engines.controlled.controllers import rows_set
from ..engines.interface import nominal_power
from ..feeder import Feeder
from ..sources.nets import Net, numbers_in, power_in
from .base_load import BaseLoad, Layered, Profile, ProfiledPower
from .load_profiles import Profiled

_SOLAR = re.compile(r"(?<![a-z])pv|solar|photovolt", re.IGNORECASE)
_NO_KIND = ("", "wye", "delta")
_DUSK_H, _DAWN_H = 22, 4
_NOTICEABLE = 0.02  # of a plant's most


def _marked_solar(net: Net) -> Array:
    """The static generators whose name, type or profile says so."""
    columns = (net.sgen.get(name, [""] * len(net.sgen)) for name in ("name", "type", "profile"))
    texts = (" ".join(map(str, words)) for words in zip(*columns, strict=True))
    return np.array([bool(_SOLAR.search(text)) for text in texts], dtype=bool)


def _names(net: Net, rows: Array) -> str:
    names = net.sgen["name"][rows].items()
    return listing(
        (name if isinstance(name, str) and name else f"sgen {k}" for k, name in names), 3
    )


def without_profile(feeder: Feeder, keys: FeederKeys) -> Array:
    """The solar plants that follow the sun by default, since nothing else sets their power.

    One that the net has at 0 MW, as in a planner's case with no generation, stays there.
    """
    net = feeder.net
    if truth_of(keys.sgen_profile) or keys.follows("sgen") or not keys.sgen_scale:
        return np.zeros(len(net.sgen), dtype=bool)
    plants = _marked_solar(net) & feeder.served("sgen") & (nominal_power(net, "sgen").real != 0)
    if net.get("profiles") and "profile" in net.sgen:
        plants &= net.sgen.profile.isna().to_numpy()
    if "sgen" in feeder.shapes:
        plants &= ~feeder.shapes["sgen"].covered
    for track in feeder.tracks:
        if track.kind == "sgen":
            plants[track.rows] = False
    return plants & ~rows_set(net, "sgen", ("p_mw", "scaling"))


def refuse_sunless(feeder: Feeder, keys: FeederKeys) -> None:
    """Refuse plants that would follow the sun, for a feeder in a user's World, which has none."""
    if (plants := without_profile(feeder, keys)).any():
        raise InputError(
            f"a feeder in your own World has no sun, so {_names(feeder.net, plants)} would "
            "generate at night. Give sgen_profile a series, or 1 to hold them constant. Or set "
            "sgen_scale = 0, and connect a simulator of solar plants to their buses."
        )


def under_the_sun(net: Net, served: Array, sun: Signal | None) -> tuple[Profiled, str]:
    """The solar plants' power, nominal at 1,000 W/m², and a description of which they are."""
    if sun is None:
        raise InputError(
            "a feeder in your own World has no sun. Give a series, or connect a simulator of solar "
            "plants to its buses."
        )
    solar, nominal, warnings = _marked_solar(net) & served, nominal_power(net, "sgen"), []
    if not solar.any():
        solar = served & net.sgen["type"].fillna("").isin(_NO_KIND).to_numpy()
        warnings.append(
            f"No generator is named or typed as PV, so {_names(net, solar)} follow the sun. If "
            "only some are solar, put PV in their names."
        )
    if not solar.any():
        raise InputError('the feeder has no solar in service. Give an sgen the type "PV".')
    if not net.sgen.scaling[solar].any():
        nominal = np.where(solar, power_in(net.sgen), nominal)
        warnings.append("Every solar plant has a scaling of 0, so the sun takes its place.")
    panels_mw = numbers_in(net.sgen, "pmpp_mw")  # only OpenDSS's PV systems have it
    nominal = np.where(np.isnan(panels_mw), nominal, panels_mw)
    share = Profile(sun, np.zeros(len(solar), dtype=int), 1 / FULL_SUN_W_M2)
    total_mw = float(nominal.real @ served)
    source = f"the study's sun, for {solar.sum():,} of {counted(len(solar), 'generator')}"
    return Profiled(ProfiledPower(nominal, share, share), solar, total_mw, warnings, True), source


def at_night(net: Net, served: Array, table: Layered, time: TimeKeys) -> list[str]:
    """A warning, if solar generates in the study's first nights."""
    if not (solar := _marked_solar(net) & served).any():
        return []
    step_s = min(max(time.step_s, 900), 3600)
    starts_s = np.arange(0, min(time.steps * time.step_s, 2 * DAY_S), step_s)
    hours, p_mw = time.clock.hour(starts_s), table.sample(0, step_s, len(starts_s)).real
    night_mw = p_mw[(hours >= _DUSK_H) | (hours < _DAWN_H)].max(axis=0, initial=0)
    most_mw = np.maximum(p_mw.max(axis=0), table.scale * table.nominal.real)
    if not (shining := solar & (night_mw > _NOTICEABLE * np.abs(most_mw))).any():
        return []
    return [
        f"Solar generates at night: up to {night_mw[shining].sum():.3g} MW from "
        f"{_names(net, shining)}. That hides load. Check the times of its profile, or set "
        'sgen_profile = "sun" under [grid].'
    ]


def beyond_their_panels(net: Net, table: Layered, time: TimeKeys) -> list[str]:
    """A warning, if a profile asks a PV system for more than OpenDSS lets it give."""
    if np.isnan(most_mw := table.scale * numbers_in(net.sgen, "pmpp_mw")).all():
        return []
    over = np.zeros(len(most_mw), dtype=bool)
    for _, asked, *_ in BaseLoad({"sgen": table}).steps(0, time.step_s, time.steps):
        over |= np.asarray(asked).real > (1 + _NOTICEABLE) * most_mw
    return [
        f"sgen_profile asks more of {_names(net, over)} than its Pmpp, and OpenDSS caps it there. "
        "Use sgen_scale for a larger plant."
    ] * bool(over.any())
