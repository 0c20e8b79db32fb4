"""Days on which homes only follow their thermostats, simulated once for all of a study's runs."""

import os
import pickle
import tempfile
import threading
import weakref
from collections.abc import Iterator
from contextlib import contextmanager

from ...common.arrays import Array
from ...common.copying import Shared
from ...common.randomness import KeptDraws
from ...common.result_cache import digest_of
from ...fleet.devices.conditions import Conditions
from ...fleet.ensembles.ensemble import Ensemble

_MOST_BYTES = 2**30


class UsualDays(Shared):
    """Keeps each such day's readings, and the homes' state at its end, in a temporary file.

    A day is found by all that it depends on: the homes, their state as it begins, and its weather.
    So what is read back is just what simulating it again would give.

    Homes that have had a command share only their `draws`, and only while `keeping_draws`.
    """

    def __init__(self) -> None:
        self.draws: KeptDraws | None = None
        self._file, self._lock = tempfile.TemporaryFile(), threading.Lock()  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._places: dict[bytes, int] = {}

    @contextmanager
    def keeping_draws(self) -> Iterator[None]:
        """They are large, and Python frees a study late, so they do not last as long as that."""
        self.draws = KeptDraws()
        try:
            yield
        finally:
            self.draws = None

    @staticmethod
    def can_keep(ensemble: Ensemble, steps: range) -> bool:
        """Not if the feeder acts on the homes, or if an interval reaches into another day."""
        setup, interval_s = ensemble.setup, ensemble.inputs.interval_s
        if setup.hears_flows or setup.interruptions or setup.target_mw or ensemble.by_house:
            return False
        ends_s = steps.start * ensemble.step_s, steps.stop * ensemble.step_s
        return setup.device.model == "thermal" and not any(s % interval_s for s in ends_s)

    def run(self, ensemble: Ensemble, steps: range, usual: bool) -> Array:
        """Take the ensemble through these `steps` with no command, and `read` them.

        The day is `usual` if its homes have never had a command. Any other will not recur.
        """
        homes, setup, inputs = ensemble.simulated, ensemble.setup, ensemble.inputs
        first, count = ensemble.interval, round(len(steps) * ensemble.step_s / inputs.interval_s)
        met = Conditions(*inputs.true_conditions(first, count))
        if not usual:
            ensemble.coast(steps, met)
            return ensemble.read()
        occupants = homes.occupants and (setup.obedience, setup.rehearsal)
        places = setup.bus_of_unit, setup.buses, steps, ensemble.step_s
        key = digest_of(*homes.identity, occupants, *places, homes.state(), *met)
        if key in self._places:
            with self._lock:
                self._file.seek(self._places[key])
                rows, state = pickle.load(self._file)
            ensemble.skip_to(first + count, state)
            return rows
        ensemble.coast(steps, met)
        rows = ensemble.read()
        with self._lock:
            if (place := self._file.seek(0, os.SEEK_END)) < _MOST_BYTES:
                pickle.dump((rows, homes.state()), self._file)
                self._places[key] = place
        return rows
