"""Ensembles that follow one policy, and what can be worked out before they run."""

from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import partial

from threadpoolctl import ThreadpoolController

from ...basics.arrays import Array
from ...control.keys import target_of
from ...control.rehearsal import rehearse
from ...control.setup import Setup
from ...control.targets import Search
from ..network import Network
from .sensitivities import Sensitivities

_BLAS = ThreadpoolController()


def one_blas_thread() -> AbstractContextManager[object]:
    """The matrices are small: more threads are slower, and make the last digits vary."""
    return _BLAS.limit(limits=1)


@dataclass(frozen=True)
class Steered:
    """`network` holds the ensembles of `setups`, in their order."""

    setups: list[Setup]
    step_s: float
    steps: int
    network: Network | None = None

    def sensitivities(self, rehearsal: bool = False) -> Sensitivities | None:
        """The feeder's limits, if the policy plans within them."""
        aware = any(setup.control.grid_aware and setup.optimises for setup in self.setups)
        return Sensitivities(self.network, rehearsal) if aware and self.network else None

    def tuned(self) -> tuple["Steered", list[str]]:
        """With the γ or strength that meets the target, if there is one, and the remarks."""
        first = self.setups[0]
        if first.policy.kind == "none" or not target_of(first.control):
            return self, []
        network = self.network if first.control.grid_aware else None
        grid = partial(Sensitivities, network, rehearsal=True) if network else None
        with one_blas_thread():
            policy, control, remarks = Search(self._expected, self.step_s, self.steps, grid).tuned()
        setups = [replace(setup, policy=policy, control=control) for setup in self.setups]
        return replace(self, setups=setups), remarks

    def expected_mw(self) -> Array:
        """The power at each step, if all went as it is expected at the start."""
        with one_blas_thread():
            return rehearse(self._expected, self.step_s, self.steps, self.sensitivities(True)).p_mw

    @property
    def _expected(self) -> list[Setup]:
        return [setup.as_expected() for setup in self.setups]
