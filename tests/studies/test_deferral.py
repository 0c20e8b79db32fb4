"""The least enrolment for each year of growth, held to plain runs of the whole season."""

import os
import shutil
from contextlib import closing
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from dss_feeders import town
from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st
from scipy.special import ndtr
from scipy.stats import binomtest
from support import cli, homes, run, small, unwarned, warned

import tcl_cosim
from tcl_cosim import InputError
from tcl_cosim.inputs.scenario.keys import DeferralKeys
from tcl_cosim.report.findings.deferral import deferral_findings
from tcl_cosim.simulation.feeder_views.solved_feeder import StressedFeeder
from tcl_cosim.simulation.prepare import prepare
from tcl_cosim.simulation.running_feeder import RunningFeeder
from tcl_cosim.studies.cases import Case
from tcl_cosim.studies.deferral import enrolment_search
from tcl_cosim.studies.deferral.economics import best_deferral
from tcl_cosim.studies.deferral.linearised import slopes_of
from tcl_cosim.studies.deferral.need import need_by_weather
from tcl_cosim.studies.deferral.spells import Spells
from tcl_cosim.studies.deferral.trial import Trials
from tcl_cosim.studies.deferral.work import Deferral
from tcl_cosim.studies.search import confidence_of, failures_allowed, least_within, margin_for_luck
from tcl_cosim.studies.workers import _Processes

pytestmark = pytest.mark.usefixtures("cases_run_here")
PEAKS_C = [28, 29, 38, 28, 27, 37]
CYCLING = {"kind": "cycling", "start": "12:00", "hours": 8, "duty": 0.3}
OBEY = {"offline_share": 0, "override_rate": 0}
ONE_TRIAL = {"seeds": 1, "confidence": 0.5, "years": 0}
COSTS = {"upgrade_cost": 1e6, "discount_pct": 10, "enrolment_cost": 100, "incentive": 40}


def weather(name, peaks_c, year=2024):
    times = pd.date_range(f"{year}-07-15", periods=24 * len(peaks_c), freq="h")
    t_amb_c = np.repeat(peaks_c, 24) + 6 * np.cos((times.hour - 15) * np.pi / 12) - 6
    pd.DataFrame({"time": times, "temperature_c": t_amb_c}).to_csv(name, index=False)
    return name


def season(values=None, **deferral):
    keys = {"time": {"start": "2024-07-15", "hours": 24 * len(PEAKS_C), "step_minutes": 60}}
    keys |= {"weather": {"file": weather("own.csv", PEAKS_C)}, "policy": [CYCLING]}
    keys |= {"grid.watch": "line:0", "grid.loading_limit_pct": {"line:0": 44.8}}
    keys |= {"control": {"event_above_pct": 43.5, "stagger_minutes": 60, "lookahead_hours": 3}}
    keys |= homes(decision_minutes=15, house="detached", units=300, enrolled_share=0.5)
    keys |= homes(rated_kw=3.5, **OBEY)
    keys["sun"] = {"value": 200}
    keys["deferral"] = ONE_TRIAL | {"growth_pct": 5} | deferral
    return small(keys | (values or {}))


def deferral(scenario, *args):
    with unwarned():
        return tcl_cosim.deferral(scenario, *args)


@given(st.integers(1, 100), st.integers(5, 200), st.floats(0.5, 2))
def test_the_search_finds_the_first_of_a_range_that_passes(first, width, power):
    def stress(n):
        return max((first - 0.5) ** power - n**power, n**power - (first + width - 0.5) ** power)

    assert least_within(stress, 0, 100, 10) == first
    assert least_within(lambda n: 1 + stress(n) ** 2, 0, 100, 10) is None


@pytest.mark.parametrize(("confidence", "seeds"), [(0.95, 20), (0.9, 9), (0.8, 30)])
def test_with_the_margin_nine_sets_of_seeds_in_ten_give_the_confidence(confidence, seeds):
    allowed = failures_allowed(confidence, seeds, "")
    deciding = np.sort(np.random.default_rng(0).standard_normal((20_000, seeds)))[:, -1 - allowed]
    assert ndtr(deciding).mean() >= confidence - 0.002
    covered = ndtr(deciding + margin_for_luck(confidence, seeds, allowed))
    assert (covered >= confidence).mean() == pytest.approx(0.9, abs=0.01)


