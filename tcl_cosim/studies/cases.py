"""Independent pieces of work, stored one by one so that a sweep or a search can resume."""

import hashlib
import json
from collections.abc import Callable, Iterable
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any
from uuid import uuid4

from .._version import __version__
from ..control.catalogue import register_policy
from ..control.interface import is_users_own
from ..control.policies.base import Policy
from ..errors import InputError, RunError, TclCosimError
from ..inputs.scenario.scenario import Scenario, with_policies
from ..inputs.series.step1_bytes import InputFiles
from ..results.folder import CASES, write_atomically
from ..simulation.observer import Observer
from ..simulation.prepare import prepare
from ..simulation.provenance import filled_in, versions
from ..simulation.study import Study
from .code_identity import Unprovable, identity_of, package_hash
from .workers import Pool

Record = dict[str, Any]
"""The result of one case, in values that JSON can hold."""


@dataclass(frozen=True)
class Case:
    """One piece of work: the scenario with these `values`, and only this `policy` if one is named.

    `key` names its file, and stands for everything that its result depends on. Cases in a row
    with the same `batch` share some preparation, so one worker takes them while others have work.
    """

    key: str
    values: dict[str, Any]
    policy: str | None = None
    batch: str = ""


Work = Callable[[Scenario, InputFiles, Case], Record]


@dataclass(frozen=True)
class Job:
    """What all cases share. It holds the input files' bytes, so workers need not see the files."""

    work: Work
    scenario: Scenario
    files: InputFiles
    users_policies: list[type[Policy]]
    version: str = __version__  # the sender's: it travels with the job

    def __call__(self, case: Case) -> Record:
        """The case's record, or one with the `cause` of its failure."""
        try:
            if self.version != __version__:
                raise RunError(f"a worker has tcl-cosim {__version__}, not {self.version}.")
            for policy in self.users_policies:
                register_policy(policy)
            return self.work(self.scenario, self.files, case)
        except TclCosimError as error:
            return {"cause": str(error)}
        except Exception as error:  # a user's own policy may raise anything
            return {"cause": f"{type(error).__name__}: {error}"}


def study_of(scenario: Scenario, files: InputFiles, case: Case) -> Study:
    """The case's study: with its values as keys of the scenario, and only its policy if any."""
    changed = scenario.replace(case.values)
    return prepare(with_policies(changed, [case.policy] if case.policy else []), files)


def users_policies(study: Study) -> set[type[Policy]]:
    """The study's policy classes that a user wrote. Workers have to register them."""
    return set(filter(is_users_own, (type(strategy.policy) for strategy in study.policies)))


class Fingerprints:
    """Names the cases of one sweep or search by all that their numbers depend on.

    `notes` say which policies' stored cases cannot be reused, and why.
    """

    def __init__(self) -> None:
        self._package = package_hash(), versions()
        self._code: dict[type, str] = {}
        self.notes: list[str] = []

    def of(self, study: Study, *extra: object) -> str:
        """A hash of a study's settings, input files and code, but not of its seed."""
        scenario = filled_in(study)
        for unused in ("seed", "description", "results", "sweep", "hosting", "deferral"):
            del scenario[unused]
        text = json.dumps(scenario, sort_keys=True)
        # A sweep's files are read into one place, so keep only those that this case names.
        hashes = {
            name: digest
            for name, digest in study.files.hashes.items()
            if json.dumps(name) in text or name in study.feeder.files
        }
        code = sorted(map(self._identity, users_policies(study)))
        everything = json.dumps([text, hashes, code, self._package, extra], sort_keys=True)
        return hashlib.sha256(everything.encode()).hexdigest()[:24]

    def by_policy(self, study: Study, *extra: object) -> dict[str, str]:
        """The hash of each policy's study alone, so that adding a policy spoils no stored case."""
        return {p.name: self.of(replace(study, policies=[p]), *extra) for p in study.policies}

    def _identity(self, policy: type[Policy]) -> str:
        if policy not in self._code:
            try:
                self._code[policy] = identity_of(policy)
            except Unprovable as reason:
                self._code[policy] = uuid4().hex  # no other run has it
                self.notes.append(
                    f"Cases with policy '{policy.kind}' cannot be resumed: its code {reason}, so "
                    "a change would go unnoticed. Each run does them anew."
                )
        return self._code[policy]


class CaseStore:
    """A file for each finished case: cases/FINGERPRINT/SEED.json."""

    def __init__(self, folder: Path, fingerprints: Fingerprints) -> None:
        self._folder, self._notes = folder / CASES, fingerprints.notes
        self.causes: dict[str, str] = {}

    def read(self, case: Case) -> Record | None:
        try:
            return json.loads((self._folder / f"{case.key}.json").read_bytes())
        except (FileNotFoundError, ValueError):  # a damaged case is run again
            return None

    def finish(
        self, job: Job, cases: Callable[[], Iterable[Case]], pool: Pool, observer: Observer
    ) -> None:
        """Run the cases that are not stored yet. The failed ones are left in `causes`."""
        for note in self._notes:
            observer.inform(note)
        total = stored = 0
        for case in cases():
            total, stored = total + 1, stored + (self.read(case) is not None)
        if stored:
            observer.inform(f"Resuming: {stored:,} of {total:,} cases are already stored.")
        if others := sum(1 for _ in self._folder.glob("*/*.json")) - stored:
            observer.inform(
                f"{max(others, 1):,} stored cases are not used: the scenario, an input file or the "
                "code has changed, or they are no longer asked for."
            )
        missing = (case for case in cases() if self.read(case) is None)
        observer.progress("cases", 0, total - stored)
        with closing(pool.run(job, missing)) as finished:
            for done, (case, record) in enumerate(finished, 1):
                self._keep(case, record)
                observer.progress("cases", done, total - stored)

    def searches(
        self, work: Work, study: Study, cases: list[Case], pool: Pool, observer: Observer
    ) -> list[Record]:
        """Finish the cases, and give every record. Leaving one out would overstate a confidence."""
        job = Job(work, study.scenario, study.files, list(users_policies(study)))
        self.finish(job, lambda: cases, pool, observer)
        records = []
        for case in cases:
            if (record := self.read(case)) is None:
                values = ", ".join(f"{key} {value}" for key, value in case.values.items())
                raise RunError(
                    f"{len(self.causes)} searches failed, first for policy '{case.policy}' and "
                    f"{values}: {self.causes.get(case.key)} The others are stored, so running "
                    "again repeats only these."
                )
            records.append(record)
        return records

    def _keep(self, case: Case, record: Record) -> None:
        if "cause" in record:
            self.causes[case.key] = record["cause"]
            return
        path = self._folder / f"{case.key}.json"
        path.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(path, json.dumps(record))


def seed_list(seeds: Any, first: int, most: int) -> range | list[int]:
    """The seeds to run, from a list of them or from their count, which starts at `first`."""
    if type(seeds) is int and 1 <= seeds <= most:
        return range(first, first + seeds)
    whole = isinstance(seeds, list) and all(type(seed) is int and seed >= 0 for seed in seeds)
    if whole and 0 < len(set(seeds)) == len(seeds):
        return seeds
    raise InputError(
        f"must be a count from 1 to {most:,}, or a list of different seeds, not {seeds!r:.60}."
    )
