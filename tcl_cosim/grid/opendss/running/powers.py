"""Sets the power of a circuit's loads and generators, and keeps their other settings."""

from typing import Any

import numpy as np

from ....common.arrays import Array
from ...engines.interface import nominal_power
from ...sources.nets import Net
from ..circuit import Circuit
from ..survey.tables import by_name

_FLAT = "daily=tcl_cosim_flat yearly=tcl_cosim_flat"
POWERS_ARE_OURS = (
    "set loadmult=1 year=0",
    "new loadshape.tcl_cosim_flat npts=1 mult=[1]",
    f"batchedit load..* {_FLAT}",
    f"batchedit pvsystem..* {_FLAT}",
    "batchedit generator..* status=fixed",
)
"""After these commands, OpenDSS applies no multiplier or shape to the powers that we set."""

_AVOID_FULL_RECALC = 2
_SAME_KVAR = 1e-9
_SMALLEST_PLANT = 1e-9  # OpenDSS divides by an inverter's rating
_HOLDS_VOLTAGE = 3


class Loads:
    """The loads of these `names`, whose powers are set as one batch."""

    def __init__(self, circuit: Circuit, names: list[str]) -> None:
        position = {name: k for k, name in enumerate(circuit.dss.Load.Name)}
        self.batch: Any = circuit.dss.Load.batch(idx=[position[name] for name in names])
        self._ratio: Array = np.full(len(names), np.nan)

    def set(self, mva: Array) -> None:
        """Set each load's MVA. Setting kW keeps the power factor, so kvar is set only if needed."""
        if not len(mva):
            return
        kva = 1000 * mva
        kw, kvar = kva.real.copy(), kva.imag.copy()
        kept = np.abs(kvar - self._ratio * kw).max() < _SAME_KVAR
        if not kept:
            self._ratio = np.nan_to_num(self._ratio)
            np.divide(kvar, kw, out=self._ratio, where=kw != 0)
            factors = np.copysign(1 / np.hypot(1, self._ratio), self._ratio)
            kept = np.abs(kvar - self._ratio * kw).max() < _SAME_KVAR
            self.batch._set_kW(kw, _AVOID_FULL_RECALC)  # or the old kvar overrules the factor
            self.batch._set_PF(factors, _AVOID_FULL_RECALC)
        self.batch._set_kW(kw, _AVOID_FULL_RECALC)
        if not kept:
            self.batch._set_kvar(kvar, _AVOID_FULL_RECALC)
            self._ratio = np.full(len(kw), np.nan)


class Generators:
    """The generators and PV systems, each with its ratings multiplied by `scale`."""

    def __init__(self, circuit: Circuit, net: Net, scale: float) -> None:
        self._dss, self.elements = circuit.dss, by_name(circuit, net, "sgen")
        self._supplied = np.full(len(self.elements), np.nan + 0j)
        self._kvar_limits: dict[int, str] = {}
        size = max(scale, _SMALLEST_PLANT)
        for k, (plant, mva) in enumerate(
            zip(self.elements, nominal_power(net, "sgen"), strict=True)
        ):
            if not hasattr(plant, "Pmpp"):
                self._kvar_limits[k] = (
                    f"maxkvar={size * plant.Maxkvar} minkvar={size * plant.Minkvar}"
                )
            elif size != 1:
                _resize(plant, size, self._dss)
            else:
                self._supplied[k] = mva

    def set(self, mva: Array) -> None:
        """Set each plant's MVA. A PV system gets the irradiance for that, before its inverter."""
        for k in np.flatnonzero(mva != self._supplied).tolist():
            plant, kva = self.elements[k], 1000 * complex(mva[k])
            if k in self._kvar_limits:  # a new kW or kvar resets them
                kvar = "" if plant.Model == _HOLDS_VOLTAGE else f"kvar={kva.imag}"
                self._dss.Command(
                    f'edit "{plant.FullName()}" kw={kva.real} {kvar} {self._kvar_limits[k]}'
                )
            else:
                plant.Irradiance = kva.real / (plant.Pmpp or 1)
        self._supplied = mva.copy()


def _resize(plant: Any, size: float, dss: Any) -> None:
    """Scale a PV system's panels and inverter. Setting kvar would end a constant power factor."""
    names = ["Pmpp", "kVA", "kvarMax", "kvarMaxAbs"]
    names += ["kvar"] * ('"kvar":' in plant.to_json())
    resized = " ".join(f"{name}={size * getattr(plant, name)}" for name in names)
    dss.Command(f'edit "{plant.FullName()}" {resized}')
