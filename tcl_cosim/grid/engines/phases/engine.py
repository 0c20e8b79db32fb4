"""The unbalanced engine. There is no fallback solver: `runpp_3ph` drops what it cannot model."""

from functools import cached_property, partial

import pandas as pd

from ....basics.arrays import Array
from ....errors import InputError
from ....scenario.keys import PhaseKeys
from ...sources.nets import Net
from ..fast.engine import FastEngine
from ..fast.solution import RESULT_TABLES
from ..interface import Flow
from .solver import PhaseSolver


def unfit_for_phases(reason: str) -> InputError:
    return InputError(
        f"phases = 3 cannot model this feeder, because {reason}. Change the net, or set phases = 1."
    )


class PhaseEngine(FastEngine):
    """`assumed` is as in `ZeroSequence`."""

    name = "three-phase"

    def __init__(self, net: Net, attached: Array, tolerance_pu: float, keys: PhaseKeys) -> None:
        super().__init__(net, attached, tolerance_pu, partial(PhaseSolver, keys=keys))
        assert isinstance(self._solvers.first, PhaseSolver)
        self.assumed = self._solvers.first.zero.assumed

    @cached_property
    def _failed(self) -> Flow:
        return Flow.failed(self.net, phases=3)

    def _by_runpp(self) -> Flow:
        if self._solver is None:
            raise unfit_for_phases("a controller switches in an element that it has no model of")
        return self._failed

    def result_table(self, table: str) -> pd.DataFrame:
        if table not in RESULT_TABLES:
            raise InputError(
                f"a controller reads res_{table}, which phases = 3 does not give. Drop it, or set "
                "phases = 1."
            )
        return super().result_table(table)