def test_the_confidence_has_the_exact_interval_of_its_trials():
    assert confidence_of(0.9, 9) == pytest.approx((0.9, *binomtest(9, 9).proportion_ci()))
    assert confidence_of(0.8, 30) == pytest.approx((25 / 31, *binomtest(25, 30).proportion_ci()))


def substation(name, kva, load_kw, count=1):
    """So many transformers, each with one load."""
    net = pp.create_empty_network()
    pp.create_ext_grid(net, supply := pp.create_bus(net, 69))
    for k in range(count):
        bus = pp.create_bus(net, 12.47)
        pp.create_transformer_from_parameters(
            net, supply, bus, kva / 1000, 69, 12.47, 0.8, 5, 0, 0, name=f"sub{k}"
        )
        pp.create_load(net, bus, load_kw / 1000, load_kw / 5000)
    pp.to_json(net, name)
    return {"source": name, "watch": ["sub*"]}


def study(grid, peaks_c, units, policy, values=None):
    ensemble = {"name": "homes", "house": "detached", "units": units, "rated_kw": 3.5} | OBEY
    ensemble |= {"warmup_hours": 2, "decision_minutes": 30, "samples": 2}
    tables = {"time": {"start": "2024-07-15", "step_minutes": 60}, "sun": 0, "price": 50}
    tables |= {"weather": {"file": weather("own.csv", peaks_c)}, "grid": grid}
    tables |= {"ensemble": [ensemble], "policy": [policy], "deferral": ONE_TRIAL}
    hours = {"time.hours": 24 * len(peaks_c), "control.lookahead_hours": 0}
    return tcl_cosim.Scenario.from_dict(tables).replace(hours | (values or {}))


def metered(peaks_c, values=None):
    """A substation whose meter peaks with the weather, at 101% on a day of 38 °C."""
    t_amb_c = pd.read_csv(weather("own.csv", peaks_c), index_col="time").temperature_c
    (0.29 + 0.0185 * (t_amb_c - 22).clip(0)).rename("load (MW)").to_csv("meter.csv")
    grid = substation("net.json", 600, 500) | {"load_profile": {"file": "meter.csv"}}
    keys = homes(already_in_load=True, decision_minutes=15) | {"control.stagger_minutes": 60}
    return study(grid, peaks_c, 100, CYCLING | {"start": "peak", "hours": 6}, keys | (values or {}))


def without_hours(scenario, *more):
    tables = scenario.model_dump(exclude_unset=True)
    for key in ("hours", *more):
        del tables["time"][key]
    return tcl_cosim.Scenario.from_dict(tables)


def own_check(scenario):
    return deferral(scenario).checks.set_index("enrolment").loc["own"]


@pytest.mark.slow
def test_a_metered_load_gets_a_margin_though_its_trials_are_alike_with_no_control(monkeypatch):
    scenario, shares = metered([37.7], {"deferral.seeds": 2, "deferral.confidence": 0.6}), []
    for deviations in (0, 100):
        monkeypatch.setattr(enrolment_search, "margin_for_luck", lambda *_, z=deviations: z)
        shares.append(deferral(scenario).summary.enrolled_share[0])
    assert 0 < shares[0] < shares[1] <= 1.25 * shares[0] + 0.02


class Budget(tcl_cosim.Controller):
    """May act on two days of the season."""

    kind = "budget"

    def act(self, seen):
        self.days = getattr(self, "days", set())
        if len(self.days) < 2:
            self.days.add(seen.time.date())
        return tcl_cosim.Command(force_off=seen.time.date() in self.days and seen.time.hour >= 12)


def test_a_controller_keeps_its_state_from_one_event_to_the_next():
    tcl_cosim.register_policy(Budget)
    grid = substation("net.json", 250, 230) | {"load_profile": {"daily": [0.3] * 3 + [1, 1, 0.3]}}
    keys = {"control.event_above_c": 35, "grid.loading_limit_pct": 102}
    scenario = study(grid, [37, 25, 25, 37, 25, 25, 38], 20, {"kind": "budget"}, keys)
    plain, results = run(scenario), deferral(scenario)
    assert plain.violations.query("watched").first_time.dt.day.tolist() == [21]
    own = results.checks.set_index("enrolment").loc["own"]
    assert own.worst == pytest.approx(plain.summary.watched_loading_max_pct[0], rel=1e-6)
    assert results.summary.enrolled_share.isna().all()


