"""The feeder's own load and generation, as a controller expects them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...common.arrays import Array
from ...common.signals import Computed, Signal
from ...fleet.ensembles.forecast import ForecastSeries
from .base_load import BaseLoad, Layered


@dataclass(frozen=True)
class Total:
    """The MW of a table's `served` rows."""

    table: Layered
    served: Array

    def sample(self, start_s: float, step_s: float, count: int) -> Array:
        own = BaseLoad({"load": self.table}).steps(start_s, step_s, count)
        return np.array([np.asarray(power).real @ self.served for power, *_ in own])


@dataclass(frozen=True)
class ExpectedTable:
    """The `outlook` is of the total. Rows share its error in the proportions of `told`, except
    those of negative nominal power."""

    told: Total
    outlook: ForecastSeries

    def scaled_to(self, total: Signal) -> Layered:
        table, served = self.told.table, self.told.served
        negative = table.nominal.real < 0

        def scaled(*grid: Any) -> Array:
            power = table.sample(*grid)
            own_mw = power.real @ (served & ~negative)
            wanted_mw = total.sample(*grid) - power.real @ (served & negative)
            factor = np.divide(wanted_mw, own_mw, out=np.ones(len(power)), where=own_mw != 0)
            return power * np.where(negative, 1, factor[:, None])

        return Layered(table.nominal, ((np.ones(len(served), dtype=bool), Computed(scaled)),))


def expected_base(
    base: BaseLoad, tables: dict[str, ExpectedTable], seen: tuple[float, float] | None = None
) -> BaseLoad:
    """As told at the start, or else corrected by the step `seen`: its start and its length."""
    expected = {
        kind: table.scaled_to(table.outlook.seen_at(*seen) if seen else table.outlook.forecast)
        for kind, table in tables.items()
    }
    return replace(base, tables=base.tables | expected)
