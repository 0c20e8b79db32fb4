"""Random circuits of the common elements against plain OpenDSS, and damaged scripts."""

import contextlib
import re
from datetime import date, timedelta

import numpy as np
import pytest
from dss_feeders import TOWN, flows_of, idle, opened, plain, town
from hypothesis import given, settings
from hypothesis import strategies as st
from support import write

from tcl_cosim import InputError

LOAD_SHAPES = ["", "daily=day", "daily=listed", "daily=quarters", "daily=actual"]
YEARLY_SHAPES = ["yearly=year", "yearly=year daily=day", "yearly=year daily=year", "yearly=listed"]


def random_circuit(seed, minutes, for_opendss=False):
    """The script, its mode, and for each low-voltage terminal with a load, its nodes and volts.

    OpenDSS stamps a step with its end, and looks up only a shape's nearest point. So `for_opendss`
    the timers stand one step later, and a shape of fixed intervals has its mean for each step.
    """
    rng = np.random.default_rng(seed)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    def between(low, high):
        return round(rng.uniform(low, high), 3)

    def hour(first, last):
        return int(rng.integers(first, last)) + for_opendss * minutes / 60

    def shape(name, count, own_minutes, low, high, more=""):
        lists = rng.uniform(low, high, (2, count)).round(2)[: pick(1, 2)]
        if "useactual" in more:
            lists[1:, ::2] = 0
        if for_opendss:
            quarters = lists.repeat(own_minutes // 15, axis=1)
            lists, own_minutes = quarters.reshape(len(lists), -1, minutes // 15).mean(2), minutes
        said = (f"{key}={own.tolist()}" for key, own in zip(("mult", "qmult"), lists, strict=False))
        points = f"npts={lists.shape[1]} minterval={own_minutes}"
        return f"New LoadShape.{name} {points} {' '.join(said)} {more}"

    def shaped(is_load=True):
        if mode == "daily":
            return pick(*LOAD_SHAPES)
        return pick("", *YEARLY_SHAPES, *LOAD_SHAPES * is_load)

    def battery(bus):
        size = f"kwrated=90 kva=90 kwhrated={pick(300, 9000, 9000)} %stored=60"
        new = f"New Storage.{bus} bus1={bus} kv=12.47 {size}"
        controller = (
            f"{new}\nNew StorageController.{bus} element=Line.m1 elementlist=[{bus}] monphase=avg "
            f"timechargetrigger={hour(1, 8)} timedischargetrigger={hour(14, 20)} %ratekw=80"
        )
        return pick(
            f"{new} state={pick('charging', 'discharging')}",
            f"{new} dispmode=follow daily=signed",
            f"{new} daily=day dischargetrigger=0.9 chargetrigger=0.5 timechargetrig={hour(1, 22)}",
            f"{new} dischargetrigger=1.5 timechargetrig={hour(1, 22)}",
            f"{controller} modedischarge={pick('time', 'schedule tup=1 tflat=1 tdn=1')}",
            f"{controller} modedischarge=peakshave kwtarget={between(200, 900)}",
        )

    def power(most_kw, models):
        reactive = pick(f"pf={between(0.85, 1)}", f"kvar={between(-0.2, 0.5) * most_kw}")
        status = pick("", "", "status=fixed", "status=exempt" * (1 in models and 3 in models))
        kw = between(0.2, 1) * most_kw
        own = shaped(3 in models) if most_kw > 100 else pick("", "daily=day")
        return f"kw={kw} {reactive} model={pick(*models)} {status} {own}"

    def load(connection, most_kw):
        models = 1, 2, 3, 4, 5, 6, 7, "8 zipv=[0.3 0.3 0.4 0.5 0.2 0.3 0.5]"
        return f"New Load.l{len(lines)} {connection} {power(most_kw, models)}"

    lines, services = [f"Clear\nNew Circuit.c basekv=12.47 pu={between(0.99, 1.03)} bus1=m0"], {}
    mode, hours = pick("daily", "yearly"), [0, *sorted(rng.choice(23, 5, replace=False) + 1), 24]
    listed = np.resize(rng.uniform(0.3, 1.2, 6).round(2), 7).tolist()
    lines += [
        shape("day", 24, 60, 0.3, 1.2),
        shape("quarters", 96, 15, 0.3, 1.2),
        shape("year", 173, 60, 0.3, 1.2),
        shape("signed", 24, 60, -1, 1),
        shape("source", 24, 60, 0.99, 1.01),
        shape("actual", 6, 60, 20, 150, "useactual=yes"),
        f"New LoadShape.listed npts=7 interval=0 hour={list(map(int, hours))} mult={listed}",
        pick("", "", f"~ interpolation=edge qmult={listed}"),
        pick("", "Vsource.source.daily=source"),
    ]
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
                f"New Capacitor.{bus} {at_bus} kvar=300\nNew CapControl.{bus} element=Line.m1 "
                f"capacitor={bus} type=time on={hour(1, 12)} off={hour(13, 22)}",
                f"New Generator.{bus} {at_bus} {power(300, (1, 2, 4, 5))}",
                f"New PVSystem.{bus} {at_bus} pmpp=300 kva=310 pf={pick(1, 0.95)} "
                + pick("daily=day", "daily=listed", f"{mode}=year"),
                battery(bus),
                battery(bus),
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
    lines += [
        f"New Line.tie m1 {pick('m2', 'spur')} length=2\nNew Line.spur spur end",
        f"New Load.end bus1=end kv=12.47 kw=200 {mode}=day\nNew Load.m1 bus1=m1 kv=12.47 kw=50",
        f"New SwtControl.tie switchedobj=Line.tie {pick('normal=close', 'normal=open', '')}",
        f"Set LoadMult={pick(1, 0.7)} GenMult={pick(1, 1.3)} %growth=2 year={pick(0, 0, 6)}",
        "Set VoltageBases=[12.47 0.48 0.208]\nCalcV\nSolve",
        pick("", "Open Line.tie 1", "SwtControl.tie.action=open"),
        f"Set mode={mode}",
        pick("", "Open Line.tie 1", "Close Line.tie 1"),
    ]
    return "\n".join(lines), mode, services


def customers_pu(dss, services):
    volts = dict(zip(dss.NodeNames(), dss.BusVolts(), strict=True))
    to_ground = dict(zip(dss.NodeNames(), dss.BusVMagPU(), strict=True))
    across = {n: abs(volts[n] - volts[other]) / size for n, (other, size) in services.items()}
    return {node: pu for node, pu in (to_ground | across).items() if pu > 0.1}


def errors_of(seed, minutes):
    """For each step of a day: the worst error in pu and the error in MW, against plain OpenDSS.

    They end where it does not converge, or runs a battery past empty or full.
    """
    day = seed % 365
    values = {"time.start": str(date(2023, 1, 1) + timedelta(day)), "time.step_minutes": minutes}
    source = write("ours.dss", random_circuit(seed, minutes)[0])
    ours = flows_of(idle(source, 24, values))
    text, mode, services = random_circuit(seed, minutes, for_opendss=True)
    dss = plain(write("theirs.dss", text), solved=False)
    dss(f"set number=1 stepsize={minutes}m hour={24 * day * (mode == 'yearly')}")
    for found, flow in ours:
        now_h = dss.Solution.Hour
        if len(dss.StorageController):  # it can start a battery and leave the flow as it was
            dss.Solution.Hour = now_h + minutes / 60
            dss.Solution.SolveSnap()
            dss.Solution.Hour = now_h
        dss.Solution.Solve()
        spent = any(not 20 + 1e-9 < own.pctStored < 100 for own in dss.Storage)
        if spent or not dss.Solution.Converged:
            return
        expected = customers_pu(dss, services)
        assert found.keys() == expected.keys()
        worst_pu = max(abs(found[node] - expected[node]) for node in found)
        yield worst_pu, abs(flow.import_mw + dss.TotalPower().real / 1000)


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "minutes"), [(37 * k, (15, 60, 60)[k % 3]) for k in range(9)])
def test_a_random_circuit_follows_plain_opendss_through_a_day(seed, minutes):
    worst_pu, worst_mw = np.max(list(errors_of(seed, minutes)), axis=0)
    assert worst_pu < 1e-6
    assert worst_mw < 1e-5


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
        flows = list(flows_of(idle(source, 2)))
        assert [flow.converged for _, flow in flows] == [bool(found) for found, _ in flows]


def test_the_script_that_is_damaged_is_sound_before():
    assert opened(town(text=RICH))[1]().converged