def test_an_event_is_timed_to_the_peak_as_in_a_run():
    grid = substation("net.json", 25, 8, 6) | {"load_profile": {"daily": [0.5, 0.6, 0.8, 1]}}
    keys = {"control.event_above_c": 35, "grid.loading_limit_pct": 40} | homes(enrolled_share=0.3)
    scenario = study(grid, [27, 37, 27, 37], 24, {"kind": "cycling", "start": "peak"}, keys)
    plain = run(scenario).summary.watched_loading_max_pct[0]
    assert own_check(scenario).worst == pytest.approx(plain, rel=1e-6)


def test_a_capacitor_on_a_night_timer_is_on_in_the_morning():
    shape = [0.5] * 6 + [0.8, 1.0, 0.8] + [0.5] * 15
    Path("timer.dss").write_text(f"""New Circuit.c basekv=12.47 bus1=src mvasc3=200 mvasc1=200
        New Line.main src a r1=0.3 x1=0.6 r0=0.7 x0=1.8 length=5 normamps=300
        New LoadShape.d npts=24 interval=1 mult={shape}
        New Load.l bus1=a kv=12.47 kw=2500 pf=0.9 daily=d vminpu=0.8
        New Capacitor.bank bus1=a kv=12.47 kvar=900
        New CapControl.bank element=Line.main capacitor=bank type=time on=18 off=9
        Set VoltageBases=[12.47]
        CalcVoltageBases""")
    scenario = study(
        {"source": "timer.dss"},
        [30, 30],
        10,
        CYCLING,
        homes(buses=["a"], phase="three", power_factor=0.9),
    )
    assert deferral(scenario).checks.holds.all()
    strict = scenario.replace({"grid.voltage_limits": [0.97, 1.1]})
    results, plain = deferral(strict), run(strict, policies=["none"])
    assert results.checks.worst[0] == pytest.approx(plain.summary.vm_min_pu[0], abs=1e-5)
    # Shedding the need from the feeder's one load just mends the voltage.
    shed = results.need.excess_mw[0] / 2.5
    mended = run(strict.replace({"grid.load_scale": 1 - shed}), policies=["none"])
    assert mended.summary.vm_min_pu[0] == pytest.approx(0.97, abs=0.001)


def test_the_season_is_all_that_the_files_cover():
    scenario = metered([30, 31, 38])
    results = deferral(without_hours(scenario, "start"))
    assert results.checks.worst_time[0].day == 17
    assert results.metadata["scenario"]["time"]["hours"] == 72
    assert "season 15 to 17 July 2024, tried in the weather of own" in deferral_findings(results)[0]
    assert results.need.set_index("weather").hours.isna().tolist() == [False, True]
    assert not warned(results, "peaks outside")
    later = Deferral(without_hours(scenario.replace({"time.start": "2024-07-16"})))
    assert later.study.steps == 48
    short = Deferral(scenario.replace({"time.hours": 24}))
    assert any("peaks outside this season: at 2024-07-17 15:00" in w for w in short.warnings)


def test_nobody_is_taken_to_obey_and_no_override_is_no_finding():
    scenario = metered([38])
    tables = scenario.model_dump(exclude_unset=True)
    del tables["ensemble"][0]["override_rate"]
    with pytest.raises(InputError, match="ensemble 'homes': give override_rate"):
        deferral(tcl_cosim.Scenario.from_dict(tables))
    all_obey = deferral(scenario, "out")
    assert all_obey.summary.overrides_pct.isna().all()
    assert ">not modelled<" in Path("out/report.html").read_text(encoding="utf-8")
    assert "overrides are not modelled" in deferral_findings(all_obey)[-1]
    some = deferral(scenario.replace(homes(offline_share=0.3, override_rate=0.3)))
    assert some.summary.enrolled_homes[0] > all_obey.summary.enrolled_homes[0] > 0


