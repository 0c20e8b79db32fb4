"""What a series can measure: its units, its missing-value codes and its plausible range."""

import re
from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...keys import plain


@dataclass(frozen=True)
class Unit:
    """`pattern` finds the unit in a header or in the `unit` key."""

    name: str
    pattern: str
    factor: float = 1.0
    zero: float = 0.0
    missing: tuple[float, ...] = ()

    def convert(self, values: Array) -> Array:
        return (values - self.zero) * self.factor


@dataclass(frozen=True)
class Quantity:
    """The first of `units` is the default. `hint` and `decoy` pick its column out of several."""

    name: str
    units: tuple[Unit, ...]
    low: float
    high: float
    hint: str
    decoy: str = r"$^"
    missing: tuple[float, ...] = (-9999, -99999)
    interpolated: bool = False
    naming: str = "set unit to"

    def unit_in(self, text: str) -> Unit | None:
        """The last unit that fits: later ones are the more specific."""
        return next((u for u in reversed(self.units) if re.search(u.pattern, plain(text))), None)

    def unit_named(self, text: str) -> Unit:
        unit = self.unit_in(text)
        if unit is None:
            names = ", ".join(f"'{unit.name}'" for unit in self.units)
            raise InputError(f"unit = '{text}' is not a unit of {self.name}. Use one of {names}.")
        return unit

    def implausible(self, values: Array) -> Array:
        return (values < self.low) | (values > self.high)

    def complaint(self, written: float, unit: Unit) -> str:
        others = [
            f"'{other.name}'"
            for other in self.units
            if not self.implausible(other.convert(np.array(written)))
        ]
        remedy = f"Correct it, or {self.naming} {' or '.join(others)}." if others else "Correct it."
        return f"{written:g} {unit.name} is not a plausible {self.name}. {remedy}"


def _degrees(letter: str, word: str) -> str:
    # One stray character may stand for a degree sign from another code page.
    return rf"(?<![a-z])(deg(rees?)? ?|[^a-z ] ?)?{letter}(?![a-z0-9/])|{word}|te?mp{letter}\b"


_CENTS = r"(\b(cents?|cts?|c|p|pence|rp|[øö]re|eurocents?)\b|¢)"
_MW = Unit("MW", r"\bm ?w\b")
_KW = Unit("kW", r"\bk ?w\b", 1e-3)
_W = Unit("W", r"(?<!\b[mk] )\b(w|watts?)\b(?!/)", 1e-6)

TEMPERATURE = Quantity(
    "outdoor temperature",
    (
        Unit("°C", _degrees("c", "celsius|℃"), missing=(99.9, 99)),
        Unit("°F", _degrees("f", "fahrenheit|℉"), 5 / 9, 32),
        Unit("K", _degrees("k", "kelvin"), 1, 273.15),
    ),
    low=-70,
    high=60,
    hint=r"dry.?bulb|temp|^t ?(amb|air|out|2m)|^tmp[cf]$|°[cf]",
    decoy=r"dew|wet|apparent|feel|soil|ground|indoor|source|uncert|flag|quality",
    missing=(999, 999.9, 9999, 9999.9, 99999, -99, -99.9, -999, -999.9, -9900, -9999, -99999),
    interpolated=True,
)
PRICE = Quantity(
    "price",
    (
        Unit("per MWh", r"mwh"),
        Unit("per kWh", r"kwh", 1000),
        Unit("cents per kWh", rf"{_CENTS}.*kwh|^{_CENTS}$", 10),
        Unit("cents per MWh", rf"{_CENTS}.*mwh", 0.01),
    ),
    low=-1e9,
    high=1e9,
    hint=r"\blb?mp\b|price|preis|prix|precio|tariff|\brrp\b|/ ?[mk]wh",
    decoy=r"loss|congest",
)
SUN = Quantity(
    "irradiance",
    (Unit("W/m²", r"\bw ?/? ?m"), Unit("kW/m²", r"\bkw ?/? ?m", 1000)),
    low=-50,  # pyranometers read a little below zero at night
    high=1600,
    hint=r"\bghi\b|global|irradian|\bsun\b|solar rad|shortwave|^g\(h\)",
    decoy=r"clear ?sky|illum|source|uncert|flag|direct|diffuse|tilt|extraterr",
    missing=(9999, -999, -9900, -9999, -99999),
)
POWER = Quantity("power", (_MW, _KW, _W), low=0, high=1e6, hint=r"power|load|\b[mk]w\b")
PROFILE = Quantity(
    "load profile",
    (Unit("factor", r"factor|\bp\.?u\b"), Unit("percent", r"%|percent", 0.01), _MW, _KW, _W),
    low=-1e6,
    high=1e6,
    hint=r"load|factor|profile|demand|solar|\bpv\b",
)
POWER_UNITS = (_MW, _KW, _W)
