"""The buses' and branches' results at every step, as rows of the Parquet files."""

from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from ..common.arrays import Array
from ..grid.phases import PHASES, onto_served
from ..results.parquet_files import ParquetFiles
from .blocks import Block
from .study import Study

_BYTES_A_VALUE = 6.5  # of a voltage or a loading, compressed, with the rest of its row
_MUCH_BYTES = 1e9


class Rows(NamedTuple):
    """For each file, its columns `(steps, elements)` in these `steps`."""

    steps: Array
    columns: dict[str, dict[str, Array]]


class StoredElements:
    """Picks the buses and branches whose every step is stored, and stores their rows."""

    def __init__(self, study: Study) -> None:
        self._study, net = study, study.feeder.net
        sizes = len(net.bus), len(net.line), len(net.trafo) + len(net.trafo3w)
        kept = np.full(sum(sizes), study.scenario.results.elements == "all")
        if study.grid.watch:
            watched = study.limits.element_of[study.limits.watched]
            kept[watched[watched < len(kept)]] = True
        parts = np.split(kept, np.cumsum(sizes)[:-1])
        self._kept = dict(zip(("buses", "lines", "transformers"), parts, strict=True))
        if study.phases > 1:
            self._kept["phases"] = parts[0].repeat(study.phases)

    def size_warnings(self) -> list[str]:
        """A warning, if the files will be large."""
        study = self._study
        values = sum(map(np.count_nonzero, self._kept.values())) * study.steps * len(study.policies)
        if (size := _BYTES_A_VALUE * values) < _MUCH_BYTES:
            return []
        return [
            f"This run will write about {size / 1e9:.1f} GB, for each bus and branch at each step."
            ' To keep only those in watch and the extremes of the rest, set elements = "watched" '
            "under [results]."
        ]

    def rows(self, block: Block) -> Rows:
        study, lines = self._study, len(self._study.feeder.net.line)
        power = np.zeros(block.vm_pu.shape, dtype=complex)
        power[:, study.terminals(study.attached)] = block.bus_mva
        by_phase = len(power), -1, study.phases
        loading_pct = reduce(np.fmax, np.moveaxis(block.loading_pct.reshape(by_phase), 2, 0))
        total = power.reshape(by_phase).sum(2) if study.phases > 1 else power
        columns = {
            "buses": _at_buses(study.limits.worst_phase_pu(block.vm_pu), total),
            "lines": {"loading_pct": loading_pct[:, :lines]},
            "transformers": {
                "loading_pct": loading_pct[:, lines:],
                "hot_spot_c": block.hot_spot_c,
                "life_lost_hours": block.life_lost_hours,
                "tap_pos": block.tap_pos,
            },
        }
        if study.phases > 1:
            columns["buses"]["unbalance_pct"] = block.unbalance_pct
            power = power if study.feeder.serves.all() else onto_served(power, study.feeder.serves)
            columns["phases"] = _at_buses(block.vm_pu, power)
        for file, kept in self._kept.items():
            if not kept.all():
                columns[file] = {name: values[:, kept] for name, values in columns[file].items()}
        return Rows(block.first + np.arange(len(power)), columns)

    def store(self, files: ParquetFiles, policy: str, rows: Rows) -> None:
        times = pa.array(self._study.clock.times(rows.steps * self._study.step_s).as_unit("ns"))
        for file, columns in rows.columns.items():
            files.append(file, policy, times, self._labels[file], columns)

    @cached_property
    def _labels(self) -> dict[str, dict[str, pa.Array]]:
        feeder = self._study.feeder
        buses, transformers = _labels(feeder.net.bus.index), feeder.elements("trafo", "trafo3w")
        labels = {
            "buses": {"bus": buses},
            "phases": {
                "bus": buses.take(np.arange(len(buses)).repeat(3)),
                "phase": pa.array(PHASES * len(buses)),
            },
            "lines": {"line": _labels(feeder.net.line.index)},
            "transformers": {
                "transformer": _labels(transformers["index"]),
                "element": pa.array(transformers["element"].tolist(), pa.string()),
            },
        }
        return {
            file: {name: label.filter(pa.array(kept)) for name, label in labels[file].items()}
            for file, kept in self._kept.items()
        }


def _labels(index: pd.Index | pd.Series) -> pa.Array:
    """Numbers, or names where a feeder's elements go by those."""
    return pa.array(index.tolist()) if len(index) else pa.array([], pa.int64())


def _at_buses(vm_pu: Array, power: Array) -> dict[str, Array]:
    return {"vm_pu": vm_pu, "tcl_p_mw": power.real, "tcl_q_mvar": power.imag}