def test_the_need_is_what_a_run_has_past_the_limit_as_the_load_grows():
    keys = {"deferral.growth_pct": [10, -5], "deferral.years": None, "policy": [{"kind": "none"}]}
    scenario = metered([33, 38], keys)
    imports = deferral(scenario.replace({"grid.watch": [], "grid.import_limit_mw": 0.55}))
    need, loading = (r.need.query("weather == '1-in-2'") for r in (imports, deferral(scenario)))
    assert need.year.tolist() == [0, 1, 2]
    series = run(scenario.replace({"grid.load_scale": 1.1 * 0.95})).timeseries
    past_mw = (series.import_mw - 0.55).clip(0)
    expected = past_mw.max(), past_mw.sum(), (past_mw > 0).sum()
    assert need.iloc[2, 2:].tolist() == pytest.approx(expected, rel=1e-3)
    at_rating_mw = np.interp(
        100, *series[["watched_loading_pct", "import_mw"]].T.apply(sorted, axis=1)
    )
    assert loading.excess_mw.iloc[2] == pytest.approx(
        series.import_mw.max() - at_rating_mw, rel=0.06
    )
    assert imports.economics.empty
    assert "incentive" not in " ".join(deferral_findings(imports))


def test_usual_and_extreme_weather_are_the_median_year_and_one_in_ten():
    need = need_by_weather(
        [[year + seed] for year in range(20) for seed in (0, 1)], np.arange(40) // 2
    )
    assert need == {"1-in-2": [10], "1-in-10": [18.5]}


def test_the_present_values_are_those_of_a_calculation_by_hand():
    keys, homes_by_year = DeferralKeys(**COSTS), np.array([0, 0, 100, 80, 300, 2000, np.nan, 5])
    benefit = 1e6 * (1.1**-2 - 1.1**-5)
    enrolling = 100 * (100 / 1.1**2 + 200 / 1.1**4)
    home_years = 100 / 1.1**2 + 80 / 1.1**3 + 300 / 1.1**4
    cost = enrolling + 40 * home_years
    assert best_deferral(keys, homes_by_year, 2) == pytest.approx(
        {"years_deferred": 3, "benefit": benefit, "cost": cost, "enrolled_homes": 300}
        | {"benefit_cost_ratio": benefit / cost}
        | {"break_even_incentive": (benefit - enrolling) / home_years}
    )
    dear = best_deferral(DeferralKeys(**COSTS | {"incentive": 5000}), homes_by_year[:3], 2)
    assert (dear["years_deferred"], dear["cost"]) == (0, 0)
    assert dear["break_even_incentive"] == pytest.approx(1e6 * (1 - 1 / 1.1) / 100 - 100)
    assert best_deferral(keys, homes_by_year, 6)["years_deferred"] == 0
    assert best_deferral(keys, np.zeros(3), np.nan)["years_deferred"] == 0


def test_the_first_sentence_decides_and_other_costs_need_no_new_run(capsys):
    keys = {"deferral": ONE_TRIAL | COSTS | {"years": 2, "growth_pct": 1}, "grid.load_scale": 0.98}
    results = deferral(scenario := metered([38], keys), "out")
    none, first, second = results.summary.enrolled_homes
    assert none == 0 < first < second
    cost = (140 * first) / 1.1 + (100 * (second - first) + 40 * second) / 1.1**2
    row = results.economics.iloc[0]
    assert [row.benefit, row.cost] == pytest.approx([1e6 * (1.1**-1 - 1.1**-3), cost])
    deadline, money, *_ = deferral_findings(results)
    assert deadline.startswith(f"Enrol {first} homes ({first}%) in 'cycling' by year 1")
    assert money.startswith("It pays: putting off the upgrade by 2 years at least, to year 3")
    with unwarned():
        dear = tcl_cosim.deferral(
            scenario.replace({"deferral.incentive": 1e5}), "out", progress=True
        )
    assert "Resuming: 3 of 3 cases" in capsys.readouterr().err
    assert deferral_findings(dear)[0].startswith("Upgrade by year 1")


def test_metered_units_that_grow_at_their_own_rate_do_not_also_grow_with_the_meter():
    keys = {"deferral.years": 1, "deferral.growth_pct": 10, "policy": [{"kind": "none"}]}
    both = metered([38], keys | {"deferral.units_growth_pct": 10} | homes(decision_minutes=5))
    worst = [deferral(s).checks.worst.max() for s in (both, metered([38], keys))]
    assert worst[0] == pytest.approx(worst[1], rel=0.01)


