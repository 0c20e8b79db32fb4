"""The reports in headless Chromium."""

import contextlib
import shutil
from functools import partial
from pathlib import Path

import pandapower as pp
import pytest
from playwright.sync_api import Error, sync_playwright
from support import DATA, cli, run, small, stock_net, table, unwarned

import tcl_cosim

VISIBLE = "i => document.querySelectorAll('.plot')[i].data.filter(t => t.visible).map(t => t.name)"


@pytest.fixture(scope="module")
def opened():
    with sync_playwright() as playwright:
        installed = next(
            filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
        )
        try:
            browser = playwright.chromium.launch(executable_path=installed)
        except Error:
            pytest.skip("there is no Chromium: install it, or run `playwright install chromium`")
        yield partial(opened_in, browser)


@contextlib.contextmanager
def opened_in(browser, folder):
    errors, requests = [], []
    with browser.new_page() as page:
        page.on("pageerror", lambda error: errors.append(error))
        page.on("console", lambda message: message.type == "error" and errors.append(message.text))
        page.on("request", lambda request: requests.append(request.url))
        address = (Path(folder) / "report.html").absolute().as_uri()
        page.goto(address)
        page.wait_for_selector("body[data-ready]", timeout=120_000)
        yield page
    assert errors == []
    assert [url for url in requests if not url.startswith(("data:", "blob:"))] == [address]


@pytest.mark.slow
def test_report_works_offline_toggles_a_policy_and_exports_svg(summer_peak, opened):
    with opened(summer_peak.folder) as page:
        assert "stays within its limits" in page.inner_text(".findings")
        lines = page.locator(".plot").nth(2).locator(".cartesianlayer .trace.scatter")
        assert lines.count() == 7
        page.locator("select").first.select_option(label="moment")
        strong = "p => p._fullData.filter(t => t.opacity == 1).map(t => t.name)"
        assert page.locator(".plot").nth(2).evaluate(strong) == ["none", "moment"]
        page.get_by_label("robust", exact=True).uncheck()
        assert "robust" not in page.evaluate(VISIBLE, 2)
        assert lines.count() == 6
        page.get_by_label("none", exact=True).uncheck()  # drawn in a layer of its own
        assert lines.count() == 5
        page.get_by_label("none", exact=True).check()
        assert lines.count() == 6
        page.locator("select").first.select_option(label="none")
        assert page.locator("select").last.input_value() == "0"
        with page.expect_download() as download:
            page.locator("figure button").nth(2).click()
        assert Path(download.value.path()).read_text(encoding="utf-8").startswith("<svg")


@pytest.mark.slow
def test_names_holding_html_stay_text(opened):
    name = '</script><img src="x" onerror="oops()"><b>&amp;'
    net = stock_net("create_cigre_network_mv")
    net.bus["name"], net.bus["geo"] = name, None
    pp.to_json(net, "net.json")
    values = {"policy.standard.name": name, "grid.source": "net.json", "description": name}
    run(small(values | {"ensemble.homes.units": 900, "ensemble.homes.buses": [11]}), "out")
    with opened("out") as page:
        assert page.locator("img, b").count() == 0
        assert name in page.inner_text(".findings")
        assert name in page.locator(".legendtext").all_text_contents()


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["sweep", "hosting"])
def test_sweep_and_hosting_reports_draw(kind, opened):
    shutil.copytree(DATA / "format-1" / kind, "out")
    assert cli("report", "out").status == 0
    with opened("out") as page:
        assert page.locator(".plot .point").count() >= 4


@pytest.mark.slow
def test_three_phases_are_drawn_at_the_worst_bus(opened):
    results = run(
        small({"grid.source": "cigre-lv", "grid.phases": 3, "ensemble.homes.units": 30}), "out"
    )
    own = results.phases.query("policy == 'standard'")
    bus = own.bus[own.vm_pu.idxmin()]
    with opened("out") as page:
        figure = page.locator("figure", has_text="The three phases at the worst bus")
        figure.locator("select").select_option(label="standard")
        script = "p => p._fullData.filter(t => t.visible).map(t => [t.name, Array.from(t.y)])"
        traces = figure.locator(".plot").evaluate(script)
        for (name, values), phase in zip(traces, "abc", strict=True):
            assert name.startswith(f"phase {phase} of bus {bus}")
            assert values == pytest.approx(own.vm_pu[(own.bus == bus) & (own.phase == phase)])
        assert "voltage unbalance reaches" in page.inner_text(".findings")


@pytest.mark.slow
@pytest.mark.usefixtures("cases_run_here")
def test_an_uncertain_study_shows_its_forecasts_and_overrides(opened):
    values = {"weather.error_sd": 1.5, "ensemble.homes.override_rate": 1, "sweep": {"seeds": 2}}
    run(small(values), "out")
    with opened("out") as page:
        assert "of the houses override" in page.inner_text(".findings")
        assert "Houses that have left the programme" in page.inner_text("body")
        legends = set(page.locator(".legendtext").all_text_contents())
        assert {
            "forecast at the start",
            "expected at the start",
            "drawn by houses that overrode",
        } <= legends
    with unwarned():
        tcl_cosim.sweep(small(values), "swept", workers=1)
    with opened("swept") as page:
        assert "0 of 2\t0%\t0% to 84%" in page.inner_text("body")
        assert "Houses that overrode" in page.inner_text("body")


@pytest.mark.slow
def test_a_long_run_has_duration_curves_its_worst_day_and_a_point_a_day(opened):
    hottest = "2024-08-03"
    weather = table(
        "time,temp", lambda t: f"{t},{39 if str(t)[:10] == hottest else 30}", "3h", periods=300
    )
    values = {"time.hours": 33 * 24, "time.step_minutes": 180, "weather": {"file": weather}}
    values |= {"policy": [{"kind": "none"}], "control": {}, "ensemble.homes.decision_minutes": 30}
    steps = run(small(values), "out").timeseries
    drawn = "p => [Array.from(p._fullData[0].x), Array.from(p._fullData[0].y)]"
    with opened("out") as page:
        assert f"The worst day: {hottest}" in page.inner_text("body")
        power = page.locator("figure", has_text="Power of the fleet").locator(".plot")
        (hours, sorted_mw), (_, day_mw), (_, daily_mw) = (p.evaluate(drawn) for p in power.all())
    assert [3 * (steps.p_mw > p_mw - 1e-6).sum() for p_mw in sorted_mw[:5]] == hours[:5]
    assert day_mw == pytest.approx(steps.p_mw[steps.time.dt.strftime("%F") == hottest].tolist())
    assert daily_mw == pytest.approx(steps.groupby(steps.time.dt.date).p_mw.max().tolist())


@pytest.mark.slow
def test_plots_keep_their_height_when_a_policy_is_unticked_after_a_resize(summer_peak, opened):
    plots = "[...document.querySelectorAll('.plot')]"
    script = f"{plots}.map(p => [p.offsetHeight, p._fullLayout.height])"
    with opened(summer_peak.folder) as page:
        before = page.evaluate(script)
        page.set_viewport_size({"width": 900, "height": 700})
        page.wait_for_function(f"() => {plots}.every(p => p._fullLayout.width < 900)")
        page.get_by_label("robust", exact=True).uncheck()
        assert page.evaluate(script) == before
