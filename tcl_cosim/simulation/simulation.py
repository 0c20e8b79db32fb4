"""`tcl_cosim.Simulation`: a fleet and its feeder with no World, stepped by the caller."""

from collections.abc import Generator, Mapping, Sequence
from copy import copy, deepcopy
from dataclasses import dataclass, replace
from functools import cached_property
from os import PathLike
from typing import Any

import numpy as np

from ..common.arrays import Array
from ..common.copying import PartlyShared, Shared
from ..control.custom.controller import Observation
from ..control.custom.strategy import Commands, checked_commands, position_of
from ..control.dispatch.controlled_fleets import ControlledFleets, Outcome, one_blas_thread
from ..control.dispatch.dispatcher import Dispatcher
from ..errors import InputError, listing
from ..fleet.delivery.commands import FullCommand
from ..grid.engines.interface import Flow
from ..grid.hot_spot import HotSpots
from ..inputs.scenario.scenario import Scenario, as_scenario, origin_of, with_policies
from ..results.loading import Results
from .blocks import Blocks, Step, block_of
from .comparison import store_comparison, stored
from .element_results import StoredElements
from .feeder_views.solved_feeder import SolvedFeeder
from .metrics.time_series import StepValues, TimeSeries, timeseries_columns
from .observer import Observer
from .policy_run import PolicyRun, Progress, Take, about_policy, closed_run, tuned_strategy
from .prepare import prepare
from .running_feeder import RunningFeeder
from .study import Study


class Simulation:
    """One policy of a scenario, on its feeder, stepped by you. It gives the numbers of `run`.

    Parameters:
        scenario: A TOML file, the name of a built-in scenario, or a `Scenario`.
        policy: The name or kind of a policy. `"external"` leaves all control to your commands.
            Under any other but `"none"`, they come on top of the policy's.
        seed: Takes the place of the scenario's seed.

    Raises:
        InputError: The scenario or one of its files is wrong.

    Example:
        >>> simulation = tcl_cosim.Simulation("study.toml")
        >>> while not simulation.done:
        ...     dear = simulation.observe().price_per_mwh > 100
        ...     row = simulation.step(tcl_cosim.Command(setpoint_offset_c=2 * dear))
        >>> simulation.results().summary.policy.tolist()
        ['external']
    """

    def __init__(
        self,
        scenario: str | PathLike[str] | Scenario,
        policy: str = "external",
        seed: int | None = None,
    ) -> None:
        chosen = with_policies(as_scenario(scenario), [policy])
        self._setting = Setting.of(chosen if seed is None else chosen.replace({"seed": seed}))
        Observer().warn(*self._setting.study.warnings, *self._setting.missed)
        self._halves, self._rows = self._setting.start(), _Rows(self._setting.study)
        self._steps: list[Step] = []

    def __repr__(self) -> str:
        study = self._setting.study
        place = f"step {len(self._steps):,} of {study.steps:,}"
        return f"<Simulation of '{study.policies[0].name}', at {place}>"

    @property
    def done(self) -> bool:
        """Whether the scenario's last step has run."""
        return len(self._steps) == self._setting.study.steps

    def observe(self, ensemble: str | None = None) -> Observation:
        """What a `Controller` would see now, also before the first step.

        Parameters:
            ensemble: Its name, if the scenario has several.
        """
        position = position_of(self._halves.fleet.ensembles, ensemble)
        return self._setting.observe(self._halves, [position])[0]

    def step(self, command: Commands | None = None) -> dict[str, Any]:
        """Run one step: the homes, and then the power flow.

        Parameters:
            command: It holds for this step, and reaches the homes as a `Controller`'s does. With
                several ensembles, give a dict of commands by name.

        Returns:
            The step's row of `Results.timeseries`.
        """
        study, step = self._setting.study, len(self._steps)
        if self.done:
            raise InputError(
                f"the simulation has run all its {study.steps:,} steps. Stop when it is done, or "
                "give the scenario more hours."
            )
        self._steps.append(self._setting.step(self._halves, command))
        expected = self._setting.expected
        return self._rows.last(self._steps, expected.p_mw[step : step + 1] if expected else None)

    def copy(self) -> "Simulation":
        """An independent twin in the same state. Given the same commands, it goes on alike."""
        twin = copy(self)
        vars(twin).update(
            _halves=deepcopy(self._halves), _rows=deepcopy(self._rows), _steps=[*self._steps]
        )
        return twin

    def __deepcopy__(self, memo: dict[int, Any]) -> "Simulation":
        return self.copy()

    def results(self, out: str | PathLike[str] | None = None) -> Results:
        """The results of the steps so far, beside the same steps with no control.

        Parameters:
            out: The folder for the results and `report.html`. Without it, there is no report, and
                the results last as long as the object.
        """
        if not self._steps:
            raise InputError("the simulation has no results yet. Call step first.")
        study, observer = self._setting.study.until(len(self._steps)), Observer()
        observer.warnings += study.warnings + self._setting.missed  # these have been warned of
        return stored(
            out, observer, lambda into: store_comparison(study, into, observer, self._runs)
        )

    def _runs(
        self, study: Study, take: Take | None, progress: Progress
    ) -> Generator[PolicyRun, None, None]:
        """A `Runner` for the steps so far."""
        setting, fleet = self._setting, deepcopy(self._halves.fleet)
        if fleet.strategy.acts:
            yield _uncontrolled_run(study)
        assert take is not None
        series, elements, name = TimeSeries(study), StoredElements(study), fleet.strategy.name
        blocks = Blocks(study, series.add, lambda block: take.store(name, elements.rows(block)))
        for step in self._steps:
            blocks.add(step)
        fleet.stop()
        run = closed_run(study, fleet, series, setting.missed, setting.expected)
        if setting.expected and not self.done:  # its bills are those of the whole run
            run = replace(
                run, expected_mw=setting.expected.p_mw[: study.steps], expected_bills=None
            )
        yield run