def test_each_weather_year_has_its_own_sun():
    def with_sun(name, w_m2):
        table = pd.read_csv(weather(name, PEAKS_C))
        noon = table.time.str[11:13].astype(int).between(9, 15)
        table.assign(**{"GHI (W/m²)": w_m2 * noon}).to_csv(name, index=False)
        return name

    sun = {"sun": {"file": with_sun("sun.csv", 100), "column": "GHI"}}
    (trial,) = Trials(prepare(season(sun, weather=[with_sun("hot.csv", 700)]))).of(0)
    assert trial.study.sampled("sun").max() == pytest.approx(700)
    with pytest.raises(InputError, match=r"weather\[1\]: it has no irradiance"):
        deferral(season(sun, weather=[weather("dark.csv", PEAKS_C)]))


STUDIES = {
    "a programme": {},
    "timed, with pre-cooling": {
        "policy": [{"kind": "setback", "start": "peak", "precool_hours": 2}]
    },
    "every day": {"control": {}},
    "planned": {"policy": [{"kind": "robust"}]},
    "forecast errors": {"weather.error_sd": 2} | homes(override_rate=0.3, offline_share=0.1),
    "metered, by phase": homes(already_in_load=True)
    | {"grid.phases": 3, "grid.load_profile": {"daily": [1, 1, 1.2, 1]}}
    | {"control": {"event_above_c": 36}}
    | {"policy": [{"kind": "priority", "grid_aware": True}]},
    "heating, by voltage": homes(house="detached-heat-pump")
    | {
        "weather": {"daily": [-12, 5]},
        "grid.watch": "bus:*",
        "control": {"event_days": ["2024-07-17"]},
    }
    | {"grid.voltage_limits": [0.99, 1.1]},
}


def assert_as_a_run(scenario, share):
    """The verdict is a run's, and so is the worst value when it is confirmed."""
    study = prepare(scenario)
    (trial,) = Trials(study).of(0)
    whole = run(scenario.replace(homes(enrolled_share=share)))
    quick, confirmed = (Spells(trial, study.policies[0]) for _ in range(2))
    assert quick.event_days.sum() == whole.summary.events[0]
    assert (quick.verdict(share).stress <= 0) == whole.summary.within_limits[0]
    found = trial.describe(worst := confirmed.verdict(share, len(quick.event_days) - 1))
    if abs(worst.stress) < 0.02 or worst.stress > 0:  # further within, no flow need be solved
        limit = whole.extremes.merge(pd.DataFrame([found])[["violation", "name", "phase"]])
        assert found["worst"] == pytest.approx(
            limit.worst.item(), rel=2e-3 if worst.stress > 0 else 1e-5
        )
    return whole


@pytest.mark.slow
@pytest.mark.parametrize("name", STUDIES)
def test_each_kind_of_study_gives_what_a_run_does(name):
    assert assert_as_a_run(season(STUDIES[name]), 0.3).summary.events[0] > 0


@pytest.mark.slow
def test_on_opendss_with_a_regulator_too():
    keys = {"grid": {"source": town(), "watch": "line:main"}, "control": {"event_above_c": 36}}
    assert_as_a_run(
        season(keys | {"grid.loading_limit_pct": 50} | homes(already_in_load=True)), 0.5
    )


@pytest.mark.slow
@settings(max_examples=3, deadline=None, derandomize=True, suppress_health_check=list(HealthCheck))
@given(
    st.integers(0, 99),
    st.lists(st.sampled_from([27, 36, 37]), min_size=5, max_size=5),
    st.sampled_from(["cycling", "setback", "priority"]),
    st.sampled_from([1, 4]),
    st.sampled_from([0.1, 0.4, 1.0]),
)
@example(1, [36, 27, 27, 27, 37], "cycling", 1, 0.4)
def test_a_limit_just_over_a_runs_peak_holds_and_one_just_under_does_not(
    seed, peaks_c, kind, transformers, share
):
    grid = substation("net.json", 3000 / transformers, 2000 / transformers, transformers)
    policy = {"kind": kind} | ({"peak_mw": 2.4} if kind == "priority" else {"start": "peak"})
    keys = {"seed": seed, "control.event_above_c": 35, "weather.error_sd": seed % 2}
    keys |= homes(enrolled_share=share, offline_share=0.1, override_rate=0.2)
    scenario = study(grid, peaks_c, 200, policy, keys | {"grid.phases": 1})
    peak_pct = run(scenario).summary.watched_loading_max_pct[0]
    for room_pct in (0.002, -0.002):
        limited = prepare(scenario.replace({"grid.loading_limit_pct": peak_pct + room_pct}))
        verdict = Spells(*Trials(limited).of(0), limited.policies[0]).verdict(share)
        assert 100 * verdict.stress == pytest.approx(-room_pct, abs=5e-4)


