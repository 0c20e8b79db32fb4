"""One ensemble in its place on a feeder: its keys, its buses and its phases."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..common.arrays import Array
from ..common.randomness import Streams
from ..fleet.ensembles.setup import enrolled_count
from ..grid.defaults import Default, unit_kva, unit_phase
from ..grid.engines.voltage_dependence import PERCENT_KEYS, at_voltage, parts_of, shares_of
from ..grid.phases import OUTLETS
from ..grid.placement import Site
from ..inputs.scenario.ensemble_series import EnsembleSeries
from ..inputs.scenario.keys import EnsembleKeys


@dataclass(frozen=True)
class Member:
    """An ensemble in its place."""

    name: str
    keys: EnsembleKeys
    site: Site
    series: EnsembleSeries

    @property
    def units(self) -> int:
        return len(self.site.bus_of_unit)

    @property
    def enrolled(self) -> int:
        return enrolled_count(self.units, self.keys.enrolled_share)

    def enrolling(self, share: float | None) -> "Member":
        """With this `share` enrolled, or with None its own. One that enrols no home stays out."""
        own = self.keys.enrolled_share
        share = own if share is None or not own else share
        return replace(self, keys=self.keys.model_copy(update={"enrolled_share": share}))

    @property
    def gets_commands(self) -> bool:
        return bool(self.enrolled) and self.keys.offline_share < 1

    @cached_property
    def _default_phase(self) -> Default:
        return unit_phase(unit_kva(self.keys), self.site.at_400_v)

    @property
    def phase(self) -> str:
        """The key `phase`, as it is given or decided."""
        return self.keys.phase or str(self._default_phase.value)

    @property
    def placement(self) -> dict[str, str]:
        """What was decided about the homes, the units' buses and their phase, in words."""
        phase, reason = self._default_phase
        decided = {} if self.keys.phase else {"phase": f'"{phase}", because {reason}'}
        return self.site.decided | decided

    def outlets(self, seed: int) -> tuple[Array, int]:
        """By phase: each unit's outlet, and how many there are for all ways to connect."""
        ways = self.site.outlets(self.phase, Streams(seed, self.name))
        return len(OUTLETS) * self.site.bus_of_unit + ways, len(OUTLETS) * len(self.site.buses)

    @cached_property
    def per_mw(self) -> Array:
        """For a MW at 1 pu: its MVA, and the parts of that which go with v and with v²."""
        mva, percents = self.keys.mva_per_mw, {key: getattr(self.keys, key) for key in PERCENT_KEYS}
        return np.append(mva, parts_of(np.array(mva), shares_of(percents)))

    @property
    def follows_voltage(self) -> bool:
        """Whether its units' active power, and so their heat, depends on their voltage."""
        return bool(self.per_mw[1:].real.any())

    def supply(self, outlets_pu: Array) -> Array:
        """The `Supply` of its homes, from `outlet_voltages`."""
        return at_voltage(self.per_mw[0], self.per_mw[1:], outlets_pu).real * (outlets_pu > 0)
