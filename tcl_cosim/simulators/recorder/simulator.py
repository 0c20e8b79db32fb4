"""`tcl_cosim:Recorder`: stores a World as a results folder, with its report."""

from typing import Any

import mosaik_api_v3

from ...basics.keys import checked
from ...errors import InputError, located
from ...study.connecting import FLOW, FOREIGN_FLOW, RECORD
from ..common import reports_failure
from .recording import RecorderKeys, Recording


class Recorder(mosaik_api_v3.Simulator):
    """Has the model `Results`. It keeps the ensembles' steps. See docs/mosaik.md."""

    def __init__(self) -> None:
        foreign = [name for pairs in FOREIGN_FLOW.values() for name in pairs.values()]
        results = {
            "public": True,
            "params": [*RecorderKeys.model_fields, "feeder"],
            "attrs": [RECORD, FLOW, *foreign],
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
        return [{"eid": "Results", "type": "Results"}]

    @reports_failure
    def step(self, time: int, inputs: dict[str, Any], max_advance: int) -> int:
        if not self._asked:
            return max(max_advance, time + 1)
        arrived = inputs.get("Results", {})
        with located("Results"):
            self._recording = self._recording or Recording(*self._asked, arrived)
            self._recording.add(arrived)
        return time + self._recording.step_size

    def get_data(self, outputs: dict[str, list[str]]) -> dict[str, Any]:
        return {}

    def finalize(self) -> None:
        if self._recording:
            self._recording.close()
        self._recording = None