@pytest.mark.parametrize(
    "policy", [CYCLING, {"kind": "priority", "grid_aware": True}], ids=["programme", "guard"]
)
def test_replaying_the_homes_not_enrolled_changes_no_power(policy):
    keys = {"policy": [policy], "control.event_above_c": 35, "control.stagger_minutes": 60}
    keys |= homes(enrolled_share=0.3, decision_minutes=20, min_off_minutes=40)
    scenario = study(substation("net.json", 2250, 2000), [37, 25, 37], 200, policy, keys)
    (trial,) = Trials(prepared := prepare(scenario)).of(0)
    simulated, replayed = (prepared.fleets(prepared.policies[0]).start() for _ in range(2))
    replayed.recording = Mock(wraps=trial.season, replayed=trial.season.replayed)
    for (expected,), (found,) in zip(simulated.run(72), replayed.run(72), strict=True):
        np.testing.assert_allclose(found["bus_p_mw"], expected["bus_p_mw"], rtol=1e-12)
    assert replayed.recording.house_p_mw.call_count >= 18


def test_the_outlets_effects_are_found_once_for_all_spells(monkeypatch):
    monkeypatch.setattr("tcl_cosim.studies.deferral.trial._MANY_OUTLETS", 0)
    grid, policy = substation("net.json", 2250, 2000), {"kind": "priority", "grid_aware": True}
    prepared = prepare(study(grid, [37], 200, policy))
    spells = Spells(*Trials(prepared).of(0), prepared.policies[0])
    spells.suspect()
    assert spells.guess(0).stress > spells.guess(0.1).stress
    (first,) = spells.effects.by_outlet.values()
    assert spells.guess(0.1).stress > spells.guess(0.2).stress
    assert spells.effects.by_outlet[0, 0] is first


@pytest.mark.slow
def test_a_guard_on_the_linear_feeder_needs_few_flows_and_gives_the_verdicts_of_a_run(monkeypatch):
    monkeypatch.setattr("tcl_cosim.studies.deferral.trial._MANY_OUTLETS", 0)
    policy, keys = {"kind": "priority", "grid_aware": True}, homes(decision_minutes=10)
    grid = substation("net.json", 1130, 1000, 2) | {"load_profile": {"daily": [0.7, 0.7, 1, 0.9]}}
    scenario = study(grid, [37, 25, 37], 200, policy, keys | {"control.event_above_c": 35})
    shares = 0.05, 0.7, 1.0
    held = [run(scenario.replace(homes(enrolled_share=s))).summary.within_limits[0] for s in shares]
    (trial,) = Trials(prepared := prepare(scenario)).of(0)
    in_turn = Spells(trial, prepared.policies[0])
    assert [in_turn.verdict(share).stress <= 0 for share in shares] == held == [False, True, True]

    spells = Spells(trial, prepared.policies[0])
    spells.suspect()
    spells.guess(0.8)  # finds the outlets' effects
    flows, solve = [], type(trial.engine).solve
    monkeypatch.setattr(
        type(trial.engine), "solve", lambda *a, **k: flows.append(1) or solve(*a, **k)
    )
    rough, in_spell = spells.guess(0.9), len(flows)
    plain = spells.loading_pct(0.9, plain=True)
    assert 100 + 100 * rough.stress == pytest.approx(max(plain), abs=0.3)
    assert 0 < in_spell < (len(flows) - in_spell) / 3


@pytest.mark.parametrize("watch", ["sub", "line:2"])
def test_the_linear_feeder_has_each_terminals_slope_or_their_mean_where_all_are_alike(watch):
    net = pp.from_json(substation("net.json", 2500, 100)["source"])
    for k in range(6):
        pp.create_line_from_parameters(net, k + 1, pp.create_bus(net, 12.47), 1, 0.3, 0.4, 0, 0.2)
        pp.create_load(net, k + 2, 0.3, 0.06)
    net.trafo["name"] = "sub"
    pp.to_json(net, "net.json")
    scenario = study({"source": "net.json", "watch": [watch]}, [37], 200, CYCLING)
    (trial,) = Trials(prepare(scenario)).of(0)
    feeder, (p_mw,) = RunningFeeder(trial.study), trial.season.at(15)
    (found,) = slopes_of(feeder, 15, [p_mw], trial.terminals_in_use)
    flows = [feeder.solve(15, [p_mw + 1e-3 * more]) for more in np.eye(len(p_mw) + 1, len(p_mw))]
    *more, usual = (trial.study.limits.of(flow).max() for flow in flows)
    expected = (np.array(more) - usual) / 1e-3
    np.testing.assert_allclose(found, expected, atol=0.03 * expected.max())
    assert (np.ptp(found) == 0) == (watch == "sub")


