import subprocess
import sys
from pathlib import Path

import pandapower as pp
import pytest
from support import KINDS, SMALL_TOML, cli, stock_net, write

from tcl_cosim import InputError, load_results, run
from tcl_cosim.common.builtin import builtin_files


def test_run_prints_a_table_of_100_columns_and_progress_apart():
    text = SMALL_TOML.replace("units = 200", "units = 2000") + f'name = "[red]{"long " * 20}"'
    outcome = cli("run", write("my study.toml", text), "--seed", 5)
    assert outcome.status == 0
    assert max(map(len, outcome.out.splitlines())) <= 100
    assert all(part in outcome.out for part in ("Feeder", "Fleet", "[red]", "*"))
    assert "% done" in outcome.err
    results = load_results("results/my study")
    assert results.metadata["scenario"]["seed"] == 5
    row = results.summary.iloc[1]
    assert f"{row.import_peak_mw:,.3f}" in outcome.out
    assert f"{row.import_peak_change_pct:+.1f}%" in outcome.out


def test_policy_picks_by_name_or_kind_and_quiet_is_quiet():
    outcome = cli(
        "run",
        write("s.toml", SMALL_TOML),
        "--policy",
        "Robust",
        "--policy",
        "none",
        "--quiet",
        "--out",
        "o",
    )
    assert outcome.err.splitlines() == [f"warning: {text}" for text in load_results("o").warnings]
    assert load_results("o").summary.policy.tolist() == ["robust", "none"]


def test_check_says_what_it_understood_and_runs_nothing():
    write("w.csv", "time,Temp (°F)\n" + "".join(f"2024-07-15 {h:02}:00,86\n" for h in range(24)))
    outcome = cli("check", write("s.toml", SMALL_TOML.replace("value = 34", 'file = "w.csv"')))
    for part in (
        "Temp (°F)",
        "zone",
        "2024-07-15 00:00 to",
        "30 to 30 °C",
        "200 units",
        "200 at 20 kV",
    ):
        assert part in outcome.out
    assert not Path("results").exists()


def test_control_codes_in_a_files_names_are_spelt_out_and_never_sent_to_the_terminal():
    net = stock_net("create_cigre_network_mv")
    net.trafo["name"] = "sub\x1b[8m\x9b2J\u202e"
    pp.to_json(net, "net.json")
    text = SMALL_TOML.replace('"cigre-mv"', '"net.json"\nloading_limit_pct = 10')
    write("s.toml", text.replace("load_scale", 'watch = ["trafo:0"]\nload_scale'))
    write("wrong.toml", text.replace("load_scale", 'watch = ["trafo:sub"]\nload_scale'))
    for command in ("check s.toml", "run s.toml", "check wrong.toml"):
        outcome = cli(*command.split())
        assert not set("\x1b\x9b\u202e") & set(outcome.out + outcome.err)
        assert r"sub\x1b[8m\x9b2J\u202e" in outcome.out + outcome.err
    with pytest.raises(InputError, match=r"sub\\x1b"):
        run("wrong.toml")


@pytest.mark.parametrize("name", builtin_files("scenarios"))
def test_new_writes_a_valid_copy_and_never_overwrites(name):
    assert cli("new", name, "mine/s.toml").status == 0
    assert cli("check", "mine/s.toml").status == 0
    assert cli("new", name, write("mine/s.toml", "edited")).status == 2
    assert Path("mine/s.toml").read_text() == "edited"


def test_list_names_scenarios_feeders_and_policies():
    out = cli("list").out
    assert all(name in out for name in [*KINDS, "summer-peak", "oberrhein"])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "sumer-peak"], "Did you mean 'summer-peak'"),
        (["run", "missing.toml"], "there is no file"),
        (["run", "broken.toml"], "broken.toml: not valid TOML"),
        (["run", "summer-peak", "--policy", "robst"], "Did you mean 'robust'"),
        (["run", "summer-peak", "--seed", "-1"], "seed"),
        (["run", "summer-peak", "--out", "broken.toml"], "cannot write"),
        (["run", "summer-peak", "--plugin", "broken.toml"], "broken.toml: SyntaxError"),
        (["report", "."], "no readable run.json"),
        (["sweep", "summer-peak", "--workers", "0"], "workers must be"),
        (["sweep", "summer-peak", "--workers", "1", "--scheduler", "x"], "not both"),
        (["serve", "grid", "nowhere"], "HOST:PORT"),
    ],
)
def test_bad_input_exits_with_2_and_a_remedy(arguments, message):
    write("broken.toml", "[grid\n")
    outcome = cli(*arguments)
    assert outcome.status == 2
    assert message in outcome.err


def test_importing_and_help_load_nothing_heavy():
    code = "import sys, tcl_cosim.cli.commands; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert not {"pandapower", "cvxpy", "plotly", "pandas", "mosaik"} & set(loaded.stdout.split())
