"""`tcl_cosim:Recorder`: stores a World as a results folder, with its report."""

from typing import Any

import mosaik_api_v3

from ...common.keys import checked
from ...errors import InputError, located
from ..common import check_step, is_remote, late_start, reports_failure
from ..messages import (
    ENSEMBLE_RECORD,
    FLOWS,
    FOREIGN_FLOW,
    GRID_RECORD,
    READINGS,
    REMOTE,
    messages_in,
)
from .recording import RecorderKeys, Recording

_OURS = READINGS, ENSEMBLE_RECORD, FLOWS, GRID_RECORD


class Recorder(mosaik_api_v3.Simulator):
    """The mosaik simulator that stores a World as a results folder, with its report.

    Parameters of its model `Results`:
        out: The folder.
        name: What this World is called in the results. By default, its policy's kind.
        append: Whether to keep the other Worlds in `out`, and compare with them.
        elements: Whose every step is stored: `"all"` elements, or only the `"watched"`.
        feeder: The feeder, or keys to change in the grid's, such as `voltage_limits` in pu.

    Example:
        >>> import mosaik
        >>> simulators = {
        ...     "TCL": {"python": "tcl_cosim:Simulator"},
        ...     "Grid": {"python": "tcl_cosim:GridSimulator"},
        ...     "Recorder": {"python": "tcl_cosim:Recorder"},
        ... }
        >>> with mosaik.World(simulators, skip_greetings=True) as world:
        ...     tcl = world.start("TCL", step_size=900)
        ...     homes = tcl.Ensemble(feeder="cigre-mv", units=100, weather=32, price=40)
        ...     grid = world.start("Grid", step_size=900).Grid(feeder="cigre-mv")
        ...     tcl_cosim.connect(world, homes, grid, world.start("Recorder").Results(out="mine"))
        ...     world.run(until=3600, print_progress=False)
        >>> len(tcl_cosim.load_results("mine").timeseries)
        4
    """

    def __init__(self) -> None:
        foreign = [name for pairs in FOREIGN_FLOW.values() for name in pairs.values()]
        results = {
            "public": True,
            "params": [*RecorderKeys.model_fields, "feeder"],
            "attrs": [*_OURS, *foreign],
        }
        super().__init__(
            {"api_version": "3.0", "type": "time-based", "models": {"Results": results}}
        )
        self._asked: tuple[RecorderKeys, Any] | None = None
        self._recording: Recording | None = None

    @reports_failure
    def create(self, num: int, model: str, **parameters: Any) -> list[Any]:
        if num != 1 or self._asked:
            raise InputError("a Recorder holds one Results. Start another simulator for more.")
        feeder = parameters.pop("feeder", None)
        self._asked = checked(RecorderKeys, parameters, "Results"), feeder
        return [{"eid": "Results", "type": "Results", "extra_info": {REMOTE: is_remote(self)}}]

    @reports_failure
    def step(self, time: int, inputs: dict[str, Any], max_advance: int) -> int:
        if not self._asked:
            return max(max_advance, time + 1)
        arrived = inputs.get("Results", {})
        arrived = arrived | {name: messages_in(arrived, name) for name in _OURS}
        with located("Results"):
            if not self._recording:
                _refuse_late_start(time, arrived)
            self._recording = self._recording or Recording(*self._asked, arrived)
            steps = self._recording.add(arrived)
        return time + steps * self._recording.step_size

    def get_data(self, outputs: dict[str, list[str]]) -> dict[str, Any]:
        return {}

    def finalize(self) -> None:
        if self._recording:
            self._recording.close()
        self._recording = None


def _refuse_late_start(time: int, arrived: dict[str, Any]) -> None:
    """The simulators describe themselves in their messages of tick 0."""
    check_step("the Recorder", time, 0)
    for source, message in (pair for sources in arrived.values() for pair in sources.items()):
        if message is None:
            sid = source.rpartition(".")[0]
            raise InputError(f"{source} sent nothing at tick 0. {late_start(sid)}")
