"""Reads which shapes a circuit's elements follow, and their numbers."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ....errors import InputError, listing
from ....scenario.keys import SCALED, FeederKeys
from ....series.keys import truth_of
from ....timeline.clock import DAY_S
from ...background_load.shapes import Part, Shape, ShapedTable
from ...engines.interface import nominal_power
from ...sources.nets import Net
from ..circuit import Circuit
from ..script.screening import Script
from .tables import by_name, has_fixed_kvar

_OTHER_CLASSES = ("Vsource", "Isource", "Storage", "StorageController", "IndMach012")
_FIXED_STATUS = 1
_YEAR_H = 8760


@dataclass(frozen=True)
class Follower:
    """An `element` that OpenDSS itself drives by the `shape` in its property `key`."""

    element: str
    key: str
    shape: Shape
    is_actual: bool = False

    @property
    def kind(self) -> str:
        return "tshape" if self.key == "tdaily" else "loadshape"

    @property
    def values(self) -> str:
        """The property of a shape of this `kind` that has its numbers."""
        return "temp" if self.key == "tdaily" else "mult"


def _chosen(element: Any, prefix: str = "") -> tuple[Any, bool]:
    """Its yearly shape or else its daily one, or None; and whether it is the yearly one."""
    yearly, daily = (getattr(element, prefix + name) for name in ("Yearly", "Daily"))
    if getattr(element, "Status", None) == _FIXED_STATUS:
        return None, False
    if yearly is None or (daily is not None and daily.Name == yearly.Name):
        return daily, False
    return yearly, True


class ShapeReader:
    """`remarks` fills as shapes are read."""

    def __init__(self, circuit: Circuit, net: Net, script: Script) -> None:
        self._circuit, self._net, self._script = circuit, net, script
        self._elements = {kind: by_name(circuit, net, kind) for kind in SCALED}
        self._shapes: dict[tuple[str, str, bool], Shape | None] = {}
        self.remarks: list[str] = []

    def shaped(self) -> dict[str, list[str]]:
        """The names of the elements that have a shape, under `load`, `sgen` and `other`."""
        found = {
            kind: [own for own in elements if _chosen(own)[0] is not None]
            for kind, elements in self._elements.items()
        }
        found["other"] = [element for element, *_ in self._others()]
        return {kind: [own.FullName().lower() for own in found[kind]] for kind in found}

    def table(self, kind: str) -> ShapedTable:
        """The power of each row of `load` or `sgen`, as in OpenDSS's yearly and daily modes."""
        elements = self._elements[kind]
        if curves := [own.Name for own in elements if getattr(own, "CVRCurve", None) is not None]:
            self.remarks.append(
                f"The CVRcurve of load {listing(curves, 3)} is not played. CVRwatts and CVRvars "
                "hold instead."
            )
        rows = zip(elements, nominal_power(self._net, kind).tolist(), strict=True)
        parts = [self._parts(element, mva) for element, mva in rows]
        return ShapedTable([active for active, _ in parts], [reactive for _, reactive in parts])

    def _parts(self, element: Any, mva: complex) -> tuple[Part, Part]:
        source, yearly = _chosen(element)
        if source is None:
            return Part(None, mva.real), Part(None, mva.imag)
        active, reactive = (self._shape(source, name, yearly) for name in ("PMult", "QMult"))
        if hasattr(element, "Pmpp"):  # its inverter sets the kvar
            return Part(active, mva.real), Part(None, 0)
        if not source.UseActual:
            parts = Part(active, mva.real), Part(reactive or active, mva.imag)
        elif reactive:
            parts = Part(active, 1e-3), Part(reactive, 1e-3)
        else:
            by_pf = element.FullName().startswith("Load.") and element.Name in self._script.with_pf
            ratio = np.sign(element.PF) * np.tan(np.arccos(abs(element.PF))) if by_pf else 0
            parts = Part(active, 1e-3), Part(active, 1e-3 * ratio)
        return (parts[0], Part(None, mva.imag)) if has_fixed_kvar(element) else parts

    def _others(self) -> Iterator[tuple[Any, str, Any, bool]]:
        """Each other element that has a shape, the property for it, and what `_chosen` gives."""
        for kind in _OTHER_CLASSES:
            for element in self._circuit.elements(kind):
                if (chosen := _chosen(element))[0] is not None:
                    yield element, "daily", *chosen
        for control in self._circuit.elements("CapControl"):
            if control.ControlSignal is not None:
                yield control, "controlsignal", control.ControlSignal, False

    def followers(self, played: frozenset[str]) -> tuple[Follower, ...]:
        """They are played with either of the tables, and the panels' temperatures with `sgen`."""
        if not played:
            return ()
        self._refuse_dispatch_by_level()
        found = [
            Follower(element.FullName(), key, shape, source.UseActual)
            for element, key, source, yearly in self._others()
            if (shape := self._shape(source, "PMult", yearly))
        ]
        for plant in self._circuit.elements("PVSystem"):
            source, yearly = _chosen(plant, "T")
            if source is not None:  # OpenDSS cannot take one away, so an unplayed one is made flat
                shape = self._shape(source, "Temp", yearly) if "sgen" in played else None
                flat = Shape(np.array([0, DAY_S]), np.array([plant.Temperature]), True, False)
                found.append(Follower(plant.FullName(), "tdaily", shape or flat))
        if not self._shapes:
            raise InputError('nothing that "own" would play has a shape. Give a series instead.')
        return tuple(found)

    def _refuse_dispatch_by_level(self) -> None:
        for own in (*self._circuit.elements("Generator"), *self._circuit.elements("Storage")):
            if (mode := own.DispMode_str.lower()) in ("loadlevel", "price"):
                raise InputError(
                    f'{own.FullName()} has DispMode={mode}, which "own" does not play. Give it a '
                    "shape and the default mode instead."
                )

    def _shape(self, source: Any, values: str, yearly: bool) -> Shape | None:
        """One list of a LoadShape or a TShape. Only the reactive one may be missing."""
        key = source.FullName(), values, yearly
        if key not in self._shapes:
            numbers = np.array(getattr(source, values), dtype=float)
            missing = values == "QMult" and not len(numbers)
            self._shapes[key] = None if missing else _on_its_hours(source, numbers, yearly)
        return self._shapes[key]


