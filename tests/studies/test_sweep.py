import contextlib
import itertools
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest
from scipy import stats
from support import COMMAND, SMALL_TOML, cli, run, small, write

import tcl_cosim
from tcl_cosim.studies.intervals import intervals, paired_chance_interval

PRICES = "time,price\n" + "".join(
    f"2024-07-15 {h:02}:00,{40 + 160 * (h == 17)}\n" for h in range(24)
)
SWEEP = (
    SMALL_TOML.replace("daily =", 'file = "prices.csv"\n#')
    + """
[sweep]
seeds = 6
"control.gamma" = [0.001, 1e9]
ensemble.homes.units = [100, 300]
"""
)
SLOW_POLICY = """
import os, time, tcl_cosim

@tcl_cosim.register_policy
class Slow(tcl_cosim.Policy):
    kind = "slow"
    trouble: str = ""

    def log_weights(self, observations):
        if self.trouble == "raise":
            raise ValueError("my own mistake")
        if self.trouble == "die":
            os._exit(3)
        time.sleep(0.15)
        return super().log_weights(observations)
"""


def lay_out(folder="."):
    write(f"{folder}/prices.csv", PRICES)
    write(f"{folder}/slow.py", SLOW_POLICY)
    write(
        f"{folder}/slow.toml",
        SWEEP.replace('kind = "standard"', 'kind = "slow"\nname = "standard"'),
    )
    return write(f"{folder}/s.toml", SWEEP)


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sweep")
    with pytest.warns(tcl_cosim.TclCosimWarning, match="no effect"):  # at the huge γ
        return tcl_cosim.sweep(lay_out(folder), folder / "out", workers=1)


def sweep_command(scenario, *options):
    return [*COMMAND, "sweep", scenario, "--plugin", "slow.py", "--out", "out", *options]


def same_as(undisturbed):
    return Path("out/sweep.csv").read_bytes() == (undisturbed.folder / "sweep.csv").read_bytes()


def stored_cases():
    return {path: path.stat().st_mtime_ns for path in Path("out/cases").glob("*/*.json")}


def test_each_row_is_that_seeds_and_values_own_run(undisturbed):
    runs = undisturbed.runs
    assert len(runs) == 2 * 6 * 4
    lay_out()
    values = {"ensemble.homes.units": 300, "control.gamma": 0.001}
    alone = run(tcl_cosim.Scenario.load("s.toml").replace(values), seed=4).summary
    rows = runs[
        (runs.seed == 4) & (runs["control.gamma"] == 0.001) & (runs["ensemble.homes.units"] == 300)
    ]
    assert rows[alone.columns].reset_index(drop=True).equals(alone)


def test_intervals_are_scipys_and_tell_real_differences_from_noise(undisturbed):
    runs, table = (
        t[t["ensemble.homes.units"] == 100] for t in (undisturbed.runs, undisturbed.intervals)
    )
    real, noise = table.query("policy == 'standard' and metric == 'energy_cost'").itertuples()
    bills = runs[runs["control.gamma"] == 0.001].pivot(index="seed", columns="policy").energy_cost
    assert (real.low, real.high) == pytest.approx(
        stats.ttest_1samp(bills.standard, 0).confidence_interval()
    )
    paired = stats.ttest_rel(bills.standard, bills.none).confidence_interval()
    assert (real.difference_low, real.difference_high) == pytest.approx(paired)
    assert (real.significant, noise.significant) == (True, False)


@pytest.mark.parametrize("hits", [0, 3, 20])
def test_the_chance_of_a_violation_has_scipys_exact_interval(hits):
    runs = pd.DataFrame({"policy": "p", "seed": range(20), "within_limits": np.arange(20) >= hits})
    row = intervals(runs, runs).set_index("metric").loc["any_violation"]
    assert row["mean"] == hits / 20
    assert (row.low, row.high) == pytest.approx(stats.binomtest(hits, 20).proportion_ci())


def paired(usual, own, column="within_limits", metric="within_limits"):
    none = pd.DataFrame({"policy": "none", "seed": range(len(usual)), "within_limits": True})
    none[column] = usual
    runs = pd.concat([none, none.assign(policy="p", **{column: own})], ignore_index=True)
    return intervals(runs, none).set_index(["metric", "policy"]).sort_index().loc[metric]


