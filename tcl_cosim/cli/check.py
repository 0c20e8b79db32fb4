"""`tcl-cosim check`: what a scenario was understood to mean."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..common.clock import DAY_S
from ..control.dispatch.controlled_fleets import start_uncontrolled
from ..control.interface import Strategy
from ..control.keys import EVENT_KEYS
from ..errors import counted, listing
from ..fleet.devices.house_keys import Houses
from ..fleet.devices.sizing import is_sized
from ..fleet.ensembles.setup import Setup
from ..grid.phases import OUTLETS
from ..inputs.scenario.keys import DeferralKeys
from ..inputs.scenario.scenario import Scenario
from ..results.wording import describe_element, describe_limits, describe_setpoints, describe_tank
from ..simulation.element_results import StoredElements
from ..simulation.prepare import prepare
from ..simulation.provenance import decided
from ..simulation.study import Study
from ..studies.deferral.work import Deferral
from ..studies.progress import TerminalObserver
from ..studies.sweep import Sweep
from .console import print_pairs, say

_MOST_DAYS = 7
_SAMPLE_UNITS = 300


def print_check(source: str) -> None:
    scenario = Scenario.load(source)
    deferral = Deferral(scenario) if scenario.deferral != DeferralKeys() else None
    study = deferral.study if deferral else prepare(scenario)
    cases = Sweep(scenario).cases if scenario.sweep else 0
    warnings = deferral.warnings if deferral else study.warnings
    clock, end_s = study.clock, study.steps * study.step_s
    zone = str(clock.zone or "none: times are taken as written")
    time = {
        "span": f"{clock.text(0)} to {clock.text(end_s)}",
        "steps": f"{study.steps:,} of {scenario.time.step_minutes:g} min",
        "zone": ", ".join(filter(None, [zone, study.zone_reason])),
    }
    print_pairs("Time", time.items())
    print_pairs("Grid", _grid(study).items())
    if defaults := decided(study):
        print_pairs("Decided", defaults.items())
    for name, understood in study.understood.items():
        print_pairs(f"Series {name}", understood.items())
    print_pairs("Ensembles", ((m.name, _ensemble(study, e)) for e, m in enumerate(study.members)))
    for member in study.members:
        print_pairs(f"Placement of {member.name}", member.placement.items())
    print_pairs("Houses", _houses(study))
    print_pairs("Policies", ((named.name, _policy(named)) for named in study.policies))
    TerminalObserver(quiet=True).warn(*warnings, *StoredElements(study).size_warnings())
    say(f"The scenario is valid.{f' Its sweep has {cases:,} cases.' if cases else ''}")


def _grid(study: Study) -> dict[str, str]:
    net, limits = study.feeder.net, study.limits
    transformers = len(net.trafo) + len(net.trafo3w)
    return {
        "source": study.scenario.grid.source,
        "size": f"{len(net.bus):,} buses, {len(net.line):,} lines, {transformers} transformers",
        "load": f"{study.background.nominal_mw['load']:.4g} MW nominal, times "
        f"{study.scenario.grid.load_scale:g} and any profile",
        "limits": describe_limits(limits.commonest(study.scenario.grid)),
        **_watched(study),
        "engine": study.engine().name,
        **({"assumed": "; ".join(study.engines.assumed)} if study.engines.assumed else {}),
    }


def _watched(study: Study) -> dict[str, str]:
    if study.grid.watch is None:
        return {}
    return {"watched": listing(map(describe_element, study.limits.watched_elements()))}


def _ensemble(study: Study, position: int) -> str:
    member = study.members[position]
    counts = np.bincount(member.site.bus_of_unit, minlength=len(member.site.buses))
    buses = study.feeder.net.bus.index[member.site.buses]
    used = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
    vn_kv = study.feeder.net.bus.vn_kv.to_numpy()[member.site.buses[member.site.bus_of_unit]]
    levels = zip(*np.unique(vn_kv.round(3), return_counts=True), strict=True)
    places = listing(f"{counts[k]:,} at bus {buses[k]}" for k in used)
    places += f". By voltage: {listing(f'{n:,} at {kv:g} kV' for kv, n in levels)}"
    if study.phases > 1:
        of_unit, _ = study.outlets[position]
        ways = zip(
            OUTLETS, np.bincount(of_unit % len(OUTLETS), minlength=len(OUTLETS)), strict=True
        )
        places += f". By phase: {listing(f'{n:,} on {way}' for way, n in ways if n)}"
    if member.enrolled < member.units:
        places += f". Enrolled: {member.enrolled:,}"
    if study.background.metered or member.keys.already_in_load:
        places += f". {'Already in' if member.keys.already_in_load else 'On top of'} the meter"
    return f"{member.units:,} units of {member.keys.rated_kw:g} kW, {member.keys.model}: {places}"


def _houses(study: Study) -> Iterator[tuple[str, str]]:
    """Each ensemble's device, with its daily energy, so that a wrong size is seen before a run."""
    days = int(np.clip(study.scenario.time.hours // 24, 1, _MOST_DAYS))
    for member, setup in zip(study.members, study.setups, strict=True):
        keys = member.keys
        parts = [
            *(_house(keys) if isinstance(keys, Houses) else describe_tank(keys.model_dump())),
            f"{_daily_kwh(setup, days):,.1f} kWh a day uncontrolled, over "
            f"{counted(days, 'day')} from the start",
        ]
        yield setup.name, "; ".join(parts)


def _house(houses: Houses) -> list[str]:
    sized = is_sized(houses)
    return [
        f"{houses.house}, {houses.mode}" + ", variable speed" * houses.variable,
        f"rated {houses.rated_kw:g} kW electric" + f" for {houses.design_c or 0:g} °C" * sized,
        *[f"{houses.backup_kw:g} kW of backup heat"] * bool(houses.backup_kw),
        *describe_setpoints(houses.model_dump()),
    ]


def _daily_kwh(setup: Setup, days: int) -> float:
    """What a mean house uses in a day with no control, from a sample of the units."""
    houses = setup.device.model_copy(update={"model": "thermal"})
    some = slice(None, None, -(-len(setup.bus_of_unit) // _SAMPLE_UNITS))
    units, by_home = setup.bus_of_unit[some], {k: v[some] for k, v in (setup.by_home or {}).items()}
    sample = replace(setup, device=houses, bus_of_unit=units, by_home=by_home, enrolled_share=1.0)
    p_mw = [readings["p_mw"] for (readings,) in start_uncontrolled([sample], DAY_S, days).run(days)]
    return 24_000 * float(np.mean(p_mw)) / len(units)


def _policy(strategy: Strategy) -> str:
    if not strategy.acts:
        return "uncontrolled"
    options, aware = strategy.settings(), ["grid-aware"] * strategy.grid_aware
    if minutes := strategy.control.stagger_minutes:
        options["stagger_minutes"] = f"{minutes:g}"
    events = strategy.control.model_dump(mode="json", include={*EVENT_KEYS}, exclude_none=True)
    options |= {key: listing(v, 3) if isinstance(v, list) else v for key, v in events.items()}
    return ", ".join([strategy.policy.kind, *aware, *(f"{k} = {v}" for k, v in options.items())])
