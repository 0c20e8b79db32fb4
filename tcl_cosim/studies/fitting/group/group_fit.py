"""Fits homes to a group's meter, and tests them in the ordinary simulation on days left out."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ....common.arrays import Array
from ....common.clock import Clock
from ....common.keys import checked, fold
from ....common.signals import Constant
from ....control.catalogue import baseline, make_policy, policy_class, strategy_of
from ....control.control_keys import split_control
from ....control.dispatch.controlled_fleets import ControlledFleets
from ....control.dispatch.event_days import call_events
from ....control.event_times import spans_s
from ....control.interface import Strategy
from ....control.keys import Control
from ....errors import InputError, located
from ....fleet.ensembles.setup import Setup
from ....inputs.scenario.event_files import with_events_read
from ....inputs.scenario.keys import HouseEnsemble, PolicyKeys
from ....inputs.series.step1_bytes import InputFiles
from ..entries import Entries
from ..records.file import HouseFile
from .cleaning import cleaned, mode_of, with_its_homes
from .estimation import Estimate, Misfit, Search, scatter_of
from .keys import GroupFitKeys
from .quick_model import QuickModel
from .record import HOUR_S, GroupRecord, read_group
from .regression import Regression
from .starting_homes import entries_of, searches
from .validation import Validation, left_out, warnings_on

_PROGRAMMES = "setback", "cycling"
_UNITS = 1000  # their mean load is within about 1% of any larger fleet's
_USUAL_BEFORE_H = 2.0
_FEW_RESPOND = 0.5
_MUCH_LESS = 0.7
_CLEARLY_WORSE = 2.0  # in cost: about a seventh as likely
_AGREES = 0.04  # of the load in a window of the events: nearer than this, one correction is enough


@dataclass(frozen=True)
class GroupFit:
    """Fitted homes' keys, with where they came from and their test on days left out."""

    entries: Entries
    sources: list[str]
    validation: Validation
    warnings: list[str]


def fit_group(files: Sequence[HouseFile], keys: GroupFitKeys) -> GroupFit:
    read = read_group(files, keys)
    with located("programme"):
        strategy = _programme(keys.programme, read.clock)
    events = strategy.event_times if isinstance(strategy.event_times, list) else []
    before_s = HOUR_S * (getattr(strategy.policy, "precool_hours", 0) or _USUAL_BEFORE_H)
    weather = read.weather, read.sun
    record = GroupRecord(read.clock, read.total_kw, *weather, spans_s(events, read.clock), before_s)
    with located(read.name):
        record, on_homes = with_its_homes(record, read, keys.home_count)
        record, on_readings = cleaned(record, mode := keys.mode or mode_of(record))
        if keys.programme and not len(record.metered_events):
            raise InputError(
                "it has no reading during any of the programme's event_times. Check their dates, "
                "or remove programme."
            )
    model = QuickModel(record, strategy.policy, keys.enrolled_share)
    unseen = left_out(record)
    search, estimate, on_house = _best(searches(model, mode, keys), record.known & ~unseen)
    estimate, validation = _tested(search, estimate, unseen, strategy)

    entries = entries_of(search, estimate, keys)
    columns = ", ".join(f"{key} from '{column}'" for key, column in read.columns.items())
    sources = [f"{read.name}: {record.known.sum() / 24:.1f} days, with {columns}."]
    on_files = [f"{read.name}: {text}" for text in read.warnings + on_homes + on_readings]
    warnings = on_files + on_house + warnings_on(validation)
    if events and keys.enrolled_share == 1 and entries["offline_share"][0] > _FEW_RESPOND:
        warnings.append(
            "Under half of the homes respond. If not all were enrolled, give their enrolled_share: "
            "otherwise a study that enrols only some would count that twice."
        )
    return GroupFit(entries, sources, validation, warnings)


