"""Storage water heaters with a resistance element or a heat pump: their keys and their physics.

A tank's state is the heat that it holds, kept as the mean temperature T of its water:

    C dT/dt = COP · P − UA (T − T_room) − draws

Hot water lies above cold, and a mixing valve tempers it. So a draw takes the same heat at any T,
until the tank is as cold as its inlet. Draws come at random, and each is a jump in T.
"""

from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field
from scipy.special import exprel

from ...common.arrays import Array
from ...common.randomness import PerInterval, Streams
from .conditions import Conditions
from .device import Device
from .fleet import Fleet, Grouped, Jumps, LinearModel, Response, UnitOutput
from .grouping import alike_by
from .setpoints import ByHome, listed

KWH_PER_L_C = 4.183 / 3600
_DAILY_SHAPE = (
    *(12, 6, 4, 5, 10, 34, 78, 86, 80, 67, 56, 47),
    *(40, 35, 33, 31, 38, 51, 60, 60, 55, 48, 38, 26),
)
"""Hot water by the hour, in thousandths of a day's: Table C.3(5) of ANSI/RESNET/ICC 301-2022
Addendum C, as OCHRE lists it."""
_DRAW_KWH = np.array([6, 40, 140]) * 35 * KWH_PER_L_C
_DRAW_SHARES = np.array([0.36, 0.40, 0.10])
"""A basin, a shower and a bath, in litres warmed by 35 K, and their shares of all hot water: the
defaults of Jordan and Vajen's DHWcalc. The rest goes a litre at a time, and is taken as steady."""
_DRAWS_PER_KWH = _DRAW_SHARES / _DRAW_KWH
_SLOT_S = 300  # holds at most one draw
_TAP_C, _TOP_SHARE = 40.0, 1 / 3  # water is too cold once the tank's top third is under that
_CUT_OUT_C = 85.0
_USUAL_L, _USUAL_W_PER_C = 190.0, 1.3
_HEAT_PUMP_KW = 0.5
_GROUPS = 6
_UNUSED = (
    *("model", "states", "speeds", "least_speed", "least_speed_cop_factor", "setpoint_daily_c"),
    *("setback_share", "setback_c", "bed_hour", "wake_hour", "schedule_sd_minutes"),
    *("backup_efficiency", "backup_below_c"),
)


