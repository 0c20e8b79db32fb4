"""Which buses lose their supply in a run, and for how long."""

import pandas as pd

from ...common.arrays import Array
from ...grid.limits import NO_SUPPLY
from ..blocks import Block
from ..network import Network
from .violations import Violations


class LostSupply(Violations):
    """Follows each bus that has a load or units, with one limit: to have supply."""

    def __init__(self, network: Network) -> None:
        self._buses = network.customer_buses
        super().__init__(network, len(self._buses))
        self.watched = network.must_be_supplied[network.phases * self._buses]

    def take(self, block: Block) -> None:
        if block.dead.any() or self._unbroken.any():
            by_bus = block.dead.reshape(len(block.dead), -1, self._network.phases)[:, self._buses]
            self.add(block.first, 1.0 * by_bus.max(axis=2), block.converged)

    def _described(self, rows: Array) -> pd.DataFrame:
        """As the bus's lowest voltage, fallen to 0."""
        lowest = self._network.phases * self._buses[rows]
        table = self._network.limits.describe(lowest, self.stress[rows])
        return table.assign(violation=NO_SUPPLY, worst=0.0, phase="")