def jumping_load(unit_kw):
    """Under 0.95 pu this load draws more, so near there it stays on the side that it came from."""
    shape = [0.3] * 10 + np.linspace(1.15, 0.89, 14).round(3).tolist()
    Path("jump.dss").write_text(f"""New Circuit.c basekv=12.47 bus1=src mvasc3=1e5 mvasc1=1e5
        New Line.main src a r1=0.3 x1=0.6 r0=0.7 x0=1.8 length=5 normamps=300
        New LoadShape.d npts=24 interval=1 mult={shape}
        New Load.l bus1=a kv=12.47 kw=2500 pf=0.9 daily=d model=4 cvrwatts=0.8 cvrvars=3
        Set VoltageBases=[12.47]
        CalcVoltageBases""")
    grid = {"source": "jump.dss", "watch": "line:main"}
    keys = homes(buses=["a"], phase="three", rated_kw=unit_kw)
    return study(grid, [30], 3, {"kind": "none"}, keys)


def test_a_load_that_jumps_does_not_count_as_a_units_effect():
    network, effects = prepare(jumping_load(100)), []
    view, idle_mw = StressedFeeder(network, False), [np.zeros(network.outlets[0][1])]
    for step in range(10, 24):
        view.stress(span_s := (3600 * step, 3600 * step + 60), idle_mw)
        effects.append(view.effects(span_s, idle_mw).by_outlet.max())
    assert max(effects) < 1.2 * min(effects)


def test_a_flow_with_two_answers_gets_the_one_of_a_run():
    scenario = jumping_load(0.1)
    expected = run(scenario).timeseries.watched_loading_pct.to_numpy()
    (trial,) = Trials(prepare(scenario)).of(0)
    feeder, alone = RunningFeeder(trial.study, trial.engine), []
    for step in range(24):
        for solved in (0, step):
            flow = feeder.solve(solved, trial.season.at(solved))
        alone.append(trial.study.limits.watched_loading_pct(flow))
    step = int(np.flatnonzero(np.abs(alone - expected) > 0.5)[0])
    flows = trial.flows
    assert step not in flows.stress
    for solved in (0, step):
        flows.solve(np.arange(24) == solved)
    assert flows.loading_pct[step] == pytest.approx(expected[step], rel=1e-5)


@pytest.mark.slow
def test_a_worker_keeps_to_its_batch_until_none_is_left():
    cases = [Case(f"{batch}{k}", {}, batch=batch) for batch in "ab" for k in range(3)]
    with closing(_Processes(2)) as pool:
        done = list(pool.run(lambda _: {"worker": os.getpid()}, iter(cases)))
    worker = {case.key: record["worker"] for case, record in done}
    assert sorted(case.key for case, _ in done) == [case.key for case in cases]
    assert worker["a0"] != worker["b0"]
    order = [case.key for case, _ in done]
    for own, other in ("ab", "ba"):
        taken = [key[0] for key in order if worker[key] == worker[f"{own}0"]]
        assert other not in taken[:3]


