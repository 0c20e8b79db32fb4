"""Running studies from Python."""

import shlex
from collections.abc import Sequence
from os import PathLike, fspath
from pathlib import Path
from typing import Any

from ..inputs.scenario.scenario import Scenario, as_scenario, with_policies
from ..results.loading import DeferralResults, HostingResults, Results, SweepResults
from ..simulation.comparison import store_comparison, stored
from ..simulation.observer import Observer
from ..simulation.prepare import prepare

Source = str | PathLike[str] | Scenario
Folder = str | PathLike[str] | None
_SEEDS = 10


def run(
    scenario: Source,
    out: Folder = None,
    *,
    policies: Sequence[str] | None = None,
    seed: int | None = None,
    workers: int | None = None,
    progress: bool = False,
) -> Results:
    """Simulate each policy of a scenario on its feeder, and compare them.

    Parameters:
        scenario: A TOML file, the name of a built-in scenario, or a `Scenario`.
        out: The folder for the results and `report.html`. Without it, there is no report, and the
            results last as long as the object.
        policies: The names or kinds of the policies to run. By default, all of the scenario's.
        seed: Takes the place of the scenario's seed.
        workers: How many processes share the policies. By default one for each core, if the run
            is long.
        progress: Whether to show progress on standard error.

    Returns:
        The `Results`. A policy that passes a limit is a result, and raises nothing.

    Raises:
        InputError: The scenario or one of its files is wrong.

    Example:
        >>> results = tcl_cosim.run("study.toml", "first", policies=["none", "standard"])
        >>> results.summary.policy.tolist()
        ['none', 'standard']
    """
    names = [policies] if isinstance(policies, str) else policies or []
    return run_observed(scenario, out, names, seed, _observer(progress), workers=workers)


def sweep(
    scenario: Source,
    out: Folder = None,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> SweepResults:
    """Run a scenario for every seed and every combination of the values under its `[sweep]`.

    Parameters:
        scenario: A TOML file, the name of a built-in scenario, or a `Scenario`.
        out: The folder for the results and their report. Calling again with the same one resumes.
            Without it, the results last as long as the object.
        workers: How many processes share the work. By default, one for each core.
        scheduler: Instead: the address of a Dask scheduler, as `HOST:PORT`.
        progress: Whether to show progress on standard error.

    Returns:
        The `SweepResults`, with 95% intervals over the seeds.

    Example:
        >>> scenario = tcl_cosim.Scenario.load("study.toml").replace({"sweep": {"seeds": 2}})
        >>> tcl_cosim.sweep(scenario).runs.seed.nunique()
        2
    """
    return pooled("sweep", scenario, out, workers, scheduler, _observer(progress))


def hosting(
    scenario: Source,
    out: Folder = None,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> HostingResults:
    """Find how many units the feeder can take under each policy, without passing a limit.

    The scenario's `[hosting]` has the confidence and the number of seeds.

    Parameters:
        scenario: A TOML file, the name of a built-in scenario, or a `Scenario`.
        out: The folder for the results and their report. Calling again with the same one resumes.
            Without it, the results last as long as the object.
        workers: How many processes share the work. By default, one for each core.
        scheduler: Instead: the address of a Dask scheduler, as `HOST:PORT`.
        progress: Whether to show progress on standard error.

    Returns:
        The `HostingResults`.

    Example:
        >>> units = tcl_cosim.hosting("study.toml").summary.set_index("policy").units
    """
    return pooled("hosting", scenario, out, workers, scheduler, _observer(progress))


def deferral(
    scenario: Source,
    out: Folder = None,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> DeferralResults:
    """Find the least enrolment that keeps the watched limits, for each policy and year of growth.

    The scenario's `[deferral]` has the growth, in per cent a year, and the weather years.

    Parameters:
        scenario: A TOML file, the name of a built-in scenario, or a `Scenario`.
        out: The folder for the results and their report. Calling again with the same one resumes.
            Without it, the results last as long as the object.
        workers: How many processes share the work. By default, one for each core.
        scheduler: Instead: the address of a Dask scheduler, as `HOST:PORT`.
        progress: Whether to show progress on standard error.

    Returns:
        The `DeferralResults`.

    Example:
        >>> needed = tcl_cosim.deferral("study.toml").summary[["year", "enrolled_share"]]
    """
    return pooled("deferral", scenario, out, workers, scheduler, _observer(progress))


def run_observed(
    source: Source,
    out: Folder,
    policies: Sequence[str],
    seed: int | None,
    observer: Observer,
    plugins: Sequence[Path] = (),
    workers: int | None = None,
) -> Results:
    """`run`, with its progress and warnings sent to an `observer`."""
    from .runner import runner_for

    scenario = with_policies(as_scenario(source), policies)
    study = prepare(scenario if seed is None else scenario.replace({"seed": seed}))
    runner, repeat = runner_for(study, workers), _over_seeds(source, policies, plugins)
    return stored(
        out, observer, lambda output: store_comparison(study, output, observer, runner, repeat)
    )


def _over_seeds(source: Source, policies: Sequence[str], plugins: Sequence[Path]) -> str:
    """The command that repeats a run for several seeds."""
    if not isinstance(source, str | PathLike):
        return f'tcl_cosim.sweep(scenario.replace({{"sweep": {{"seeds": {_SEEDS}}}}}))'
    words = ["tcl-cosim", "sweep", fspath(source), "--only-seeds", str(_SEEDS)]
    for option, values in (("--policy", policies), ("--plugin", plugins)):
        words += [word for value in values for word in (option, str(value))]
    return shlex.join(words)


def pooled(
    kind: str,
    source: Source,
    out: Folder,
    workers: int | None,
    scheduler: str | None,
    observer: Observer,
) -> Any:
    """Run a sweep, hosting or deferral study, as `kind` says, on workers or a cluster."""
    from .deferral.work import Deferral
    from .hosting import Hosting
    from .sweep import Sweep
    from .workers import open_pool

    scenario = as_scenario(source)
    kinds: dict[str, Any] = {"sweep": Sweep, "hosting": Hosting, "deferral": Deferral}
    with open_pool(workers, scheduler) as pool:
        work = kinds[kind](scenario)
        return stored(out, observer, lambda output: work.store(output, pool, observer))


def _observer(progress: bool) -> Observer:
    if not progress:
        return Observer()
    from .progress import ShownProgress

    return ShownProgress()
