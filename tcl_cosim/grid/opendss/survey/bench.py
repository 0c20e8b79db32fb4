"""Asks OpenDSS what power each load and generator has, as if on a test bench.

Its status, its model, `LoadMult`, growth, the mode and `UseActual` all bear on that. None of their
rules is written here: the elements are moved to a source at their rated voltage, and measured.
"""

from collections.abc import Collection

import numpy as np

from ....common.arrays import Array
from ....inputs.scenario.keys import SCALED
from ...background_load.shapes import ShapedTable
from ...sources.nets import Net
from ..circuit import Circuit
from ..context import Command, run
from .shapes import Shapes
from .tables import by_name

_BENCH = "tcl_cosim_bench"
_PLACE = "measuring the loads"
_KV = 1e5  # so high that no load moves it
_NOT_AS_STATED = {"Load": 8, "Generator": 3}  # the ZIP model, and the one that holds a voltage
_MVA_DECIMALS = 12


def measure_powers(
    circuit: Circuit, net: Net, shapes: Shapes, played: Collection[str]
) -> dict[str, ShapedTable]:
    """Writes the nominal powers into `net`, and gives the `played` tables over time.

    A nominal power is the snapshot's. The circuit is of no use afterwards.
    """
    bench = _Bench(circuit, net)
    followed = {kind: [shapes.of(own) for own in bench.elements[kind]] for kind in played}
    distinct = {own.name: own for kind in played for own in followed[kind] if own}.values()
    nominal, tables = bench.mva(), {}

    def with_shapes_at(active: float, reactive: float) -> dict[str, Array]:
        bench.do(*(own.held_at(active, reactive) for own in distinct))
        return bench.mva(active)

    for own in circuit.elements("Generator"):
        if own.Yearly is None and own.Daily is not None:  # as OpenDSS does for every other class
            own.Yearly = own.Daily
    bench.do(f"set mode={shapes.mode}")
    idle, active, reactive, both = (with_shapes_at(*at) for at in ((0, 0), (1, 0), (0, 1), (1, 1)))
    for kind in played:
        per_active = both[kind] - reactive[kind]
        weights = per_active, reactive[kind] - idle[kind], active[kind] - idle[kind] - per_active
        table = tables[kind] = ShapedTable(
            [own.shape if own else None for own in followed[kind]],
            idle[kind],
            np.column_stack(weights),
        )
        nominal[kind] = np.where(table.covered | bench.is_solar[kind], nominal[kind], idle[kind])
    for kind, mva in nominal.items():
        net[kind]["p_mw"], net[kind]["q_mvar"] = mva.real, mva.imag
    return tables


class _Bench:
    def __init__(self, circuit: Circuit, net: Net) -> None:
        self._dss = circuit.dss
        self.elements = {kind: by_name(circuit, net, kind) for kind in SCALED}
        self.is_solar = {
            kind: np.array([hasattr(own, "Pmpp") for own in elements], dtype=bool)
            for kind, elements in self.elements.items()
        }
        self.do(
            f"new vsource.{_BENCH} bus1={_BENCH} basekv={_KV} r1=0 x1=1e-3 r0=0 x0=1e-3 "
            f"frequency={self._dss.Solution.Frequency}",
            "set maxiterations=3 controlmode=off",
        )
        for kind, model in _NOT_AS_STATED.items():
            for own in circuit.elements(kind):
                kv = _KV / 3**0.5 if own.NumPhases() == 1 else _KV
                self.do(
                    f'edit "{own.FullName()}" conn=wye bus1={_BENCH} kv={kv} vminpu=0.9 vmaxpu=1.1'
                    + " model=1" * (own.Model == model)
                )

    def do(self, *commands: str) -> None:
        run(self._dss, (Command(text, _PLACE) for text in commands))

    def mva(self, sun: float = 1.0) -> dict[str, Array]:
        """What the loads draw and the generators give.

        A PV system counts with its panels' power at this share of its irradiance. OpenDSS applies
        its inverter in each step.
        """
        self._dss.YMatrix.SolutionInitialized = False  # the bench's nodes have no voltages yet
        self._dss.Solution.SolveSnap()
        found = {}
        for kind, sign in (("load", 1), ("sgen", -1)):
            kva = [
                sun * own.Pmpp * own.Irradiance if solar else sign * own.Powers().sum()
                for own, solar in zip(self.elements[kind], self.is_solar[kind], strict=True)
            ]
            found[kind] = np.round(np.array(kva, dtype=complex) / 1000, _MVA_DECIMALS) + 0
        return found
