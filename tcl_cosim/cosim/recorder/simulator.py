"""`tcl_cosim:Recorder`: stores a World as a results folder, with its report."""

from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import mosaik_api_v3
import numpy as np
import pandas as pd
from pydantic import Field

from ...common.arrays import Array
from ...common.keys import Name, PathText, checked
from ...control.catalogue import is_baseline
from ...errors import InputError, located
from ...fleet.devices.meters import Readings
from ...grid.engines.interface import Flow
from ...grid.phases import as_three_phase
from ...inputs.scenario.keys import ResultsKeys
from ...results.csv_files import append_csv
from ...results.parquet_files import ParquetFiles
from ...results.storing import Output, results_folder
from ...simulation.blocks import Block, Blocks
from ...simulation.comparison import later_files, store_layout, tables_of
from ...simulation.element_results import StoredElements
from ...simulation.metrics.summary import summarise
from ...simulation.metrics.time_series import TimeSeries
from ...simulation.metrics.violations import offer_to_watch
from ...simulation.provenance import provenance
from ...simulation.run_warnings import named
from ..common import check_step, is_remote, late_start, reports_failure, warn
from ..messages import (
    ENSEMBLE_RECORD,
    FLOWS,
    FOREIGN_BUS,
    FOREIGN_FLOW,
    GRID_RECORD,
    READINGS,
    REMOTE,
    Message,
    messages_in,
)
from .earlier import EarlierWorlds
from .foreign_flow import ForeignFlows
from .recorded_study import (
    baseline_of,
    beside_no_control,
    feeder_of,
    nominal_uncontrolled_mw,
    recorded_run,
    recorded_study,
    with_peak_changes,
)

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


class RecorderKeys(ResultsKeys):
    out: PathText = Field(min_length=1)
    name: Name | None = None
    append: bool = False


