"""Grid files that are hostile, damaged, old, or of another program."""

import contextlib
import io
import json
import pickle
import shutil
import sys
import threading
import zipfile
from pathlib import Path

import pandapower as pp
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from pandapower.control import DiscreteTapControl
from pandapower.io_utils import PPJSONDecoder
from scipy.io import savemat
from streets import run_on, street
from support import DATA, empty_net, run, small, stock_net, write

from tcl_cosim import InputError
from tcl_cosim.grid.sources.files import from_bytes, only_network_types

FOREIGN = {"_module": "stranger", "_class": "function", "_object": "act"}


@pytest.fixture
def stranger(monkeypatch):
    """Tells whether a module of that name was imported, and forgets it."""
    write("stranger.py", "def act(): pass\n")
    monkeypatch.syspath_prepend(Path.cwd())
    return lambda: sys.modules.pop("stranger", None) is not None


@pytest.mark.parametrize("name", ["net.p", "net.json"])
def test_pickles_are_refused_under_any_name(name):
    write(name, pickle.dumps({"bus": 1}))
    with pytest.raises(InputError, match="pickle"):
        run(small({"grid.source": name}))


@pytest.mark.parametrize("where", ["top", "nested text", "table cell"])
def test_a_grid_file_cannot_have_a_module_imported(where, monkeypatch):
    write("stranger.py", "open('imported', 'w').close()\nclass Thing: pass\n")
    monkeypatch.syspath_prepend(Path.cwd())
    foreign = {"_module": "stranger", "_class": "Thing", "_object": "{}"}
    document = json.loads(pp.to_json(stock_net("case33bw")))
    if where == "table cell":
        table = {"columns": ["object"], "index": [0], "data": [[foreign]]}
        document["_object"]["controller"]["_object"] = json.dumps(table)
    else:
        document["_object"]["extra"] = foreign if where == "top" else json.dumps(foreign)
    write("net.json", json.dumps(document))
    with pytest.raises(InputError, match=r"net\.json.*stranger\.Thing"):
        run(small({"grid.source": "net.json"}))
    assert "stranger" not in sys.modules
    assert not Path("imported").exists()


@pytest.mark.parametrize("content", ["", "{}", "[1, 2", "PK not a zip", "a,b\n1,2"])
def test_a_damaged_grid_file_is_named(content):
    with pytest.raises(InputError, match=r"net\.json: "):
        run(small({"grid.source": write("net.json", content)}))


def in_table(value):
    table = json.dumps({"columns": ["object"], "index": [0], "data": [[value]]})
    return {"_module": "pandas", "_class": "DataFrame", "_object": table, "orient": "split"}


def in_net(value):
    return {"_module": "pandapower.auxiliary", "_class": "pandapowerNet", "_object": value}


def test_a_key_that_only_pandas_takes_for_a_module_is_refused(stranger):
    odd = {"_module\ud800": "stranger", "_class": "function", "_object": "act"}
    document = json.loads(pp.to_json(street()))
    document["_object"]["extra"] = in_table(odd)
    with pytest.raises(InputError, match=r"net\.json.*stranger"):
        run(small({"grid.source": write("net.json", json.dumps(document))}))
    assert not stranger()
    pp.from_json("net.json")
    assert stranger(), "the file is no threat, so this test shows nothing"


NESTINGS = [
    in_table,
    lambda value: [value],
    lambda value: {"_module": "numpy", "_class": "array", "_object": [value]},
    lambda value: in_net(json.dumps(in_net({"extra": value}))),
    lambda value: {
        "_module": "pandapower.control.basic_controller",
        "_class": "Controller",
        "_object": json.dumps({"part": value}),
    },
]
ODD = st.sampled_from(["", "", "\ud800", "\udbff", "\udc00", "\0", "\0x", " ", "\ufeff"])


@pytest.mark.slow
@settings(max_examples=60, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.tuples(ODD, ODD, ODD), st.lists(st.sampled_from(NESTINGS), max_size=3))
def test_no_key_or_nesting_has_a_module_imported(stranger, endings, nestings):
    value = {key + end: text for (key, text), end in zip(FOREIGN.items(), endings, strict=True)}
    for nest in nestings:
        value = nest(value)
    with contextlib.suppress(InputError):
        from_bytes(json.dumps(in_net({"extra": value})).encode())
    assert not stranger()


def test_a_workbook_cannot_have_a_module_imported(stranger):
    net = street()
    DiscreteTapControl(net, 0, 0.98, 1.02)
    pp.to_excel(net, "net.xlsx")
    sheets = pd.read_excel("net.xlsx", sheet_name=None, index_col=0)
    sheets["controller"]["object"] = json.dumps(FOREIGN)
    with pd.ExcelWriter("net.xlsx") as workbook:
        for name, sheet in sheets.items():
            sheet.to_excel(workbook, sheet_name=name)
    with pytest.raises(InputError, match="stranger"):
        from_bytes(Path("net.xlsx").read_bytes())
    assert not stranger()


