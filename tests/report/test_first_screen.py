"""What a run's report leads with."""

import pytest
from support import run, small, unwarned

from tcl_cosim.report.run_page import run_page

pytestmark = pytest.mark.slow
PROGRAMMES = {
    "policy": [
        {"kind": "none"},
        {"kind": "cycling", "name": "gentle", "start": "00:00", "hours": 24, "duty": 0.9},
        {"kind": "cycling", "name": "hard", "start": "00:00", "hours": 24, "duty": 0.1},
    ],
    "control": {},
    "ensemble.homes.units": 900,
}


def page_of(values):
    with unwarned():
        results = run(small(PROGRAMMES | values))
    return results.summary.set_index("policy"), run_page(results)


def test_it_opens_on_the_policy_that_clears_the_limit_or_else_on_the_worst():
    summary, page = page_of({"grid.voltage_limits": [0.5, 1.5]})
    loading = summary.line_loading_max_pct
    assert page.chosen == loading.drop("none").idxmax() == "gentle"
    _, page = page_of(
        {"grid.voltage_limits": [0.5, 1.5], "grid.loading_limit_pct": loading.hard + 0.5}
    )
    assert page.chosen == "hard"
    assert page.findings[1].startswith(
        f"The loading peaks at {loading['none']:.1f}% with no control"
    )
    assert any("so near under 'hard'" in text for text in page.warnings)


@pytest.mark.parametrize(
    ("values", "title", "limit"),
    [
        ({"grid.voltage_limits": [1.02, 1.5]}, "Lowest voltage", 1.02),
        ({"grid.voltage_limits": [0.5, 1.01]}, "Highest voltage", 1.01),
        ({"grid.import_limit_mw": 1}, "Import of the feeder", 1),
        ({"grid.watch": ["Line 1-2"]}, "Loading of line 0 (Line 1-2)", 100),
    ],
)
def test_the_first_plot_is_of_the_limit_that_decides(values, title, limit):
    _, page = page_of(values)
    figure = page.sections[0].figures[0]
    assert (figure.title, figure.layout["shapes"][0]["y0"]) == (title, limit)
    assert page.sections[0].figures[-1].title == "Import of the feeder"
    assert len(page.sections[0].tables[0].headers) <= 7


def test_the_studys_warnings_stand_at_the_top():
    _, page = page_of({"control": {"event_days": ["2031-01-01"]}})
    assert sum("event_days are outside the run" in text for text in page.warnings) == 1


def test_what_fails_outside_the_watched_elements_is_at_the_top_and_in_no_fold():
    with unwarned():
        values = {"grid.watch": ["Line 12-13"], "ensemble.homes.units": 2500}
        results = run(small(PROGRAMMES | values))
    page, passed = run_page(results), results.violations
    assert "stays within its rating under every policy" in page.findings[0]
    (alarm,) = page.alarms
    overloads, dips = (passed[passed.violation == kind] for kind in ("overload", "undervoltage"))
    assert f"reaches {overloads.worst.max():.1f}% loading" in alarm
    assert f"falls to {dips.worst.min():.4f} pu" in alarm
    assert f"for {dips.hours[dips.worst.idxmin()]:g} hours" in alarm
    table = page.sections[0].tables[0]
    marks = {row[0].text: row[table.headers.index("Worst\nelsewhere")].marked for row in table.rows}
    assert marks == {name: name in set(passed.policy) for name in results.summary.policy}
    assert "Limits that were passed" in [part.title for part in page.sections if not part.folded]


def test_the_value_that_passes_the_limit_is_starred():
    summary, page = page_of({"grid.voltage_limits": [0.5, 1.5], "grid.loading_limit_pct": 65})
    table = page.sections[0].tables[0]
    stars = [row[table.headers.index("Peak\nloading\n%")].marked for row in table.rows]
    assert stars == (~summary.within_limits).tolist()
    assert len(set(stars)) == 2
