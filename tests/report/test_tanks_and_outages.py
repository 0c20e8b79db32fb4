"""A page words itself for its devices, and tells lost supply apart from the pickup after it."""

import re

import pytest
from streets import scenario_on, street
from support import run, small, unwarned

import tcl_cosim
from tcl_cosim.cli.summaries import print_run
from tcl_cosim.report.run_page import run_page
from tcl_cosim.report.sweep_page import sweep_page

pytestmark = pytest.mark.slow
TANKS = {"name": "tanks", "device": "water-heater", "units": 100}
HEATERS = {"name": "homes", "house": "detached-resistance", "rated_kw": 10, "phase": "three"}
OFF = {"kind": "cycling", "start": "00:00", "hours": 24, "duty": 0}


def section(page, title):
    return next(part for part in page.sections if part.title == title)


def column(table, header):
    return [row[table.headers.index(header)] for row in table.rows]


def test_a_page_of_tanks_has_cold_draws_and_no_word_of_houses():
    values = {"ensemble": [TANKS], "policy": [{"kind": "none"}, OFF], "time.hours": 12}
    with unwarned():
        results = run(scenario_on(street(), values | {"time.step_minutes": 15}), "out")
    comfort = section(run_page(results), "Comfort")
    shown = [float(cell.text) for cell in column(comfort.tables[0], "Cold\ndraws\n%")]
    assert shown == pytest.approx(results.summary.cold_draw_pct.tolist(), abs=0.005)
    assert shown[1] > shown[0]
    assert comfort.figures[0].title == "Mean tank temperature"
    text = (results.folder / "report.html").read_text("utf-8").partition("<script")[0]
    assert "100 water heaters, 190-litre tank" in text
    assert not re.findall("(?i)house|indoor|room|pre-cool|discomfort|outdoor temp", text)


def test_with_both_devices_each_has_its_own_measure_of_comfort():
    houses = {"name": "homes", "house": "one-node", "units": 50}
    values = {"ensemble": [houses, TANKS], "policy": [{"kind": "none"}, OFF], "control": {}}
    with unwarned():
        page = run_page(run(small().replace(values)))
    comfort, each = section(page, "Comfort"), section(page, "All metrics").tables[-1]
    assert comfort.figures[0].title == "Mean indoor temperature"
    assert {"Discomfort\nK·h", "Cold\ndraws\n%"} <= set(comfort.tables[0].headers)
    unknown = [[c.text == "–" for c in column(each, h)] for h in each.headers[-3:]]
    assert unknown == [[False, True] * 2, [False, True] * 2, [True, False] * 2]


def pickup(values=None):
    """16 heaters that all restart at once after an hour's outage, and so overload the cable."""
    tables = {
        "time": {"start": "2024-01-15T00:00:00", "hours": 6, "step_minutes": 15},
        "grid.outages": [{"element": "to B", "start": "2024-01-15T01:00:00", "hours": 1}],
        "grid.phases": 1,
        "grid.loading_limit_pct": 80,
        "weather": 5,
        "sun": 0,
        "ensemble": [HEATERS | {"buses": [3], "counts": [16]}],
        "policy": [{"kind": "none"}, {"kind": "staggered-restart", "restart_minutes": 180}],
    }
    return scenario_on(street(km=0.03, mva=0.63), tables | (values or {}))


def test_lost_supply_is_at_the_top_and_does_not_hide_which_policy_survives_the_pickup(capsys):
    with unwarned():
        results = run(pickup())
    page, summary = run_page(results), results.summary
    usual_pct, gentle_pct = summary.line_loading_max_pct
    assert not summary.within_limits.any()
    assert gentle_pct < 80 < usual_pct
    assert "supply is lost" in page.findings[0]
    assert "within its limits under 'staggered-restart', but not under 'none'" in page.findings[0]
    assert "16 of the ensembles' homes are without supply, for 16.0 home-hours" in page.alarms[0]
    assert f"after supply returns, the loading peaks at {usual_pct:.1f}%" in " ".join(page.findings)
    assert f"reaches {usual_pct:.1f}% loading" in page.findings[-1]
    table = page.sections[0].tables[0]
    assert [cell.marked for cell in column(table, "Hours of\noverload")] == [True, False]
    assert [cell.text for cell in column(table, "Home-hours\nwithout\nsupply")] == ["16.0"] * 2
    print_run(results)
    printed = capsys.readouterr().out
    assert "…" not in printed
    assert f"{usual_pct:.1f}*" in printed


@pytest.mark.usefixtures("cases_run_here")
def test_a_sweep_counts_the_pickups_overloads_apart_from_the_outage():
    with unwarned():
        page = sweep_page(tcl_cosim.sweep(pickup({"sweep": {"seeds": 2}}), "out", workers=1))
    assert page.findings[0].startswith("Supply is lost. Apart from that, every policy but 'none'")
    assert "in 4 of 4 runs, for 16.0 home-hours" in page.alarms[0]