@dataclass(frozen=True)
class Setting(Shared):
    """A study of one policy, which starts, observes and steps any number of runs.

    `missed` warns of a target that is out of reach.
    """

    study: Study
    fleets: ControlledFleets
    missed: list[str]

    @classmethod
    def of(cls, scenario: Scenario) -> "Setting":
        study = prepare(scenario)
        if len(study.policies) > 1:
            raise InputError(
                f"{origin_of(scenario).label} has several policies of kind "
                f"'{study.policies[0].policy.kind}'. Name one: "
                f"{listing(other.name for other in study.policies)}."
            )
        strategy, missed = tuned_strategy(study, study.policies[0])
        return cls(study, study.fleets(strategy), missed)

    def start(self) -> "Halves":
        with about_policy(self.study, self.fleets.strategy):
            return Halves(self.fleets.start(), RunningFeeder(self.study))

    def observe(self, halves: "Halves", positions: Sequence[int]) -> list[Observation]:
        """What the controllers of the ensembles at these positions would see now."""
        fleet = halves.fleet
        # With no flow yet, the view solves one, and then holds an engine.
        view = copy(self._view) if halves.flow else SolvedFeeder(self.study, False)
        view.record(fleet.done - 1, fleet.bus_p_mw(), halves.flow)
        chosen = ((k, fleet.ensembles[k]) for k in positions)
        return [Observation(e, e.inputs.now(e.interval), view, k, live=False) for k, e in chosen]

    @cached_property
    def _view(self) -> SolvedFeeder:
        return SolvedFeeder(self.study, False)

    def step(self, halves: "Halves", given: Commands | None) -> Step:
        """Run one step under a user's commands."""
        commands = checked_commands(given, halves.fleet.ensembles)
        if commands and not self.fleets.strategy.acts:
            raise InputError('policy "none" means no control. To command, use "external".')
        try:
            with one_blas_thread():
                return halves.step(commands)
        except InputError:
            with about_policy(self.study, self.fleets.strategy):  # too slow to enter at each step
                raise

    @cached_property
    def expected(self) -> Outcome | None:
        """What the forecasts at the start promise, if the study is uncertain."""
        return self.fleets.rehearse() if self.study.uncertain else None


@dataclass
class Halves(PartlyShared):
    """A running fleet and its feeder. Each step's power `flow` goes back to the controllers."""

    shared = ("flow",)

    fleet: Dispatcher
    feeder: RunningFeeder
    flow: Flow | None = None

    def step(self, commands: Mapping[int, FullCommand] | None = None) -> Step:
        step, readings = self.fleet.done, self.fleet.step(commands)
        self.flow = flow = self.feeder.solve(step, self.fleet.bus_p_mw())
        self.fleet.hear(flow)
        self.feeder.network.act_back(flow, self.fleet)
        return readings, flow


def _uncontrolled_run(study: Study) -> PolicyRun:
    fleets, series = study.fleets(study.uncontrolled).unreported(), TimeSeries(study)
    halves, blocks = Halves(fleets.start(), RunningFeeder(study)), Blocks(study, series.add)
    with one_blas_thread():
        for _ in range(study.steps):
            blocks.add(halves.step())
    expected = fleets.rehearse() if study.uncertain else None
    return closed_run(study, halves.fleet, series, [], expected)


class _Rows:
    """Makes each step's row of the time series as soon as it has run."""

    def __init__(self, study: Study) -> None:
        self._study, self._values = study, StepValues(study)
        self._unused = self._hot_spots = HotSpots(study.feeder.net, study.step_s)

    def last(self, steps: Sequence[Step], expected_mw: Array | None) -> dict[str, Any]:
        """The row of the last of the `steps`.

        Hot spots start from the first hour's mean load, so within that hour all steps are redone.
        """
        study, first = self._study, len(steps) - 1
        if len(steps) <= self._unused.first_hour:
            self._hot_spots, first = copy(self._unused), 0
            self._values = StepValues(study)
        values, _ = self._values.of(block_of(study, first, steps[first:], self._hot_spots))
        last = {name: column[-1:] for name, column in values.items()}
        columns = timeseries_columns(study, last, len(steps) - 1, expected_mw)
        row = {name: column[0] for name, column in columns.items()}
        plain = {
            k: value.item() if isinstance(value, np.generic) else value for k, value in row.items()
        }
        return {"policy": study.policies[0].name, **plain}
