"""Random circuits of the common elements against plain OpenDSS, and damaged scripts."""

import contextlib
import re

import numpy as np
import pytest
from dss_feeders import TOWN, flows_of, idle, opened, plain, town
from hypothesis import given, settings
from hypothesis import strategies as st
from support import write

from tcl_cosim import InputError

STEPS = 5


def random_circuit(rng):
    """The script, and for each low-voltage terminal that has a load, its nodes and their volts."""

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    def between(low, high):
        return round(rng.uniform(low, high), 3)

    def power(most_kw, models):
        reactive = pick(f"pf={between(0.85, 1)}", f"kvar={between(-0.2, 0.5) * most_kw}")
        status = pick("", "", "status=fixed")
        shape = pick("", "daily=one", "daily=two")
        return f"kw={between(0.2, 1) * most_kw} {reactive} model={pick(*models)} {status} {shape}"

    def load(connection, most_kw):
        models = 1, 2, 3, 4, 5, 6, 7, "8 zipv=[0.3 0.3 0.4 0.5 0.2 0.3 0.5]"
        return f"New Load.l{len(lines)} {connection} {power(most_kw, models)}"

    lines, services = [f"Clear\nNew Circuit.c basekv=12.47 pu={between(0.99, 1.03)} bus1=m0"], {}
    for name in ("one", "two"):
        lists = (f"{key}={rng.uniform(0.3, 1.2, 3).round(2).tolist()}" for key in ("mult", "qmult"))
        lines.append(f"New LoadShape.{name} npts=3 {' '.join(list(lists)[: pick(1, 2)])}")
    for k in range(1, rng.integers(3, 7)):
        bus, low, phase = f"m{k}", f"s{k}", pick(1, 2, 3)
        ends, at_bus = f"m{rng.integers(k)} {bus}", f"bus1={bus} kv=12.47"
        if k == 2 and pick(0, 1):
            lines.append(f"New Transformer.r buses=[{ends}] kvs=[12.47 12.47] kvas=[9e3 9e3] xhl=1")
            lines.append(f"New RegControl.r transformer=r winding=2 vreg={between(120, 124)}")
        else:
            lines.append(f"New Line.{bus} {ends} r1=0.3 x1=0.6 r0=0.7 x0=2 length={between(1, 3)}")
        lines.append(
            load(pick(at_bus, f"{at_bus} conn=delta", f"bus1={bus}.{phase} phases=1 kv=7.2"), 500)
        )
        lines.append(
            pick(
                f"New Capacitor.{bus} {at_bus} kvar=300",
                f"New Generator.{bus} {at_bus} {power(300, (1, 2, 4, 5))}",
                f"New PVSystem.{bus} {at_bus} pmpp=300 kva=310 pf={pick(1, 0.95)} daily=one",
                f"New Storage.{bus} {at_bus} kwrated=90 kva=90 kwhrated=200 state=discharging",
            )
        )
        three = f"New Transformer.{low} kvs=[12.47 0.48] kvas=[300 300] xhl=4 conns=[delta wye]"
        match pick("split", "delta", "four-wire", "none"):
            case "split":
                windings = (
                    f"[{bus}.{phase} {low}.1.0 {low}.0.2] kvs=[7.2 0.12 0.12] kvas=[50 50 50]"
                )
                lines.append(f"New Transformer.{low} phases=1 windings=3 buses={windings} xhl=2")
                lines.append(load(f"bus1={low}.1.2 phases=1 kv=0.24", 15))
            case "delta":
                lines.append(f"{three} buses=[{bus} {low}]")
                lines.append(load(f"bus1={low} conn=delta kv=0.48", 150))
                services |= {f"{low}.{n}": (f"{low}.{n % 3 + 1}", 480) for n in (1, 2, 3)}
            case "four-wire":
                wires = f"{low}.1.2.3.0 h{k}.1.2.3.4 phases=4 r1=0.1 x1=0.02 r0=0.1 x0=0.05"
                lines += [f"{three} buses=[{bus} {low}]", f"New Line.{low} {wires}"]
                lines.append(load(f"bus1=h{k}.{phase}.4 phases=1 kv=0.277", 20))
                services |= {f"h{k}.{n}": (f"h{k}.4", 480 / 3**0.5) for n in (1, 2, 3)}
    lines.append(f"Set LoadMult={pick(1, 0.7)} GenMult={pick(1, 1.3)}")
    return "\n".join([*lines, "Set VoltageBases=[12.47 0.48 0.208]", "CalcV"]), services


