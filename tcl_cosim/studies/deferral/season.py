"""A study's units through the whole season, with no control."""

from dataclasses import replace

import numpy as np

from ...common.arrays import Array
from ...common.spool import Spool
from ...control.dispatch.controlled_fleets import start_uncontrolled
from ...simulation.study import Study


def day_edges(study: Study) -> Array:
    """The first step of each calendar day, and then the count of steps."""
    days = study.clock.day(np.arange(study.steps) * study.step_s)
    return np.append(np.unique(days, return_index=True)[1], study.steps)


def by_phase(study: Study, p_mw: Array) -> Array:
    """The total on each phase, from one member's MW by outlet."""
    return study.at_terminals(p_mw).reshape(-1, study.phases).sum(axis=0)


class Season:
    """`power` has each step's MW at the outlets of all members in turn.

    `totals_mw` is `(steps, members, phases)`. If `expected`, the forecasts come true.
    """

    def __init__(self, study: Study, expected: bool = False) -> None:
        setups = (own.as_expected() if expected else own for own in study.setups)
        whole = [replace(setup, enrolled_share=1.0) for setup in setups]
        fleet = start_uncontrolled(whole, study.step_s, study.steps)
        ensembles = fleet.ensembles
        self._step_s, self._ends = study.step_s, np.cumsum([count for _, count in study.outlets])
        self._shapes = [own.homes.state().shape for own in ensembles]
        self._states = Spool(1, np.ones(sum(map(np.prod, self._shapes)), dtype=bool))
        self.power = Spool(study.step_s, study.outlets_in_use(range(len(ensembles))))
        self.totals_mw = np.empty((study.steps, len(ensembles), study.phases))
        midnights = set(day_edges(study).tolist())
        for step in range(study.steps):
            if step in midnights:
                self._states.append(np.concatenate([e.homes.state().ravel() for e in ensembles]))
            p_mw = [readings["bus_p_mw"] for readings in fleet.step()]
            self.power.append(np.concatenate(p_mw))
            self.totals_mw[step] = [by_phase(study, own) for own in p_mw]

    def at(self, step: int) -> list[Array]:
        """Each member's MW by outlet."""
        (p_mw,) = self.power.sample(step * self._step_s, self._step_s, 1)
        return np.split(p_mw, self._ends[:-1])

    def of_members(self, positions: list[int]) -> Array:
        """Which columns of `power` are theirs."""
        return np.isin(self._ends.searchsorted(np.arange(self._ends[-1]), "right"), positions)

    def states(self, day: int) -> list[Array]:
        """Each member's, as this day of the run begins."""
        (row,) = self._states.sample(day, 1, 1)
        parts = np.split(row, np.cumsum([np.prod(shape) for shape in self._shapes])[:-1])
        return [part.reshape(shape) for part, shape in zip(parts, self._shapes, strict=True)]
