"""Every bus's and branch's results, as rows of the Parquet files."""

import numpy as np
import pyarrow as pa

from ..results.parquet_files import ParquetFiles
from .coupling import Block
from .study import Study


def store_elements(study: Study, files: ParquetFiles, policy: str, block: Block) -> None:
    net, transformers = study.feeder.net, study.feeder.elements("trafo", "trafo3w")
    steps, lines = block.first + np.arange(len(block.vm_pu)), len(net.line)
    times = pa.array(study.clock.times(steps * study.step_s).as_unit("ns"))
    power = np.zeros(block.vm_pu.shape, dtype=complex)
    power[:, study.attached] = block.bus_mva
    files.append(
        "buses",
        policy,
        times,
        {"bus": pa.array(net.bus.index, pa.int64())},
        {"vm_pu": block.vm_pu, "tcl_p_mw": power.real, "tcl_q_mvar": power.imag},
    )
    labels = {"line": pa.array(net.line.index, pa.int64())}
    files.append("lines", policy, times, labels, {"loading_pct": block.loading_pct[:, :lines]})
    labels = {
        "transformer": pa.array(transformers["index"].tolist(), pa.int64()),
        "element": pa.array(transformers["element"].tolist(), pa.string()),
    }
    values = {
        "loading_pct": block.loading_pct[:, lines:],
        "hot_spot_c": block.hot_spot_c,
        "life_lost_hours": block.life_lost_hours,
        "tap_pos": block.tap_pos,
    }
    files.append("transformers", policy, times, labels, values)
