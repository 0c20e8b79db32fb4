"""Oil-immersed transformers' winding hot spot and ageing, by IEC 60076-7."""

from dataclasses import astuple, dataclass

import numpy as np

from ..common.arrays import Array, mean_of_known
from .engines.interface import BRANCH_SIDES, TRANSFORMER_TABLES
from .sources.nets import Net, numbers_in

_LARGEST_DISTRIBUTION_MVA = 2.5
_DOUBLING_K = 6.0
_ACTIVATION_K = 15_000.0
NORMAL_AGEING_C = {"kraft": 98.0, "upgraded": 110.0}
HOTTEST_MODELLED_C = 200.0
"""No loading guide allows more, even briefly. Past it, gas and not age limits a transformer."""


@dataclass(frozen=True)
class Cooling:
    """A transformer's thermal constants.

    Rises are at rated load, and times are in minutes. `k11` to `k22` shape the response.
    """

    oil_exponent: float
    winding_exponent: float
    loss_ratio: float
    oil_rise_k: float
    gradient_k: float
    oil_minutes: float
    winding_minutes: float
    k11: float
    k21: float
    k22: float


# The standard's example values for natural cooling (ONAN).
DISTRIBUTION = Cooling(0.8, 1.6, 5, 55, 23, 180, 4, 1, 1, 2)
POWER = Cooling(0.8, 1.3, 6, 52, 26, 210, 10, 0.5, 2, 2)


def current_pct(net: Net, loading_pct: Array, vm_pu: Array, tap_pos: Array) -> Array:
    """The transformers' current over their rated current, which is what heats them.

    pandapower's loading is also divided by the derating factor `df`, and under its option
    `trafo_loading` it can be one of power. `loading_pct` is `(steps, transformers, phases)`, and
    `vm_pu` and `tap_pos` have a row for each step.
    """
    derating = np.nan_to_num(numbers_in(net.trafo, "df"), nan=1.0)
    pct = loading_pct * np.append(derating, np.ones(len(net.trafo3w)))[:, None]
    if net.user_pf_options.get("trafo_loading") != "power":
        return pct
    vm_pu = vm_pu.reshape(len(pct), -1, pct.shape[2])
    taps = np.split(tap_pos, [len(net.trafo)], axis=1)
    tables = zip(TRANSFORMER_TABLES, taps, strict=True)
    return pct * np.hstack([_current_per_power(net, kind, vm_pu, at) for kind, at in tables])


def _current_per_power(net: Net, kind: str, vm_pu: Array, tap_pos: Array) -> Array:
    """The highest current of any winding over the highest power, each per unit of its rating.

    The windings have the same ampere-turns. So the one with the fewest turns for its rated voltage
    has the highest current, and the one with the most volts per turn the highest power.
    """
    table, turns, volts = net[kind], [], []
    neutral, step_pct = table[["tap_neutral", "tap_step_percent"]].to_numpy(dtype=float).T
    tapped = np.nan_to_num((tap_pos - neutral) * step_pct / 100)[..., None]
    for side in BRANCH_SIDES[kind]:
        buses = net.bus.index.get_indexer(table[f"{side}_bus"])
        bus_per_winding = net.bus.vn_kv.to_numpy()[buses] / table[f"vn_{side}_kv"].to_numpy(float)
        turns.append(1 + tapped * table.tap_side.isin([side]).to_numpy()[:, None])
        volts.append(vm_pu[:, buses] * bus_per_winding[:, None] / turns[-1])
    return 1 / (np.min(turns, axis=0) * np.fmax.reduce(volts))


class HotSpots:
    """Each transformer's hot spot: the sum of three first-order lags, solved exactly over a step.

    With K the current over the rated current, they tend to the top oil's θa + Δθor·((1 + R·K²)/(1 +
    R))^x, the winding's k21·Δθhr·K^y, and the oil flow's (1 − k21)·Δθhr·K^y.
    """

    def __init__(self, net: Net, step_s: float) -> None:
        ratings_mva = [*net.trafo.sn_mva, *net.trafo3w.sn_hv_mva]
        kinds = [DISTRIBUTION if s <= _LARGEST_DISTRIBUTION_MVA else POWER for s in ratings_mva]
        table = np.reshape([astuple(kind) for kind in kinds], (-1, len(astuple(POWER))))
        self._cooling = c = Cooling(*table.T)
        minutes = [c.k11 * c.oil_minutes, c.k22 * c.winding_minutes, c.oil_minutes / c.k22]
        self._gain = -np.expm1(-step_s / 60 / np.array(minutes))
        self.first_hour = max(round(3600 / step_s), 1)
        self._lags: Array | None = None

    def follow(self, loading_pct: Array, t_amb_c: Array) -> Array:
        """°C at the end of each of the next `(steps, transformers)`, from `current_pct`.

        With an axis for the phases, all heat the oil, and the busiest is the hottest winding.
        They start steady at the first hour's RMS load, since one step's may be far from usual.
        Where a loading is unknown, so is the hot spot, and its temperatures stand still.
        """
        phased = np.atleast_3d(loading_pct / 100)
        load = np.fmax.reduce(phased, axis=2)
        phased = np.where(np.isnan(phased), load[..., None], phased)  # for one of a single phase
        if self._lags is None:
            first = np.moveaxis(phased[: self.first_hour], 0, -1)
            rms = np.sqrt(mean_of_known(first**2, np.ones(first.shape[-1])))
            self._lags = self._steady(np.nan_to_num(rms)[None], t_amb_c[:1])[0]
        steady = self._steady(np.nan_to_num(phased), t_amb_c)
        gains = self._gain * ~np.isnan(load[:, None])
        hot_spot_c = np.empty(load.shape)
        for step in range(len(load)):
            self._lags += gains[step] * (steady[step] - self._lags)
            hot_spot_c[step] = self._lags.sum(axis=0)
        return np.where(np.isnan(load), np.nan, hot_spot_c)

    def _steady(self, load: Array, t_amb_c: Array) -> Array:
        c = self._cooling
        losses = (1 + c.loss_ratio * (load**2).mean(axis=2)) / (1 + c.loss_ratio)
        oil_c = t_amb_c[:, None] + c.oil_rise_k * losses**c.oil_exponent
        gradient_k = c.gradient_k * load.max(axis=2) ** c.winding_exponent
        return np.stack([oil_c, c.k21 * gradient_k, (1 - c.k21) * gradient_k], axis=1)


def ageing_rate(hot_spot_c: Array, paper: str | None = "kraft") -> Array:
    """Hours of life lost an hour, or NaN past the model's range.

    It is 2^((θ − 98)/6), or for thermally upgraded paper exp(15000/383 − 15000/(θ + 273)).
    """
    known_c = np.where(hot_spot_c > HOTTEST_MODELLED_C, np.nan, hot_spot_c)
    if paper == "upgraded":
        return np.exp(_ACTIVATION_K * (1 / (NORMAL_AGEING_C[paper] + 273) - 1 / (known_c + 273)))
    return np.exp2((known_c - NORMAL_AGEING_C["kraft"]) / _DOUBLING_K)