def _best(candidates: list[Search], among: Array) -> tuple[Search, Estimate, list[str]]:
    """The kind of house that fits these hours best, and a warning if another is about as good."""
    record = candidates[0].model.record
    scatter_kw = scatter_of(record, Regression(record, among, robust=True).kw, among)
    found = [search.fit(Misfit(record, among, scatter_kw)) for search in candidates]
    if (least_kw := min(each.scatter_kw for each in found)) < _MUCH_LESS * scatter_kw:
        misfit = Misfit(record, among, least_kw)
        found = [search.fit(misfit, first) for search, first in zip(candidates, found, strict=True)]
    ranked = sorted(zip(candidates, found, strict=True), key=lambda pair: pair[1].cost)
    best, estimate = ranked[0]
    warnings = [
        f"The record hardly tells '{best.start.house}', which was taken, from "
        f"'{other.start.house}'. They differ in colder weather. Set house to the one that these "
        "homes have."
        for other, rival in ranked[1:]
        if rival.cost - estimate.cost < _CLEARLY_WORSE
    ]
    return best, estimate, warnings


def _tested(
    search: Search, estimate: Estimate, unseen: Array, strategy: Strategy
) -> tuple[Estimate, Validation]:
    """Test an estimate on the hours that it has not seen, and then fit it to all.

    Each run of the ordinary simulation shows what the quick model misses, for the next fit.
    """
    record = search.model.record
    misfit = Misfit(record, seen := record.known & ~unseen, estimate.scatter_kw)

    def simulated(found: Estimate) -> tuple[Array, Array]:
        """The units' load in the ordinary simulation, and its excess over the quick model's."""
        kw = simulated_kw(homes := search.homes(found.scores), search.model, strategy)
        return kw, kw - search.model.kw([homes])[0]

    units_kw, missed_kw = simulated(estimate)
    windows = (hours & seen for hours in record.windows.values())
    if any(abs(missed_kw[w].sum()) > _AGREES * record.kw[w].sum() for w in windows):
        estimate = search.fit(misfit, estimate, missed_kw)
        units_kw, missed_kw = simulated(estimate)
    validation = Validation(record, unseen, misfit.whole_kw(units_kw), Regression(record, seen))
    on_all = Misfit(record, record.known, estimate.scatter_kw)
    return search.fit(on_all, estimate, missed_kw), validation


def simulated_kw(homes: HouseEnsemble, model: QuickModel, strategy: Strategy) -> Array:
    """The mean unit's power in each hour of the record, as a study would simulate it."""
    record = model.record
    setup = Setup(
        name="homes",
        device=homes,
        obedience=homes,
        bus_of_unit=np.zeros(_UNITS, dtype=np.intp),
        buses=1,
        bus_names=[None],
        seed=1,
        clock=record.clock,
        signals={"weather": record.weather, "sun": record.sun, "price": Constant(0.0)},
        forecast_series={},
        stand_ins=frozenset(),
        cap_mw=None,
        target_mw=None,
        history=None,
        enrolled_share=model.enrolled_share,
        reported=False,
    )
    span = HOUR_S, len(record.kw)
    calendar = call_events(setup, strategy, *span)
    fleet = ControlledFleets([setup], strategy, *span, calendar=calendar).start()
    return np.array([readings["p_mw"] for (readings,) in fleet.run(span[1])]) * 1000 / _UNITS


def _programme(table: PolicyKeys | None, clock: Clock) -> Strategy:
    """The policy that ran during the record, with its events read."""
    if table is None:
        return baseline(Control())
    if fold(table.kind) not in _PROGRAMMES:
        raise InputError(f'kind must be "setback" or "cycling", not {table.kind!r:.40}.')
    control, options = split_control(table.model_extra or {}, policy_class(table.kind))
    policy = make_policy(table.kind, options)
    strategy = strategy_of(table.kind, policy, checked(Control, control, "its keys"))
    if strategy.event_times is None:
        raise InputError("it needs event_times: a file, frame or list of each start and end.")
    if strategy.target:
        raise InputError(f"give the strength that it ran with, and remove {strategy.target[0]}.")
    return with_events_read(strategy, InputFiles(Path.cwd()), clock)