class WaterHeater(Device):
    """Tanks of hot water. The defaults are those of an American resistance heater."""

    plannable: ClassVar[bool] = True
    moves_in_jumps: ClassVar[bool] = True
    conditions_air: ClassVar[bool] = False
    bin_c: ClassVar[float] = 0.5
    by_home_keys: ClassVar[tuple[str, ...]] = (
        *("tank_l", "draw_l_per_day", "setpoint_c", "rated_kw", "loss_w_per_c"),
    )

    tank_l: float = Field(_USUAL_L, ge=30, le=2000, description="The tank's volume, in litres.")
    draw_l_per_day: float = Field(
        200.0, ge=0, le=5000, description="A home's hot water, in litres at `setpoint_c`."
    )
    draw_shape: list[Annotated[float, Field(ge=0, le=1e6)]] | None = Field(
        None,
        min_length=1,
        max_length=288,
        description="When it is drawn: weights evenly spaced over a day, from midnight. By "
        "default, [a published pattern](water-heaters.md#the-model).",
    )
    inlet_c: float = Field(14.0, ge=0, le=35, description="The cold water's temperature.")
    room_c: float = Field(20.0, ge=-10, le=40, description="The air's temperature at the tank.")
    loss_w_per_c: float | None = Field(
        None,
        ge=0,
        le=50,
        description="UA, the standing loss. By default 1.3 for 190 litres, and in proportion to "
        "the surface for others.",
    )
    setpoint_c: float = Field(52.0, ge=42, le=80, description="The middle of the deadband, in °C.")
    rated_kw: float = Field(
        4.5, gt=0, le=100, description="Electric power. By default 0.5 if `cop` is above 1."
    )
    cop: float = Field(1.0, ge=0.5, le=10, description="1 for an element, or a heat pump's mean.")
    power_factor: float = Field(1.0, gt=0, le=1, description="Lagging power factor.")
    deadband_c: float = Field(2.5, gt=0, description="The deadband is the setpoint ± this.")
    comfort_c: float = Field(
        15.0, gt=0, description="This far under its setpoint, a tank is forced on."
    )
    overheat_c: float = Field(8.0, gt=0, description="This far over it, a tank is forced off.")
    softness_c: float = Field(1.0, ge=0, le=5, description="Blur of the thermostat's edges.")
    offset_sd_c: float = Field(
        0.4, ge=0, le=5, description="Day-to-day standard deviation of the thermostat's edges."
    )
    decision_minutes: float = Field(
        5.0, ge=0.01, le=_SLOT_S / 60, description="Time between decisions, rounded to a second."
    )
    backup_kw: float = Field(0.0, ge=0, le=100, description="A heat pump's backup element.")
    backup_on_c: float = Field(18.0, gt=0, description="It starts this far under the setpoint.")
    backup_off_c: float = Field(5.0, description="It stops this far under the setpoint.")
    backup_efficiency: float = 1.0
    backup_below_c: float = 100.0  # whatever the weather

    def fleet(
        self, units: int, streams: Streams, part: Array | None = None, by_home: ByHome | None = None
    ) -> "Tanks":
        return Tanks(self, units, streams, part, by_home)

    def output(self, t_amb_c: Any, backup_waits: Any = 0.0) -> Array:
        table = np.zeros((2, *np.broadcast(t_amb_c, backup_waits).shape, self.stages, 1))
        table[0, ..., 1:, 0], table[1, ..., 1:, 0] = self.cop, 1
        if self.stages == 3:
            table[..., 2, 0] += self.backup_kw / self.rated_kw * (1 - backup_waits)
        return table

    def decided_defaults(self) -> dict[str, tuple[Any, str]]:
        if self.cop <= 1 or "rated_kw" in self.model_fields_set:
            return {}
        return {"rated_kw": (_HEAT_PUMP_KW, "cop is above 1, so it is a heat pump")}

    @property
    def sign(self) -> int:
        return -1

    @property
    def furthest_c(self) -> float:
        return min(self.overheat_c, self.comfort_c)

    @property
    def most_excess_c(self) -> float:
        return self.setpoint_c - self.inlet_c

    @property
    def unfelt_c(self) -> float:
        """Nobody notices a tank's temperature until its water runs too cold."""
        return self.most_excess_c - _TOP_SHARE * (_TAP_C - self.inlet_c)

    @property
    def reference_l(self) -> float:
        """The daily litres that `Conditions` are for. A table may give homes some beside a 0."""
        return self.draw_l_per_day or 1.0

    @property
    def mean_draw_kw(self) -> float:
        return self.reference_l * KWH_PER_L_C * self.most_excess_c / 24

    @property
    def extra_gains_kw(self) -> Array:
        shape = np.array(self.draw_shape or _DAILY_SHAPE)
        return self.mean_draw_kw * (1 - shape / shape.mean())

    def draw_kw(self, now: Conditions) -> Any:
        """The heat that the taps of a home with `reference_l` take, on average."""
        return np.maximum(self.mean_draw_kw - now.extra_gain_kw, 0)

    def _check(self) -> None:
        for key in _UNUSED:
            if getattr(self, key) != WaterHeater.model_fields[key].default:
                raise ValueError(f"{key} is a key of houses, and not of water heaters. Remove it.")
        super()._check()
        if self.overheat_c <= self.deadband_c + abs(self.true_offset_c):
            raise ValueError("overheat_c must be larger than deadband_c and any true_offset_c.")
        if self.setpoint_c + self.furthest_c > _CUT_OUT_C:
            raise ValueError(
                f"a tank's safety switch cuts out at {_CUT_OUT_C:g} °C. Lower setpoint_c or "
                "overheat_c."
            )
        for key in ("comfort_c", "backup_on_c")[: self.stages - 1]:
            if getattr(self, key) > self.most_excess_c - 1:
                raise ValueError(
                    f"a tank at inlet_c is only {self.most_excess_c:g} K under its setpoint, so it "
                    f"never passes {key}. Give at most {self.most_excess_c - 1:g}."
                )
        if self.draw_shape and not any(self.draw_shape):
            raise ValueError("draw_shape is all zero. For no draws, set draw_l_per_day = 0.")


