"""What each kind of report shows, in headless Chromium."""

import re
import shutil

import pandapower as pp
import pandas as pd
import pytest
from pages import drag, figure_of, unfold
from support import DATA, cli, run, small, stock_net, table, unwarned

import tcl_cosim


@pytest.mark.slow
def test_names_holding_html_stay_text(opened):
    name = '</script><img src="x" onerror="oops()"><b>&amp; %{y} %{meta}'
    net = stock_net("create_cigre_network_mv")
    net.bus["name"], net.bus["geo"] = name, None
    pp.to_json(net, "net.json")
    values = {"policy.standard.name": name, "grid.source": "net.json", "description": name}
    run(small(values | {"ensemble.homes.units": 900, "ensemble.homes.buses": [11]}), "out")
    with opened("out") as page:
        assert page.locator("img, b").count() == 0
        assert name in page.inner_text(".findings")
        assert name in page.locator(".key li").all_text_contents()
        unfold(page, "Over time")
        plot = figure_of(page, "Power of the fleet").last
        plot.evaluate("p => Plotly.Fx.hover(p, [{curveNumber: 1, pointNumber: 2}])")
        assert name in plot.locator(".hoverlayer").text_content()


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
        unfold(page, "Over the feeder", "All findings")
        figure = page.locator("figure", has_text="The worst bus, phase by phase")
        figure.locator("select").select_option(label="standard")
        script = "p => p._fullData.filter(t => t.visible).map(t => [t.name, Array.from(t.y)])"
        traces = figure.locator(".plot").evaluate(script)
        for (name, values), phase in zip(traces, "abc", strict=True):
            assert name.startswith(f"phase {phase} of bus {bus}")
            assert values == pytest.approx(own.vm_pu[(own.bus == bus) & (own.phase == phase)])
        assert "voltage unbalance reaches" in page.inner_text("main")


@pytest.mark.slow
@pytest.mark.usefixtures("cases_run_here")
def test_an_uncertain_study_shows_its_forecasts_and_overrides(opened):
    values = {"weather.error_sd": 1.5, "ensemble.homes.override_rate": 1, "sweep": {"seeds": 2}}
    run(small(values), "out")
    with opened("out") as page:
        unfold(page, "Over time", "All findings")
        assert "of the homes override" in page.inner_text("main")
        assert "Homes that have left the programme" in page.inner_text("body")
        legends = set(page.locator(".key li").all_text_contents())
        assert {
            "forecast at the start",
            "expected at the start",
            "drawn by homes that overrode",
        } <= legends
    with unwarned():
        tcl_cosim.sweep(small(values), "swept", workers=1)
    with opened("swept") as page:
        unfold(page, "Other means")
        assert "Line\nloading" in page.locator("section", has_text="Differences from").inner_text()
        assert "0 of 2\t0%\t0% to 84%" in page.inner_text("body")
        assert "Homes that overrode" in page.inner_text("body")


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
        unfold(page, "Over time", "Duration curves")
        power = figure_of(page, "Power of the fleet")
        (_, day_mw), (_, daily_mw), (hours, sorted_mw) = (p.evaluate(drawn) for p in power.all())
        peaks = steps.time[steps.groupby(steps.time.dt.date).p_mw.idxmax()]
        peak = peaks[peaks.dt.hour != 12].iloc[0]
        power.nth(1).evaluate("(p, xval) => Plotly.Fx.hover(p, {xval})", 1000 * peak.timestamp())
        hovered = power.nth(1).locator(".hoverlayer").text_content()
    assert f"{peak.day} {peak:%b %Y, %H:%M}" in hovered
    assert "12:00" not in hovered
    assert [3 * (steps.p_mw > p_mw - 1e-6).sum() for p_mw in sorted_mw[:5]] == hours[:5]
    assert day_mw == pytest.approx(steps.p_mw[steps.time.dt.strftime("%F") == hottest].tolist())
    assert daily_mw == pytest.approx(steps.groupby(steps.time.dt.date).p_mw.max().tolist())


@pytest.mark.slow
def test_the_map_rings_the_worst_bus_and_the_busiest_branch(summer_peak, opened):
    buses = summer_peak.buses.query("policy == 'robust'")
    lines = summer_peak.lines.query("policy == 'robust'")
    with opened(summer_peak.folder) as page:
        unfold(page, "Over the feeder")
        page.get_by_label("Policy in bold").select_option(label="robust")
        legends = " | ".join(page.locator(".key li").all_text_contents())
    assert re.search(rf"worst: bus {buses.bus[buses.vm_pu.idxmin()]}\b", legends)
    assert f"{buses.vm_pu.min():.4f} pu" in legends
    assert re.search(rf"highest: line [^|]*: {lines.loading_pct.max():.1f}%", legends)


@pytest.mark.slow
def test_a_flat_voltage_gets_a_readable_axis_and_the_supply_is_not_the_worst_bus(opened):
    net = stock_net("create_cigre_network_mv")
    net.ext_grid["vm_pu"] = 1.05
    pp.to_json(net, "net.json")
    with unwarned():
        run(small({"grid.source": "net.json", "grid.load_scale": 0.8}), "out", policies=["none"])
    with opened("out") as page:
        unfold(page, "Over the feeder", "Over time")
        low, high = figure_of(page, "Highest voltage").evaluate("p => p._fullLayout.yaxis.range")
        (worst,) = page.locator(".key li", has_text="worst:").all_text_contents()
    assert high - low > 0.01
    assert "worst: bus 0" not in worst


@pytest.mark.slow
def test_a_zoomed_summer_draws_an_overload_as_long_as_it_lasted(opened):
    def load(time):
        hot = str(time)[:10] in ("2024-08-03", "2024-08-04") and 12 <= time.hour < 18
        return f"{time},{2.6 if hot else 1}"

    values = {"time.hours": 33 * 24, "time.step_minutes": 60, "grid.watch": "Trafo 0-1"}
    values |= {"grid.load_profile": {"file": table("time,factor", load, periods=34 * 24)}}
    values |= {"policy": [{"kind": "none"}], "control": {}, "ensemble.homes.decision_minutes": 30}
    with unwarned():
        results = run(small(values), "out")
    lines = "p => p._fullData.filter(t => t.mode.includes('lines')).map(t => [t.x, [...t.y]])"
    with opened("out") as page:
        plot = page.locator(".plot").first
        assert plot.evaluate(lines) == []
        drag(page, 0.5, 0.7)
        ((times, loading_pct),) = plot.evaluate(lines)
    drawn = pd.Series(loading_pct, pd.to_datetime(times)).dropna()
    real = results.timeseries.set_index("time").watched_loading_pct["2024-08-03":"2024-08-04"]
    assert drawn.to_dict() == pytest.approx(real.to_dict())
    assert (drawn > 100).sum() == results.summary.violation_hours[0] == 12
