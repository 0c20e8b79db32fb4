"""A stranger's script only ever describes a circuit."""

import os
import sys
from pathlib import Path

import numpy as np
import pytest
from dss_feeders import MASTER, TOWN, altdss, node_pu, opened, plain, study, town
from hypothesis import given
from hypothesis import strategies as st
from support import cli, write

from tcl_cosim import InputError, Scenario
from tcl_cosim.grid.opendss.context import schema
from tcl_cosim.grid.opendss.script.lines import Parameter, parameters
from tcl_cosim.grid.opendss.script.screening import read_script
from tcl_cosim.grid.opendss.script.tree import Tree
from tcl_cosim.inputs.series.step1_bytes import InputFiles
from tcl_cosim.simulation.prepare import prepare

SHAPE = "New LoadShape.s npts=2 mult=[1 2]"
ACTS = [
    "DOScmd touch made",
    "dos touch made",
    "Solve\nExport voltages made.csv",
    "Solve\nexp v made.csv",
    "Save circuit dir=made",
    "sa circuit",
    "Solve\nShow voltages",
    "Solve\nsh v",
    "Plot circuit",
    "Dump all",
    "Set Editor=touch\nFileEdit Master.dss",
    "AlignFile Master.dss",
    "Set DataPath=made",
    "set datap=made",
    "set bus=sub made",
    "Solve datapath=made",
    "CD ..",
    "Set Recorder=yes TraceControl=yes Log=yes QueryLog=yes DemandInterval=yes\nSolve",
    "New Monitor.m Line.main 1 0 save\nNew EnergyMeter.m Line.main 1 zonedump",
    f"{SHAPE} action=dblsave",
    f"{SHAPE} useactual=yes act=sngsave",
    f"{SHAPE} useactual=y\n~ a=d",
    "New TShape.t npts=1 temp=[1] minterval=5 dblsave",
    "New TShape.t npts=1 temp=[1] action=d",
    "RegControl.reg.debugtrace=yes",
    "RegControl.reg.deb=yes",
    "Edit RegControl.reg tapdelay=2 yes",
    "BatchEdit RegControl..* debugt=y",
    "Select RegControl.reg\nde=15 debugtrace=true",
    "var @act=export @yes=yes\nSolve\n@act voltages\nRegControl.reg.debugtrace=@yes",
    "'export' voltages",
    "//!AltDSS export voltages",
    "CvrtLoadshapes",
]


def files():
    return {path: path.read_bytes() if path.is_file() else None for path in Path().rglob("*")}


def commands():
    script = read_script(Tree(MASTER, InputFiles(Path.cwd())))
    return "\n".join(command.text for command in script.commands).lower()


@pytest.mark.parametrize("act", ACTS)
def test_ways_to_act_do_nothing(act):
    expected = opened(town())[1]().vm_pu
    town(act)
    before, folder = files(), os.getcwd()
    np.testing.assert_allclose(opened(MASTER)[1]().vm_pu, expected, atol=1e-7)
    assert (files(), os.getcwd()) == (before, folder)
    for word in ("made", "touch", "export", "save", "debug", "action", "show", "dump", "log"):
        assert word not in commands()


@pytest.mark.parametrize("act", ["Solve\nexp v made.csv", "Edit RegControl.reg tapdelay=2 yes"])
def test_those_would_write_in_plain_opendss(act):
    town(f"Set DataPath={Path.cwd()}\n{act}")
    before = files()
    plain(MASTER)("clear")
    assert files().keys() > before.keys()


LIBRARIES = [
    "New Generator.g bus1=mill UserModel={}",
    "New Generator.g bus1=mill userm={}",
    "New Generator.g bus1=mill d=1 {}",
    "New Generator.g bus1=mill sh={}",
    "New Generator.g bus1=mill userdata=x {}",
    "New Storage.s bus1=mill dyna={}",
    "New Storage.s bus1=mill class=1 {}",
    "PVSystem.roof.user={}",
    "CapControl.bank.eventlog=no {}",
    "var @lib={}\nBatchEdit PVSystem..* usermodel=@lib",
]


@pytest.mark.parametrize("line", LIBRARIES)
def test_a_library_is_refused_before_opendss_sees_anything(line):
    town(line.format("./stranger.so"))
    number = TOWN.count("\n") + line.count("\n") + 1
    with pytest.raises(InputError, match=rf"Master.dss, line {number}: \w+ would load a library"):
        commands()


def test_every_property_that_names_a_file_is_screened():
    for kind, known in schema().classes.items():
        for name in (name for name, about in known.items() if "IsFilename" in about["flags"]):
            town(f"New {kind}.x {name}=../../secret.csv\nLoad.a.daily=x")
            try:
                written = commands()
            except InputError as error:
                written = str(error).replace("../../secret.csv' is outside", "")
            assert "secret" not in written


@pytest.mark.parametrize(
    "line",
    [
        "Redirect ../../secret.dss",
        "red ..\\..\\secret.dss",
        "Compile {}/secret.dss",
        "Redirect ~/../../../secret.dss",
        "Redirect C:secret.dss",
        "Redirect ../.hidden/secret.dss",
        "Redirect link.dss",
        "BusCoords ../notes",
        "Set VoltageBases=(file=../../secret.dss)",
        "New XYCurve.c npts=1 xarray=[dblfile=../../secret.dss]",
        "New XYCurve.c csv=../../secret.dss",
    ],
)
def test_nothing_outside_the_feeders_tree_is_read(line):
    for name in ("secret.dss", "feeders/.hidden/secret.dss", "feeders/notes"):
        write(name, "12.47")
    town(line.format(Path.cwd()))
    Path("feeders/town/link.dss").symlink_to(Path("secret.dss").absolute())
    with pytest.raises(InputError, match=r"Master.dss, line \d+: .* is outside the feeder's own"):
        commands()