def test_a_table_cannot_be_read_from_another_file():
    table = in_table(1)
    table["_object"] = str(Path(write("other.json", table["_object"])).resolve())
    with pytest.raises(InputError, match="not plain JSON"):
        from_bytes(json.dumps(in_net({"extra": table})).encode())


def test_pandapower_is_left_as_it_was_for_other_threads_and_afterwards(stranger):
    def load():
        json.loads(json.dumps(FOREIGN), cls=PPJSONDecoder)

    with only_network_types():
        thread = threading.Thread(target=load)
        thread.start()
        thread.join()
    assert stranger()
    load()
    assert stranger()


def test_a_workbook_of_pandapower_2_is_read_with_its_coordinates():
    shutil.copy(DATA / "pandapower-2-with-coordinates.xlsx", "net.xlsx")
    results = run_on("net.xlsx", out="out")
    assert results.timeseries.vm_min_pu[0] == pytest.approx(0.97653, abs=1e-5)
    assert results.timeseries.import_mw[0] == pytest.approx(0.08275, abs=1e-5)
    assert json.loads(Path("out/network.json").read_text())["buses"]["xy"][3] == [8.003, 50]


@pytest.mark.parametrize(("shifter", "vm_pu"), [(False, 1.03232), (True, 0.98439)])
def test_a_tap_saved_by_pandapower_2_acts_as_it_did_there(shifter, vm_pu):
    """The voltages are those of `runpp` in pandapower 2.14."""
    net = empty_net()
    pp.create_ext_grid(net, pp.create_bus(net, 110))
    pp.create_load(net, pp.create_bus(net, 20), 10, 3)
    tap = {"tap_side": "hv", "tap_neutral": 0, "tap_pos": -3, "tap_step_percent": 1.5}
    pp.create_transformer_from_parameters(net, 0, 1, 25, 110, 20, 0.3, 11, 0, 0, **tap)
    net.trafo = net.trafo.drop(columns="tap_changer_type", errors="ignore").assign(
        tap_phase_shifter=shifter
    )
    net.version = net.format_version = "2.14.0"
    assert run_on(net).buses.vm_pu[1] == pytest.approx(vm_pu, abs=1e-5)


CIM = '<?xml version="1.0"?>\n<rdf:RDF xmlns:cim="http://iec.ch/TC57/2013/CIM-schema-cim16#"/>'


def matlab():
    savemat(file := io.BytesIO(), {"mpc": {"baseMVA": 1.0}})
    return file.getvalue()


def zipped(text):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("grid_EQ.xml", text)
    return file.getvalue()


@pytest.mark.parametrize(
    ("name", "content", "told"),
    [
        ("two.m", "function mpc = two\nmpc.version = '2';\nmpc.baseMVA = 1;", "MATPOWER.*from_mpc"),
        ("old.m", "% v1\nfunction [baseMVA, bus, gen, branch] = old", "MATPOWER"),
        ("two.mat", matlab(), "MATPOWER"),
        ("grid_EQ.xml", CIM, "CIM.*from_cim"),
        ("wide.xml", CIM.encode("utf-16"), "CIM"),
        ("grid.zip", zipped(CIM), "CIM"),
        ("feeder.glm", "module powerflow;\n", "GridLAB-D.*OpenDSS"),
        ("part.glm", "// a part\r\nobject node:12\r\n{\r\n}", "GridLAB-D"),
        ("network.txt", "[GENERAL]\r\nCYME_VERSION=8.00\r\n", "CYME.*OpenDSS"),
        ("study.sxst", "<?xml version='1.0'?>\n<Cyme>\n</Cyme>", "CYME"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 12 else "",
)
def test_another_programs_format_is_named_with_the_way_to_convert_it(name, content, told):
    with pytest.raises(InputError, match=f"{name}: this is a {told}"):
        run_on(write(name, content))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("table", "column", "value", "told"),
    [
        ("line", "length_km", 0, r"line 1 \('to B'\) has a length_km of 0\."),
        ("line", "r_ohm_per_km", None, "line 1 .* no number for r_ohm_per_km"),
        ("line", "x_ohm_per_km", 0, "line 1 .* x_ohm_per_km of 0"),
        ("line", "to_bus", 77, "line 1 .* to_bus 77, which is no bus"),
        ("load", "bus", 77, "load 1 .* bus 77"),
        ("trafo", "vk_percent", 0, "trafo 0 has a vk_percent of 0"),
        ("trafo", "vkr_percent", 9, "trafo 0 has a vkr_percent of 9"),
        ("trafo", "sn_mva", 0, "trafo 0 has a sn_mva of 0"),
        ("ext_grid", "vm_pu", None, "ext_grid 0 has no number for vm_pu"),
        ("ext_grid", "in_service", False, "the net has no external grid"),
    ],
)
def test_the_element_that_cannot_be_solved_is_named(table, column, value, told):
    net = street()
    net[table].loc[net[table].index[-1], column] = value
    with pytest.raises(InputError, match=rf"net\.json: {told}"):
        run_on(net)