def customers_pu(dss, services):
    volts = dict(zip(dss.NodeNames(), dss.BusVolts(), strict=True))
    to_ground = dict(zip(dss.NodeNames(), dss.BusVMagPU(), strict=True))
    across = {n: abs(volts[n] - volts[other]) / size for n, (other, size) in services.items()}
    return {node: pu for node, pu in (to_ground | across).items() if not node.endswith(".4")}


@pytest.mark.slow
@given(st.integers(0, 10**6))
def test_a_random_circuit_follows_the_daily_mode_of_plain_opendss(seed):
    text, services = random_circuit(np.random.default_rng(seed))
    text += "\nNew Load.shaped bus1=m1 kv=12.47 daily=one"
    source = write("random.dss", text)
    ours = list(flows_of(idle(source, STEPS, load_profile="own", sgen_profile="own")))
    dss = plain(source)
    dss("set mode=daily number=1 stepsize=1h")
    for found, flow in ours:
        dss.Solution.Solve()
        assert found == pytest.approx(customers_pu(dss, services), abs=1e-6)
        assert flow.import_mw == pytest.approx(-dss.TotalPower().real / 1000, abs=1e-5)


RICH = TOWN.replace(
    "Set VoltageBases",
    """New WireData.w rac=0.3 gmrac=0.02 diam=0.7 runits=mi gmrunits=ft radunits=in
New LineGeometry.g nconds=2 nphases=1 cond=1 wire=w x=0 h=10 cond=2 wire=w x=1 h=9 reduce=y
New Line.g bus1=farm.2 bus2=barn.2 geometry=g length=1 units=km
New LoadShape.s npts=3 interval=8 mult=[0.5 1 0.7]
New XYCurve.e npts=3 xarray=[0.1 0.2 1] yarray=[0.9 0.95 0.96]
Edit PVSystem.roof effcurve=e daily=s
New Generator.g bus1=mill kv=12.47 kw=100 daily=s
New Storage.s bus1=mill kv=12.47 kwrated=50 kwhrated=400 daily=s dispmode=follow
New Fuse.f monitoredobj=line.spur ratedcurrent=100
Load.a.daily=s
Set VoltageBases""",
)
ODD = ["", "0", "-1", "4", "99", "1e300", "nan", "x", "[]", "(1", "=", "a.9", "mill", "yes", "\n"]


def damaged(rng):
    """`RICH` with a few of its words dropped, swapped or replaced."""
    parts = re.split(r"([\s=\[\].]+)", RICH)
    for at in 2 * rng.integers(len(parts) // 2, size=rng.integers(1, 4)):
        choices = ODD if rng.random() < 0.7 else parts[::2]
        parts[at] = choices[rng.integers(len(choices))]
    text, settings = "".join(parts), list(re.finditer(r" \w+=\S+", RICH))
    dropped = settings[rng.integers(len(settings))][0]
    return (RICH if rng.random() < 0.3 else text).replace(dropped, "", 1)


@pytest.mark.slow
@settings(max_examples=40)
@given(st.integers(0, 10**6))
def test_a_damaged_script_ends_in_a_result_or_an_input_error(seed):
    source = town(text=damaged(np.random.default_rng(seed)))
    with contextlib.suppress(InputError):
        flows = list(flows_of(idle(source, 2, load_profile="own", sgen_profile="own")))
        assert [flow.converged for _, flow in flows] == [bool(found) for found, _ in flows]


def test_the_script_that_is_damaged_is_sound_before():
    assert opened(town(text=RICH))[1]().converged