@given(st.text("ab1 ,=!/@.()[]{}\"'", max_size=12).filter(str.strip), st.sampled_from(["", "["]))
def test_a_written_value_is_one_token_to_opendss(value, quote):
    parser = altdss.to_dss_python().Parser
    try:
        written = Parameter("x", value, quote).written()
    except InputError:
        return
    parser.CmdString = f"x={written} y=2"
    assert parser.NextParam == "x"
    assert (parser.NextParam, parser.StrValue, parser.NextParam) == ("y", "2", "")


@given(
    st.lists(
        st.sampled_from(["a=1", "b = [1, 2]", "7", "'x y'", "c=(1 2 /)", "d=a/b"]), max_size=5
    ),
    st.sampled_from([" ", ", ", " , "]),
    st.sampled_from(["", " ! e=3", "// 4"]),
)
def test_lines_split_as_opendss_splits_them(tokens, gap, comment):
    parser, line = altdss.to_dss_python().Parser, gap.join(tokens) + comment
    parser.CmdString = line
    expected = [(parser.NextParam, parser.StrValue) for _ in tokens]
    assert [own[:2] for own in parameters(line)] == expected


def test_variables_files_and_shapes_mean_what_they_do_in_opendss():
    write("feeders/town/data/kw.csv", "hour,kw\n1,40\n2,310\n")
    write("feeders/town/data/eff.csv", "0.1,0.5\n1.0,0.8\n")
    write("feeders/town/data/more.dss", "/* not\nLoad.a.kw=1\n*/\nvar @size=700\nLoad.a.kw=@size\n")
    town(
        "Redirect data/more.dss\n"
        "New LoadShape.s npts=2 mult=(file=data/kw.csv col=2 header=yes) useactual=yes\n"
        "Edit Load.farm yearly=s\n"
        "New XYCurve.eff npts=2 csvfile=data/eff.csv\nPVSystem.roof.effcurve=eff\n"
        "Disable Load.c\nSet LoadMult=0.8\nLoad.mill.status=fixed\n"
    )
    (feeder, solve), dss = opened(MASTER), plain(MASTER)
    dss("solve")
    found = solve().vm_pu
    assert sorted(found[~np.isnan(found)]) == pytest.approx(sorted(node_pu(dss).values()), abs=1e-7)
    assert feeder.net.load.p_mw.tolist() == pytest.approx([0.56, 1.2, 0.248, 0.016])


def test_a_feeder_from_windows_opens_and_an_unused_shapes_file_is_not_needed():
    text = TOWN.replace("../Shared/codes.dss", "..\\shared\\CODES").replace("\n", "\r\n")
    write("feeders/town/xy.csv", "bus,x,y\nSUB, 1, 2\nmill 5 6\n")
    write(town(), text.replace("CODES", "CODES.DSS").encode("utf-16"))
    more = "New LoadShape.y mult=(file=gone.csv)\nBusCoords XY.CSV\nSolve mode=yearly\n"
    write(MASTER, Path(MASTER).read_bytes() + more.encode("utf-16-le"))
    feeder, _ = opened(MASTER)
    assert feeder.layout()["buses"]["xy"][0] == [1, 2]


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("New Lod.x", r"line 22: 'lod' is no OpenDSS class. Did you mean 'load'"),
        ("New Load.x kww=3", r"line 22: 'kww' is no property of a load. Did you mean 'kw'"),
        ("New Load.x kw=much", r"line 22: OpenDSS says: .*much"),
        ("\nNew Line.x mill 9 linecode=gone", r"line 23: OpenDSS says: .*gone"),
        ("Redirect gone.dss", r"line 22: there is no file .*gone.dss"),
        ("Redirect Master.dss", r"line 22: Master.dss leads back to itself"),
        ("Load.a.phases=4", r"line 22: phases=4 is not from 1 to 3"),
        ("Set LoadModel=admittance", r"line 22: it would make the units constant impedances"),
        ("Set SeasonRating=yes", r"line 22: ratings by season are not applied"),
        ("Open Load.mill 1 2", r"line 22: OpenDSS cannot open one phase of a load"),
        ("New Fuse.f generator.g\n~ state=open", r"line 23: OpenDSS cannot open fuse.f at a gen"),
        ("Reduce", r"line 22: reduce is not run here"),
        ("New Load.x bus1=mil kw=5", r"bus mil has no base voltage"),
        ("Clear", r"has no New Circuit"),
    ],
)
def test_an_error_names_the_file_and_the_line(more, message):
    with pytest.raises(InputError, match=f"feeders/town/Master.dss.*{message}"):
        opened(town(more))


def test_an_error_in_a_shared_file_names_that_file():
    town()
    write("feeders/Shared/codes.dss", "\n\nNew LineCode.trunk r1=oops")
    write("s.toml", f'[grid]\nsource = "{MASTER}"\n[[ensemble]]\nunits = 1')
    done = cli("check", "s.toml")
    assert done.status == 2
    assert "codes.dss, line 3: OpenDSS says" in " ".join(done.err.split())


def test_without_the_extra_the_message_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "altdss", None)
    with pytest.raises(InputError, match=r'pip install "\.\[opendss\]"'):
        opened(town())


def test_keys_of_other_engines_are_refused_and_do_not_outlast_the_source():
    with pytest.raises(InputError, match="Remove phases"):
        study({"grid.phases": 1})
    assert prepare(study()).phases == 3
    assert prepare(Scenario.replace(study(), {"grid.source": "cigre-mv"})).phases == 1