@pytest.mark.slow
def test_the_share_holds_in_every_trial_and_one_point_less_does_not():
    hot = weather("hot.csv", [28, 39, 29, 28, 27, 28], 2019)
    keys = {
        "seeds": 2,
        "confidence": 0.6,
        "years": 4,
        "growth_pct": 0.5,
        "weather": ["own.csv", hot],
    }
    own = homes(enrolled_share=0.48)
    results = deferral(season({"policy": [{"kind": "none"}, CYCLING]} | own, **keys), "out")
    needed = results.summary.query("policy == 'cycling'").set_index("year").enrolled_share
    assert needed.index.tolist() == [0, 1, 2, 3, 4]
    assert 0 < needed[0] < needed[1] < 1
    assert np.isnan(needed[4])

    years = {"own.csv": "own.csv", hot: weather("same.csv", [28, 39, 29, 28, 27, 28])}
    deciding = results.checks.query("enrolment == 'none' and year == 1").iloc[0]
    pairs = [
        (deciding.seed, deciding.weather),
        (3 - deciding.seed, *years.keys() - {deciding.weather}),
    ]

    def whole(share, seed, file):
        keys = {"seed": int(seed), "weather.file": years[file], "grid.load_scale": 0.4 * 1.005}
        return run(season(keys | homes(enrolled_share=share))).summary.iloc[0]

    rows = pd.DataFrame([whole(needed[1], *pair) for pair in pairs])
    assert rows.within_limits.all()
    assert not all(whole(needed[1] - 0.01, *pair).within_limits for pair in pairs)
    price = results.summary.query("policy == 'cycling' and year == 1").iloc[0]
    assert price.events == rows.events.mean()
    assert price.discomfort_kh == pytest.approx(rows.discomfort_kh.mean(), rel=0.03)

    years = results.policies.set_index("policy").loc["cycling"]
    assert years.first_year_past_limit == 0
    assert years.last_year_as_enrolled == needed.index[needed <= 0.48].max()
    first, need, sentence, chance, _ = (s for s in deferral_findings(results) if "worse" not in s)
    assert f"enrol {round(300 * needed[0])} homes ({needed[0]:.0%}) in 'cycling' now" in first
    assert "2 weather years (own.csv and hot.csv)" in first
    assert "in the harshest of the 2 years" in need
    assert f"({needed.dropna().iloc[-1]:.0%}) in year {needed.dropna().index[-1]}" in sentence
    assert "is 66%, with a 95% interval of 15 to 100%" in chance
    day = results.worst_days.query("policy == 'cycling' and year == 1")
    assert day.uncontrolled_pct.max() == pytest.approx(deciding.worst)
    assert day.loading_pct.max() <= 44.8
    assert cli("report", shutil.copytree("out", "copy")).status == 0


def test_a_rebound_that_becomes_the_peak_is_told():
    early = {"kind": "setback", "start": "12:00", "hours": 7, "offset_c": 3}
    results = deferral(season({"policy": [early], "control.stagger_minutes": 0}))
    assert 0 < results.summary.enrolled_share[0] < 0.5
    assert np.isnan(results.policies.last_year_fully_enrolled[0])
    assert any("more enrolment can make things worse" in s for s in deferral_findings(results))
    assert "No other weather was tried" in deferral_findings(results)[-2]


def test_more_years_resume_from_the_stored_ones(capsys):
    deferral(season(one_day := {"time.hours": 24}), "out")
    with unwarned():
        tcl_cosim.deferral(season(one_day, years=1), "out", progress=True)
    assert "Resuming: 1 of 2 cases" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("values", "keys", "text"),
    [
        ({}, {"weather": [{"value": 30}, {"value": 35}]}, "only 1 of the 2 weather years"),
        ({}, {"confidence": 0.9}, "deferral.seeds: a confidence of 0.9 needs at least 9"),
        (
            {},
            {"seeds": 2, "weather": ["own.csv", "lost.csv"]},
            r"deferral.weather\[2\]: .*lost.csv",
        ),
        ({}, {"weather": ["short.csv"]}, r"deferral.weather\[1\]: short.csv"),
        ({}, {"weather": ["two.csv"]}, "covers the study's dates in 2018, 2019. List it once"),
        ({}, {"units_growth_pct": 1000, "years": 9}, "units_growth_pct: the fleet would end"),
        ({"weather.forecast": {"value": 30}}, {"weather": ["own.csv"]}, "Give error_sd instead"),
        (homes(enrolled_share=0), {}, "stays out"),
        ({}, {"growth_pct": [1, 2], "years": 3}, "growth_pct has rates up to year 2"),
        ({}, {"growth_pct": [1, 200]}, "growth_pct"),
        ({}, {"upgrade_cost": 1e6, "incentive": 5}, "also give discount_pct"),
    ],
)
def test_bad_input_is_found_before_any_run(values, keys, text, tmp_path):
    weather("short.csv", [30], 2019)
    weather("two.csv", [30] * 400, 2018)
    with pytest.raises(InputError, match=text):
        deferral(season(values, **keys), "out")
    assert not (tmp_path / "out").exists()
