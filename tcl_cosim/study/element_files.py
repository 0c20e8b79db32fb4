"""Writes every bus's and branch's results to Parquet, a block of steps at a time."""

from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ..arrays import Array
from .prepare import Study
from .recorder import Block


class ElementFiles:
    """Each row group holds whole steps of one policy, so that readers can stream them too."""

    def __init__(self, study: Study, folder: Path) -> None:
        self._study, self._folder = study, folder
        self._writers: dict[str, pq.ParquetWriter] = {}
        self._transformers = study.feeder.elements("trafo", "trafo3w")

    def add(self, policy: str, block: Block) -> None:
        study, net = self._study, self._study.feeder.net
        steps, lines = block.first + np.arange(len(block.vm_pu)), len(net.line)
        times = pa.array(study.clock.times(steps * study.step_s).as_unit("ns"))
        power = np.zeros(block.vm_pu.shape, dtype=complex)
        power[:, study.attached] = block.bus_mva
        self._write(
            "buses",
            policy,
            times,
            {"bus": pa.array(net.bus.index, pa.int64())},
            {"vm_pu": block.vm_pu, "tcl_p_mw": power.real, "tcl_q_mvar": power.imag},
        )
        labels = {"line": pa.array(net.line.index, pa.int64())}
        self._write("lines", policy, times, labels, {"loading_pct": block.loading_pct[:, :lines]})
        labels = {
            "transformer": pa.array(self._transformers["index"].tolist(), pa.int64()),
            "element": pa.array(self._transformers["element"].tolist(), pa.string()),
        }
        loading = {"loading_pct": block.loading_pct[:, lines:]}
        self._write("transformers", policy, times, labels, loading)

    def _write(
        self,
        name: str,
        policy: str,
        times: pa.Array,
        labels: dict[str, pa.Array],
        values: dict[str, Array],
    ) -> None:
        step, element = np.indices(next(iter(values.values())).shape).reshape(2, -1)
        table = pa.table(
            {
                "policy": pa.repeat(policy, len(step)),
                "time": times.take(step),
                **{key: label.take(element) for key, label in labels.items()},
                **{key: pa.array(v.ravel(), from_pandas=True) for key, v in values.items()},
            }
        )
        if name not in self._writers:
            first = next(iter(values))
            self._writers[name] = pq.ParquetWriter(
                self._folder / f"{name}.parquet",
                table.schema,
                compression="zstd",
                use_dictionary=[column for column in table.column_names if column != first],
                use_byte_stream_split=[first],
            )
        if len(table):
            self._writers[name].write_table(table, row_group_size=len(table))

    def close(self) -> None:
        for writer in self._writers.values():
            writer.close()
