"""Every bus's and branch's results, as rows of the Parquet files."""

import numpy as np
import pandas as pd
import pyarrow as pa

from ..basics.arrays import Array
from ..grid.phases import PHASES, onto_served
from ..results.parquet_files import ParquetFiles
from .coupling import Block
from .study import Study


def store_elements(study: Study, files: ParquetFiles, policy: str, block: Block) -> None:
    net, transformers = study.feeder.net, study.feeder.elements("trafo", "trafo3w")
    steps, lines = block.first + np.arange(len(block.vm_pu)), len(net.line)
    times = pa.array(study.clock.times(steps * study.step_s).as_unit("ns"))
    power = np.zeros(block.vm_pu.shape, dtype=complex)
    power[:, study.terminals(study.attached)] = block.bus_mva
    by_phase, buses = (len(steps), -1, study.phases), _labels(net.bus.index)
    total = power.reshape(by_phase).sum(2)
    loading_pct = np.fmax.reduce(block.loading_pct.reshape(by_phase), 2)
    values = _at_buses(study.limits.worst_phase_pu(block.vm_pu), total)
    if study.phases > 1:
        values["unbalance_pct"] = block.unbalance_pct
        power = power if study.feeder.serves.all() else onto_served(power, study.feeder.serves)
        labels = {
            "bus": buses.take(np.arange(len(buses)).repeat(3)),
            "phase": pa.array(PHASES * len(buses)),
        }
        files.append("phases", policy, times, labels, _at_buses(block.vm_pu, power))
    files.append("buses", policy, times, {"bus": buses}, values)
    labels = {"line": _labels(net.line.index)}
    files.append("lines", policy, times, labels, {"loading_pct": loading_pct[:, :lines]})
    labels = {
        "transformer": _labels(transformers["index"]),
        "element": pa.array(transformers["element"].tolist(), pa.string()),
    }
    values = {
        "loading_pct": loading_pct[:, lines:],
        "hot_spot_c": block.hot_spot_c,
        "life_lost_hours": block.life_lost_hours,
        "tap_pos": block.tap_pos,
    }
    files.append("transformers", policy, times, labels, values)


def _labels(index: pd.Index | pd.Series) -> pa.Array:
    """Numbers, or names where a feeder's elements go by those."""
    return pa.array(index.tolist()) if len(index) else pa.array([], pa.int64())


def _at_buses(vm_pu: Array, power: Array) -> dict[str, Array]:
    return {"vm_pu": vm_pu, "tcl_p_mw": power.real, "tcl_q_mvar": power.imag}
