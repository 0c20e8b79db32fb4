"""Many homes of an ensemble's kind, whose mean tells what a policy does to one of a few."""

from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from ..common.arrays import Array
from ..common.clock import DAY_S
from ..common.copying import Shared
from ..common.result_cache import ResultCache
from ..common.signals import Computed, Intermittent, Signal, Spool, within_run
from ..control.dispatch.controlled_fleets import ControlledFleets, start_uncontrolled
from ..control.interface import Commander, Coordinator, Plant, Strategy
from ..fleet.delivery.commands import FullCommand
from ..fleet.ensembles.inputs import Present
from ..fleet.ensembles.setup import Setup

CROWD_HOMES = 5000
_PER_HOME = ("setpoint_offset_c", "force_on", "force_off", "unit_max_kw")


def enrolled_positions(setup: Setup) -> Array:
    """Where its enrolled homes are among all."""
    part_of = setup.parts()[0].part_of
    return part_of[1] if part_of else np.arange(len(setup.bus_of_unit))


def same_for_all(command: FullCommand) -> bool:
    values = (getattr(command, name) for name in _PER_HOME)
    return all(value is None or len(np.unique(value)) == 1 for value in values)


def _for_crowd(command: FullCommand, times: float) -> FullCommand:
    """A command that is the `same_for_all`, for so many `times` the homes."""
    given = {name: getattr(command, name) for name in _PER_HOME}
    alike = {name: np.ravel(value)[0] for name, value in given.items() if value is not None}
    return replace(
        command, **alike, p_target_mw=command.p_target_mw and times * command.p_target_mw
    )


@dataclass(frozen=True)
class Tap:
    """A commander whose commands are also added to `sent`."""

    commander: Commander
    sent: deque[FullCommand]

    def act(self, seen: Present) -> FullCommand:
        self.sent.append(command := self.commander.act(seen))
        return command


@dataclass(frozen=True)
class _Echo:
    sent: deque[FullCommand]
    times: float

    def act(self, seen: Present) -> FullCommand:
        return _for_crowd(self.sent.popleft(), self.times)


class _Echoing(Strategy):
    """Its `policy` is an `_Echo`."""

    def start(self, plant: Plant) -> Coordinator:
        return Coordinator([self.policy])


class _Uncontrolled(Shared):
    """A crowd's whole run with no control: a mean home's MW by step, and each midnight's state."""

    def __init__(self, setup: Setup, step_s: float, steps: int) -> None:
        fleet = start_uncontrolled([setup], step_s, steps)
        days = setup.clock.day(np.arange(steps) * step_s)
        self.midnights: list[int] = np.unique(days, return_index=True)[1].tolist()
        homes, self.p_mw = fleet.ensembles[0].homes, np.empty(steps)
        self.states = Spool(1, np.ones(homes.state().size, dtype=bool))
        for step in range(steps):
            if step in self.midnights:
                self.states.append(homes.state().ravel())
            self.p_mw[step] = fleet.step()[0]["p_mw"] / CROWD_HOMES


_UNCONTROLLED = ResultCache[_Uncontrolled](32)  # every policy and enrolment has the same


class Crowd:
    """`CROWD_HOMES` enrolled homes, under the strategy of `fleets`, which has one ensemble.

    Under a user's controller, they get the commands that a `Tap` has `sent`.
    """

    def __init__(self, fleets: ControlledFleets, sent: deque[FullCommand]) -> None:
        (few,), strategy, span = fleets.setups, fleets.strategy, (fleets.step_s, fleets.steps)
        self._times = times = CROWD_HOMES / few.enrolled
        target = few.target_mw and Intermittent(
            _scaled(few.target_mw.values, times),
            _scaled(few.target_mw.squares, times**2),
            few.target_mw.known,
        )
        rows = np.resize(enrolled_positions(few), CROWD_HOMES)
        by_home = {key: column[rows] for key, column in (few.by_home or {}).items()}
        setup = replace(
            few,
            bus_of_unit=np.zeros(CROWD_HOMES, dtype=np.intp),
            buses=1,
            by_home=by_home,
            enrolled_share=1.0,
            cap_mw=few.cap_mw and _scaled(few.cap_mw, times),
            target_mw=target,
        )
        if strategy.reads_flows:
            strategy = _Echoing(strategy.name, _Echo(sent, times), strategy.control)
        self._controlled = replace(fleets, setups=[setup], strategy=strategy).start()
        before_s = setup.device.warmup_hours * 3600 + DAY_S
        grid = -before_s, 300, int((before_s + fleets.step_s * fleets.steps) / 300) + 1
        met = (setup.signals[name].sample(*grid) for name in ("weather", "sun"))
        device = setup.device.model_copy(update={"enrolled_share": 1.0})
        inputs = (
            device,
            setup.seed,
            setup.name,
            setup.clock,
            span,
            *met,
            *by_home,
            *by_home.values(),
        )
        self._usual = _UNCONTROLLED.get(lambda: _Uncontrolled(setup, *span), *inputs)

    def resume(self, step: int) -> None:
        """Begin at this step, the first of a day, as with no control until then."""
        (state,) = self._usual.states.sample(self._usual.midnights.index(step), 1, 1)
        self._controlled.resume(step, [state.reshape(-1, CROWD_HOMES)])

    def step(self, command: FullCommand | None) -> tuple[float, float]:
        """Run a step, with any outside `command`. A mean home's MW without and with control.

        Past the run's end, the power without control repeats, as that in the metered load does.
        """
        usual_mw, step_s = self._usual.p_mw, self._controlled.ensembles[0].step_s
        before_mw = usual_mw[within_run(np.array(self._controlled.done), len(usual_mw), step_s)]
        commands = {0: _for_crowd(command, self._times)} if command else None
        (readings,) = self._controlled.step(commands)
        return float(before_mw), readings["p_mw"] / CROWD_HOMES


def _scaled(signal: Signal, times: float) -> Signal:
    return Computed(lambda *grid: times * signal.sample(*grid))