def _on_its_hours(source: Any, values: Any, yearly: bool) -> Shape:
    if not len(values):
        raise InputError(f"{source.FullName()} has no values. Give npts, and then its list.")
    if (odd := ~np.isfinite(values)).any():
        raise InputError(f"value {odd.argmax() + 1} of {source.FullName()} is no number. Give one.")
    if source.Interval > 0:
        hours, held = source.Interval * np.arange(len(values) + 1), True
    else:
        hours = np.array(source.Hour, dtype=float)
        rising = len(hours) == len(values) and (np.diff(hours, prepend=0) >= 0).all()
        if not (rising and hours[-1] > 0):
            raise InputError(f"{source.FullName()} needs a rising hour for each value. Give them.")
        hours, values = np.append(0, hours), np.append(values[-1], values)  # it repeats
        if held := bool(getattr(source, "Interpolation", 0)):
            values = values[:-1]
    return Shape(3600 * hours, values, held, yearly or hours[-1] >= _YEAR_H)


def unplayed(shaped: dict[str, list[str]], keys: FeederKeys) -> list[str]:
    """Remarks on the shapes that are neither played nor replaced."""
    remarks = [
        f"The feeder's own {subject} shapes are not played, so the snapshot's power holds for "
        f'{listing(shaped[kind], 2)}. Set {kind}_profile = "own" under [grid] to play them.'
        for kind, subject in zip(SCALED, ("load", "generation"), strict=True)
        if shaped[kind] and not (keys.follows(kind) or truth_of(getattr(keys, f"{kind}_profile")))
    ]
    if shaped["other"] and "own" not in map(keys.follows, SCALED):
        remarks.append(
            f"The shapes of {listing(shaped['other'], 3)} are not played. They are with "
            'load_profile = "own" or sgen_profile = "own".'
        )
    return remarks
