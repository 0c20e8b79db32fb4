"""The grid half of a simulation: it takes the units' power, and gives a power flow."""

from collections.abc import Sequence

from ..common.arrays import Array
from ..common.copying import PartlyShared
from ..grid.background_load.base_load import Powers
from ..grid.engines.interface import Demand, Engine, Flow
from .network import Network

_VALUES_AHEAD, _MOST_STEPS_AHEAD = 250_000, 512


class OwnPowers(PartlyShared):
    """The power of a feeder's own loads and generators, indexed by step.

    Sampling many steps costs little more than one, so it reads ahead while they come in order.
    """

    shared = ("_ahead",)

    def __init__(self, network: Network) -> None:
        self._network = network
        self._most = min(_VALUES_AHEAD // (len(network.feeder.net.load) + 1), _MOST_STEPS_AHEAD)
        self._first, self._ahead = 0, tuple[Powers, ...]()

    def __getitem__(self, step: int) -> Powers:
        if not 0 <= step - self._first < len(self._ahead):
            network, in_order = self._network, step == self._first + len(self._ahead)
            count = max(min(8 * len(self._ahead) * in_order, self._most, network.steps - step), 1)
            powers = network.background.base.steps(step * network.step_s, network.step_s, count)
            self._first, self._ahead = step, tuple(powers)
        return self._ahead[step - self._first]


class RunningFeeder:
    """A feeder that is solved step by step, with its own load and generation of each step.

    Its `engine` remembers taps, capacitors and batteries from one flow to the next.
    """

    def __init__(self, network: Network, engine: Engine | None = None) -> None:
        self.network, self._engine, self._powers = network, engine, OwnPowers(network)

    @property
    def engine(self) -> Engine:
        self._engine = self._engine or self.network.engine()
        return self._engine

    def demand(self, step: int, on_buses: Array, trial: bool = False) -> Demand:
        """The feeder's own power in a step, with the units' as `Network.on_buses` gives it."""
        return self.network.demand(on_buses, self._powers[step], trial)

    def solve(self, step: int, bus_p_mw: Sequence[Array], control: bool = True) -> Flow:
        """`bus_p_mw` has each ensemble's MW by outlet. Without `control`, taps stand still."""
        demand = self.demand(step, self.network.on_buses(enumerate(bus_p_mw)))
        return self.engine.solve(demand, step, control)