class Recording:
    """One World on its way into a results folder.

    It starts from the first step's inputs, in which the simulators describe themselves.
    """

    def __init__(self, keys: RecorderKeys, feeder: Any, arrived: dict[str, Any]) -> None:
        grids, records = list(arrived[GRID_RECORD].values()), arrived[ENSEMBLE_RECORD]
        if not records or len(grids) + (FOREIGN_BUS["P[MW]"] in arrived) != 1:
            raise InputError(
                "it needs ensembles and one grid. Call tcl_cosim.connect(world, ensemble, grid, "
                "recorder)."
            )
        self._about = {source: sent["about"] for source, sent in records.items()}
        self._grid = grids[0]["about"] if grids else None
        ensembles = list(self._about.values())
        self.step_size: int = ensembles[0]["step_size"]
        self._policies = [about["policy"] for about in ensembles]
        self._name = keys.name or " + ".join(dict.fromkeys(t["kind"] for t in self._policies))
        self._values = {kind: values.copy() for kind, values in ensembles[0]["series"].items()}
        self._prices = np.array([about["series"]["price"] for about in ensembles])
        chosen = feeder_of(ensembles, self._grid, feeder)
        study = recorded_study(self._about, chosen, self._name, self._values, keys.elements)
        self._study, self._elements = study, StoredElements(study)
        self._refuse_other_times()
        self._foreign = None if grids else ForeignFlows(study)
        self._series, self._live = TimeSeries(study), set[str]()
        self._blocks, self._whole = Blocks(study, self._take), bool(grids)
        self._nominal_mw: list[float] = []
        self._open(Path(keys.out).expanduser(), keys.append)

    def _refuse_other_times(self) -> None:
        if self._grid and self._grid["step_size"] not in (None, self.step_size):
            raise InputError("the grid's steps are not the ensembles'. Give both one step_size.")
        if self._grid and self._grid["start"] not in (None, self._study.clock.origin_s):
            raise InputError(
                "the grid plays its feeder from another time than the ensembles start at. Give "
                "both the same start_date and timezone."
            )

    def _open(self, folder: Path, append: bool) -> None:
        from ...report.writing import add_report

        study, output = self._study, Output(folder, add_report)
        with ExitStack() as stack:
            extra = later_files(study)
            self._destination = stack.enter_context(results_folder(output, "run", extra))
            self._files = stack.enter_context(closing(ParquetFiles(self._destination.staging)))
            self._earlier = EarlierWorlds.found(folder, self._name) if append else None
            if self._earlier:
                self._earlier.refuse_unlike(self._details([]), study.feeder.layout())
                self._earlier.copy_elements(self._files)
            self._baseline_mw = self._solved_baseline_mw()
            self._stack = stack.pop_all()

    def close(self) -> None:
        """Before the last step, this leaves the folder as it was."""
        self._stack.close()

    def add(self, arrived: dict[str, Any]) -> int:
        """Take one message from each simulator. Gives the number of steps that they hold."""
        sent = [arrived[ENSEMBLE_RECORD][source] for source in self._about]
        steps = list(zip(*(arrived[READINGS][source] for source in self._about), strict=True))
        for k, as_sent in enumerate(steps):
            self._take_live(step := self._blocks.done, sent)
            readings = [self._reading(e, reading) for e, reading in enumerate(as_sent)]
            self._nominal_mw.append(sum(reading["p_mw"] for reading in readings))
            if self._foreign:
                flow = self._foreign.at(
                    step, arrived, [reading["bus_p_mw"] for reading in readings]
                )
            else:
                flow = self._our_flow(arrived, k)
            self._blocks.add((readings, flow))
        if self._blocks.done == self._study.steps:
            with self._stack:
                self._store([message["accounts"] for message in sent])
            warn(self._new_warnings)
        return len(steps)

    def _take_live(self, step: int, sent: list[Message]) -> None:
        for kind, value in sent[0]["live"].items():
            self._values[kind][step] = value
            self._live.add(kind)
        prices = {
            m["live"].get("price", p) for m, p in zip(sent, self._prices[:, step], strict=True)
        }
        if len(prices) > 1:
            raise InputError(
                "its ensembles pay different prices, and results have one. Give each price a "
                "recorder of its own."
            )

    def _reading(self, ensemble: int, reading: Readings) -> Readings:
        member = self._study.members[ensemble]
        if self._study.phases > 1:
            if member.phase == "three" and not member.keys.phase:  # perhaps only the grid knew
                return reading | {"bus_p_mw": as_three_phase(reading["bus_p_mw"])}
            return reading
        by_bus = reading["bus_p_mw"].reshape(len(member.site.buses), -1)
        return reading | {"bus_p_mw": by_bus.sum(axis=1)}

    def _our_flow(self, arrived: dict[str, Any], k: int) -> Flow:
        """The flow of the message's step `k`. Unrecorded ensembles count as other load."""
        (flows,), (message,) = arrived[FLOWS].values(), arrived[GRID_RECORD].values()
        flow, study = flows[k], self._study
        sizes = len(study.feeder.net.bus), len(study.feeder.rated)
        if (len(flow.vm_pu), len(flow.loading_pct)) != tuple(study.phases * n for n in sizes):
            raise InputError(
                "the grid's buses, branches or phases are not those that the recording began "
                "with. Take elements out of service instead of dropping them."
            )
        more_mw = round(message["units_mw"][k] - self._nominal_mw[-1], 9)
        self._whole &= message["as_given"] and not more_mw
        return replace(
            flow, own_mw=flow.own_mw._replace(other_load=flow.own_mw.other_load + more_mw)
        )

    def _take(self, block: Block) -> None:
        self._series.add(block)
        self._elements.store(self._files, self._name, self._elements.rows(block))

    def _store(self, accounts: list[Message]) -> None:
        study, earlier, staging = self._study, self._earlier, self._destination.staging
        run = recorded_run(study, self._series, accounts, self._policies)
        baseline, warnings = baseline_of(study, accounts, self._uncontrolled_mw(accounts)), []
        if earlier and self._baseline_mw is not None:  # the heat left depends on the voltages too
            later = earlier.uncontrolled_next_days(baseline.next_days)
            baseline = replace(baseline, next_days=later)
        tables = tables_of(study, run, summarise(study, run, baseline), baseline, self._whole)
        if self._whole and len(run.series.violations.passed):
            warnings += offer_to_watch(study, study.without_units)
        warnings += run.warnings
        if earlier:
            warnings += earlier.warnings(self._details([]), tables["timeseries.csv"])
        of_ensembles = [warning for sent in accounts for warning in sent["on_inputs"]]
        of_ensembles += named(
            self._name, (warning for sent in accounts for warning in sent["on_run"])
        )
        details = self._details(list(dict.fromkeys(study.warnings + of_ensembles + warnings)))
        known = [None if np.isnan(value) else value for value in run.each("next_days").flat]
        details["worlds"][self._name]["next_days"] = known
        details = earlier.joined(details) if earlier else details
        policies = details["scenario"]["policy"]
        for name, rows in tables.items():
            parts = [earlier.others(name), rows] if earlier else [rows]
            if "promise_kept" in rows:  # beside a programme's empty cell, True would become 1.0
                parts = [part.astype({"promise_kept": object}) for part in parts]
            tables[name] = pd.concat([part for part in parts if len(part)] or [rows])
        homes = study.homes_enrolled
        tables["summary.csv"] = with_peak_changes(tables["summary.csv"], policies, homes)
        tables["violations.csv"] = beside_no_control(tables, policies)
        for name, table in tables.items():
            append_csv(staging / name, table)
        store_layout(study, staging)
        self._files.close()
        self._destination.commit(details)
        self._new_warnings = warnings

    def _solved_baseline_mw(self) -> Array | None:
        """Where the units' power depends on voltage: that of an earlier World with no control.

        Only a World has the voltages that other simulators cause, so it cannot be worked out here.
        """
        if not self._study.voltage_dependent or all(map(is_baseline, self._policies)):
            return None
        if (p_mw := self._earlier.uncontrolled_mw() if self._earlier else None) is None:
            raise InputError(
                "the units' power depends on their voltage, so a saving needs the voltages with no "
                'control. First record a World with policy = "none" in this folder, and then this '
                "one with append=True."
            )
        return p_mw

    def _uncontrolled_mw(self, accounts: list[Message]) -> Array:
        """The power with no control, at the solved voltages."""
        if self._baseline_mw is not None:
            return self._baseline_mw
        p_mw = nominal_uncontrolled_mw(accounts)[:, 0].sum(axis=0)
        if not self._study.voltage_dependent:
            return p_mw
        drawn_mw, nominal_mw = self._series["p_mw"].sum(axis=1), np.array(self._nominal_mw)
        return p_mw * np.divide(drawn_mw, nominal_mw, out=np.ones(len(p_mw)), where=nominal_mw > 0)

    def _details(self, warnings: list[str]) -> dict[str, Any]:
        details, grid = provenance(self._study, warnings), self._grid or {}
        scenario = details["scenario"]
        scenario["policy"] = [self._policies[0] | {"name": self._name}]
        scenario["grid"]["source"] = grid.get("label") or scenario["grid"]["source"]
        for kind in sorted(self._live):
            details["inputs"][kind] = {"source": "live values from another simulator"}
        return details | {
            "source": self._destination.folder.absolute().name,
            "engine": grid.get("engine", "mosaik-pandapower-2"),
            "worlds": {self._name: {"created": details["created"], "warnings": warnings}},
        }