class Tanks(Fleet):
    """Tanks that differ, with one node each. It is its own `LinearModel`.

    Attributes:
        use: Each home's hot water, as a multiple of `reference_l`.
        kwh_per_c, loss_kw_per_c: Each tank's C and UA.
    """

    device: WaterHeater
    shared = (*Fleet.shared, "use", "kwh_per_c", "loss_kw_per_c", "response", "_empty_c", "_cold_c")
    noise_c = 0.0

    def __init__(
        self,
        device: WaterHeater,
        units: int,
        streams: Streams,
        part: Array | None = None,
        by_home: ByHome | None = None,
    ) -> None:
        super().__init__(device, units, streams, part, by_home)
        by_home, ones = self.by_home, np.ones_like(self.size)
        self.size = listed(by_home, "tank_l", device.tank_l * self.size) / device.tank_l
        self.capacitance_kwh_per_c = device.tank_l * KWH_PER_L_C
        self.kwh_per_c = self.capacitance_kwh_per_c * self.size
        self.use = listed(by_home, "draw_l_per_day", device.draw_l_per_day * ones)
        self.use /= device.reference_l
        surface = (listed(by_home, "tank_l", device.tank_l) / _USUAL_L) ** (2 / 3)
        usual = _USUAL_W_PER_C * surface if device.loss_w_per_c is None else device.loss_w_per_c
        self.loss_kw_per_c = listed(by_home, "loss_w_per_c", usual * self.resistance_factor) / 1000
        self.response = self.response_over(device.decision_s / 3600, lambda values: values)
        self._empty_c = device.most_excess_c + self.offset_c
        self._cold_c = device.unfelt_c + self.offset_c
        self._draws = PerInterval(streams.generator("draws"))
        self._moments = PerInterval(streams.generator("moments"))

    def scatter(self, now: Conditions, last_day: Conditions) -> None:
        place, phase = self.streams.generator("start").random((self.whole, 2))[self.part].T
        self.nodes_c[0] = (2 * place - 1) * self.device.deadband_c
        self.stage = (phase * self.rated_kw < self.steady_kw(now)).astype(np.intp)

    def step(self, stage: Array, now: Conditions, speed: Array | None = None) -> UnitOutput:
        """No command gets past a tank's safety switch."""
        safe = self.device.setpoint_c - self.indoors_c() < _CUT_OUT_C
        return super().step(stage * safe, now, speed)

    def move(self, output: UnitOutput, now: Conditions) -> None:
        response, wanted_kwh = self.response, self.draws_kwh(now)
        excess_c = response.kept[0, 0] * self.excess_c
        excess_c += response.per_degree[0] * (now.setpoint_c + self.offset_c - self.device.room_c)
        excess_c -= response.per_rating[0] * output.heat[output.level]
        wanted_c = wanted_kwh / self.kwh_per_c
        cold_c = np.clip(excess_c + wanted_c - self._cold_c, 0, wanted_c)
        self.nodes_c[0] = excess_c + np.clip(self._empty_c - excess_c, 0, wanted_c)
        self.tapped_kwh = float(wanted_kwh.sum()), float((cold_c * self.kwh_per_c).sum())

    def draws_kwh(self, now: Conditions) -> Array:
        """The heat that each home's taps ask for in the coming interval.

        Draws belong to fixed slots of time, so they are the same however often the units decide.
        """
        device, interval_s = self.device, int(self.device.decision_s)
        slot_kwh = self.use * (device.draw_kw(now) * _SLOT_S / 3600)
        kwh = slot_kwh * ((1 - _DRAW_SHARES.sum()) * interval_s / _SLOT_S)
        chance, stretch = _chance_of_a_draw(slot_kwh)
        start_s = (self.interval - round(device.warmup_hours * 3600 / interval_s)) * interval_s
        for slot in range(start_s // _SLOT_S, -(-(start_s + interval_s) // _SLOT_S)):
            lots = self._draws.at(slot).random(self.whole)[self.part]
            homes = np.flatnonzero(lots < chance)
            if interval_s < _SLOT_S:
                moments = self._moments.at(slot).random(self.whole)[self.part][homes]
                after_s = (slot + moments) * _SLOT_S - start_s
                homes = homes[(after_s >= 0) & (after_s < interval_s)]
            place = lots[homes] / chance[homes] * _DRAWS_PER_KWH.sum()
            kinds = _DRAWS_PER_KWH[:-1].cumsum().searchsorted(place)
            kwh[homes] += _DRAW_KWH[kinds] * stretch[homes]
        return kwh

    def steady_kw(self, now: Conditions) -> Array:
        load_kw = self.load_kw(self.setpoints.of_homes(now))
        return np.minimum(load_kw / self.device.cop, self.rated_kw)

    def similar_homes(self, turns: int = 1) -> Array:
        duty = self.use * self.device.mean_draw_kw / (self.device.cop * self.rated_kw)
        alike = [duty, 0.4 * np.log(self.size)]  # a draw moves a small tank further
        return alike_by(alike, self.setpoints, _GROUPS, self.rated_kw / self.size)

    def linear_model(self) -> LinearModel:
        return self

    def response_over(self, hours: float, grouped: Grouped) -> Response:
        """Each of a group's values is a mean of its tanks' rates, which keeps the heat balance."""
        loss, use, rated = (
            grouped(kw / self.kwh_per_c)[None] * hours
            for kw in (self.loss_kw_per_c, self.use, self.rated_kw)
        )
        held = exprel(-loss)
        return Response(np.exp(-loss)[None], loss * held, use * held, 0 * held, rated * held)

    def output(self, now: Conditions, grouped: Grouped) -> Array:
        return self.device.output(now.t_amb_c + 0 * now.setpoint_c, now.backup_waits)

    def idle_c(self, response: Response, now: Conditions) -> Array:
        lost_c = response.per_degree * (now.setpoint_c - self.device.room_c)
        return lost_c + response.per_gain_kw * self.device.draw_kw(now)

    def load_kw(self, now: Conditions) -> Array:
        lost_kw = self.loss_kw_per_c * (now.setpoint_c - self.device.room_c)
        return lost_kw + self.use * self.device.draw_kw(now)

    def jumps(self, now: Conditions, grouped: Grouped) -> Jumps:
        c_per_kwh = grouped(1 / self.kwh_per_c)
        use = grouped(self.use / self.kwh_per_c) / c_per_kwh
        chance, stretch = _chance_of_a_draw(use * self.device.draw_kw(now) * _SLOT_S / 3600)
        kinds = _DRAWS_PER_KWH[:, None] / _DRAWS_PER_KWH.sum() * self.device.decision_s / _SLOT_S
        return Jumps(_DRAW_KWH[:, None] * (stretch * c_per_kwh)[:, None], kinds * chance[:, None])


def _chance_of_a_draw(slot_kwh: Array) -> tuple[Array, Array]:
    """For a slot with this mean heat: its chance of a draw, and a factor on that draw's size.

    Where more than one draw is to be expected, the one is larger.
    """
    expected = slot_kwh * _DRAWS_PER_KWH.sum()
    return np.minimum(expected, 1), np.maximum(expected, 1)