@pytest.mark.parametrize(
    ("seeds", "cured", "harmed"),
    [(2, 2, 0), (3, 3, 0), (5, 4, 0), (10, 4, 0), (6, 6, 0), (20, 0, 6), (20, 7, 1), (20, 8, 1)],
)
def test_a_difference_in_a_flag_is_significant_by_mcnemars_exact_test(seeds, cured, harmed):
    seed = np.arange(seeds)
    table = paired(seed >= cured, seed < seeds - harmed, metric="any_violation")
    row, itself = table.loc["p"], table.loc["none"]
    assert row.significant == (stats.binomtest(cured, cured + harmed).pvalue < 0.05)
    assert row.difference == pytest.approx((harmed - cured) / seeds)
    assert -1 <= row.difference_low <= row.difference <= row.difference_high <= 1
    assert (itself.difference_low, itself.difference_high, itself.significant) == (0, 0, False)


@pytest.mark.parametrize("seeds", [2, 10, 40])
def test_the_interval_for_a_difference_in_a_flag_holds_the_truth_as_often_as_it_says(seeds):
    counts = np.array(
        [(a, b, seeds - a - b) for a in range(seeds + 1) for b in range(seeds + 1 - a)]
    )
    low, high = paired_chance_interval(np.array([np.repeat([1, -1, 0], own) for own in counts]).T)
    for rise, fall in itertools.product(np.arange(0, 100, 7) / 100, repeat=2):
        if rise + fall < 1:
            chances = stats.multinomial.pmf(counts, seeds, [rise, fall, 1 - rise - fall])
            assert chances[(low <= rise - fall) & (rise - fall <= high)].sum() >= 0.95


@pytest.mark.parametrize("seeds", [2, 5, 6])
def test_hours_that_differ_alike_in_every_seed_need_the_sign_test(seeds):
    row = paired([0.25] * seeds, 0.0, "violation_hours", "violation_hours").loc["p"]
    assert row.significant == (stats.binomtest(seeds, seeds).pvalue < 0.05)


@contextlib.contextmanager
def cluster(folder, *worker_options):
    """The address of a scheduler, with a worker for each list of options."""
    dask, here = [sys.executable, "-m", "dask"], ["--host", "127.0.0.1", "--no-dashboard"]
    found = folder / "found.json"
    here += ["--scheduler-file", str(found)]
    commands = [[*dask, "scheduler", *here, "--port", "0", "--dashboard-address", "127.0.0.1:0"]]
    commands += [[*dask, "worker", *here, "--nthreads", "1", *own] for own in worker_options]
    environment = os.environ | {"DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES": "0"}
    with contextlib.ExitStack() as stack:
        for command in commands:
            process = stack.enter_context(
                subprocess.Popen(command, cwd=folder, env=environment, start_new_session=True)
            )
            stack.callback(os.killpg, process.pid, signal.SIGKILL)
        wait_until(lambda: found.exists() and found.read_text().endswith("}"))
        yield json.loads(found.read_text())["address"]


@pytest.mark.slow
def test_a_dask_cluster_that_cannot_see_the_files_gives_the_same_table(
    undisturbed, tmp_path_factory
):
    with cluster(tmp_path_factory.mktemp("cluster"), *[["--no-nanny"]] * 2) as address:
        lay_out()
        with subprocess.Popen(sweep_command("slow.toml", "--scheduler", address)) as command:
            wait_until(stored_cases)
            Path("prices.csv").unlink()
            Path("slow.py").unlink()
    assert command.returncode == 0
    assert same_as(undisturbed)


@pytest.mark.slow
def test_a_users_controller_travels_to_dask(tmp_path_factory):
    write(
        "slow.py",
        "import tcl_cosim\n@tcl_cosim.register_policy\nclass Eased(tcl_cosim.Controller):\n"
        " kind = 'eased'\n def act(self, seen):\n"
        "  return tcl_cosim.Command(setpoint_offset_c=2 * (seen.time.hour >= 17))",
    )
    text = SMALL_TOML.replace('"standard"', '"eased"')
    write("t.toml", text + '[[policy]]\nkind = "setback"\nstart = "17:00"\n[sweep]\nseeds = 2')
    with cluster(tmp_path_factory.mktemp("cluster"), []) as address:
        subprocess.run(sweep_command("t.toml", "--scheduler", address), timeout=300, check=True)
    bills = tcl_cosim.load_results("out").runs.groupby("policy").energy_cost
    assert bills.get_group("eased").tolist() == bills.get_group("setback").tolist()


@pytest.mark.slow
def test_on_dask_a_case_that_kills_its_worker_fails_alone(tmp_path_factory):
    lay_out()
    text = SMALL_TOML.replace('"standard"', '"slow"')
    write("t.toml", text + '[sweep]\nseeds = 1\n"policy.slow.trouble" = ["die", "a", "b"]')
    with cluster(tmp_path_factory.mktemp("cluster"), []) as address:
        subprocess.run(sweep_command("t.toml", "--scheduler", address), timeout=300)
    results = tcl_cosim.load_results("out")
    assert results.failures["policy.slow.trouble"].tolist() == ["die"]
    assert results.runs["policy.slow.trouble"].tolist() == ["a", "a", "b", "b"]


@pytest.mark.slow
@pytest.mark.parametrize("delay_s", [0, 0.5])
def test_ctrl_c_while_workers_start_stops_them_without_a_traceback(delay_s):
    lay_out()
    command = sweep_command("slow.toml", "--workers", "2")
    with subprocess.Popen(command, stderr=subprocess.PIPE, start_new_session=True) as process:
        children = psutil.Process(process.pid).children
        wait_until(lambda: any("LokyProcess" in " ".join(child.cmdline()) for child in children()))
        time.sleep(delay_s)
        os.killpg(process.pid, signal.SIGINT)  # as a terminal does
        said = process.communicate(timeout=60)[1].decode()  # ends when no worker holds the pipe
    assert process.returncode == 130
    assert "Traceback" not in said
    assert "KeyboardInterrupt" not in said


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@pytest.mark.slow
def test_killing_a_worker_and_then_the_command_loses_and_repeats_nothing(undisturbed):
    lay_out()
    command = sweep_command("slow.toml", "--workers", "2")
    with subprocess.Popen(command) as process:
        wait_until(lambda: len(stored_cases()) >= 2)
        children = psutil.Process(process.pid).children()
        first, second = (child for child in children if "LokyProcess" in " ".join(child.cmdline()))
        first.kill()
        wait_until(lambda: len(stored_cases()) >= 12)
        process.kill()
    wait_until(lambda: not second.is_running() or second.status() == psutil.STATUS_ZOMBIE)
    kept = stored_cases()
    assert len(kept) < 24
    with pytest.raises(tcl_cosim.InputError, match="incomplete"):
        tcl_cosim.load_results("out")

    again = subprocess.run(command, capture_output=True, text=True, check=True)
    assert f"Resuming: {len(kept)} of 24" in again.stderr
    assert kept.items() <= stored_cases().items()
    assert same_as(undisturbed)


@pytest.mark.usefixtures("cases_run_here")
def test_a_changed_input_file_is_noticed_and_never_mixed_in():
    lay_out()
    scenario = tcl_cosim.Scenario.load("s.toml").replace({"sweep": {"seeds": 2}})
    before = tcl_cosim.sweep(scenario, "out", workers=1).runs.query("policy == 'none'")
    write("prices.csv", PRICES.replace(",40", ",80").replace(",200", ",400"))
    after = tcl_cosim.sweep(scenario, "out", workers=1).runs.query("policy == 'none'")
    assert after.energy_cost.to_numpy() == pytest.approx(2 * before.energy_cost)


@pytest.mark.slow
def test_failing_cases_are_recorded_and_the_rest_go_on():
    lay_out()
    text = (
        SMALL_TOML.replace('"standard"', '"slow"')
        + '[sweep]\nseeds = 1\n"policy.slow.trouble" = ["raise", "die", "=none"]'
    )
    command = sweep_command(write("t.toml", text), "--workers", "2")
    finished = subprocess.run(command, capture_output=True, text=True)
    assert finished.returncode == 1
    assert "Traceback" not in finished.stderr
    assert "Task was destroyed" not in finished.stderr
    results = tcl_cosim.load_results("out")
    assert results.runs["policy.slow.trouble"].tolist() == ["=none"] * 2
    mistake, death = results.failures.cause
    assert "my own mistake" in mistake
    assert "worker died" in death


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ('"control.gama" = [1]', "Did you mean 'gamma'"),
        ('"ensemble.homes.units" = [10, -1]', "units = -1"),
        ('"control.gamma" = 1', "must be a list"),
        ("seeds = 0", "sweep.seeds"),
    ],
)
def test_a_bad_sweep_is_refused_before_anything_runs(line, message):
    outcome = cli("sweep", write("s.toml", f"{SMALL_TOML}[sweep]\n{line}"), "--out", "out")
    assert outcome.status == 2
    assert message in outcome.err
    assert not Path("out").exists()


@pytest.mark.usefixtures("cases_run_here")
def test_differences_from_none_are_given_even_where_it_is_not_listed():
    scenario = small({"policy": [{"kind": "robust"}], "sweep": {"seeds": [3, 5, 8]}})
    bill = tcl_cosim.sweep(scenario, workers=1).intervals.query("metric == 'energy_cost'").iloc[0]
    usual = np.mean(
        [run(small(), policies=["none"], seed=s).summary.energy_cost[0] for s in (3, 5, 8)]
    )
    assert bill.difference == pytest.approx(bill["mean"] - usual)
