"""A report under ordinary use, judged by what Chromium draws."""

import re
from pathlib import Path

import pandas as pd
import pytest
from pages import LINES, PHONE, PLOTS, drag, figure_of, unfold

pytestmark = pytest.mark.slow

BOXES = f"""{PLOTS}.map(p => [p, p.querySelector('.main-svg')].map(e => e.getBoundingClientRect()))
    .map(([frame, drawn]) => [frame.width, frame.height, drawn.width, drawn.height])"""
RANGES = f"{PLOTS}.map(p => [p._fullLayout.xaxis.range, p._fullLayout.yaxis.range])"
OPACITY = "lines => lines.map(line => Number(getComputedStyle(line).opacity))"


def test_the_first_screen_has_the_verdict_and_its_plot_with_the_limit(summer_peak, opened):
    with opened(summer_peak.folder, viewport={"width": 1280, "height": 800}) as page:
        assert "stays within its limits" in page.inner_text(".findings p")
        plot = page.locator(".plot").first
        assert plot.locator(LINES).count() == 7
        assert "limit" in page.locator(".key").first.text_content()
        box = plot.bounding_box()
        assert box["y"] + box["height"] < 800
        assert page.locator(".more:visible").count() == 0


def test_plots_keep_their_height_when_a_policy_is_unticked_after_a_resize(summer_peak, opened):
    with opened(summer_peak.folder) as page:
        unfold(page, "Over time")
        before = page.evaluate(BOXES)
        page.set_viewport_size({"width": 900, "height": 700})
        page.wait_for_function(f"() => {BOXES}.every(box => box[2] < 900)")
        page.get_by_label("robust", exact=True).uncheck()
        assert page.locator(".plot").first.locator(LINES).count() == 6
        after = page.evaluate(BOXES)
    assert [box[3] for box in after] == [box[3] for box in before]
    assert all(box[:2] == pytest.approx(box[2:], abs=1) for box in after)


def test_back_returns_to_the_map_that_the_menus_name(summer_peak, opened):
    lowest_pu = summer_peak.summary.set_index("policy").vm_min_pu
    with opened(summer_peak.folder) as page:
        unfold(page, "Over the feeder")
        assert page.locator("option:checked").first.text_content() != "none"
        page.get_by_label("Policy shown in: Worst voltage").select_option(label="none")
        page.get_by_label("moment", exact=True).uncheck()
        page.goto("about:blank")
        page.go_back()
        page.wait_for_selector("body[data-ready]")
        assert set(page.locator("option:checked").all_text_contents()) == {"none"}
        assert f"{lowest_pu['none']:.4f} pu" in page.locator(".key", has_text="worst:").inner_text()
        assert not page.get_by_label("moment", exact=True).is_checked()
        assert page.locator(".plot").first.locator(LINES).count() == 6


def test_two_ticked_policies_are_both_drawn_in_full_and_the_menus_name_one(summer_peak, opened):
    with opened(summer_peak.folder) as page:
        lines = page.locator(".plot").first.locator(LINES)
        assert lines.evaluate_all(OPACITY).count(1) == 2  # no control, and the one in bold
        page.get_by_label("Policy in bold").select_option(label="standard")
        page.get_by_label("Show only robust").click()
        page.get_by_label("hybrid", exact=True).check()
        assert lines.evaluate_all(OPACITY) == [1, 1]
        assert set(page.locator("option:checked").all_text_contents()) == {"robust"}
        assert set(page.locator("option:enabled").all_text_contents()) == {"robust", "hybrid"}
        page.get_by_label("Show all").click()
        assert lines.count() == 7


def test_a_zoom_moves_all_plots_over_time_and_a_double_click_resets_every_axis(summer_peak, opened):
    with opened(summer_peak.folder) as page:
        before = page.evaluate(RANGES)
        drag(page, 0.2, 0.5, down_px=100)
        page.get_by_label("robust", exact=True).uncheck()
        page.get_by_label("robust", exact=True).check()
        first, second, *_ = page.evaluate(RANGES)
        assert first[0] == second[0] != before[0][0]
        assert first[1] != before[0][1]
        page.locator(".nsewdrag").nth(1).dblclick(force=True, delay=30)
        page.get_by_text("double-click to reset").wait_for()
        for (x, y), (x_before, y_before) in zip(page.evaluate(RANGES), before, strict=True):
            assert (x, y) == (x_before, pytest.approx(y_before))


def test_a_saved_map_names_its_policy_in_the_picture_and_the_file(summer_peak, opened):
    with opened(summer_peak.folder) as page:
        unfold(page, "Over the feeder")
        page.get_by_label("Policy in bold").select_option(label="moment")
        with page.expect_download() as download:
            page.get_by_label("Save as SVG: Worst voltage at each bus").click()
        picture = Path(download.value.path()).read_text(encoding="utf-8")
    assert re.fullmatch(r"worst-voltage.*-moment\.svg", download.value.suggested_filename)
    assert re.match(r"<svg.*>Worst voltage at each bus<.*; moment<", picture, re.DOTALL)


def test_nothing_is_wider_than_the_paper_when_it_is_printed(summer_peak, opened):
    a4_px = (210 - 2 * 14) / 25.4 * 96
    edges = """window.addEventListener('beforeprint', () => { window.edges = [
        ...document.querySelectorAll('table, .main-svg, .colorbar, .key li')
    ].filter(e => e.checkVisibility()).map(e => e.getBoundingClientRect().right
        - document.body.getBoundingClientRect().left) })"""
    with opened(summer_peak.folder) as page:
        unfold(page, "All metrics", "Over the feeder")
        page.evaluate(edges)
        on_screen = page.evaluate(BOXES)
        assert page.pdf(format="A4").startswith(b"%PDF")
        printed = page.evaluate("window.edges")
        page.wait_for_function(f"() => {BOXES}[0][2] == {on_screen[0][2]}")
    assert len(printed) > 20
    assert 0.9 * a4_px < max(printed) <= a4_px


def test_on_a_phone_a_swipe_scrolls_and_a_scrolled_table_keeps_its_names(summer_peak, opened):
    with opened(summer_peak.folder, **PHONE) as page:
        assert page.evaluate("document.documentElement.scrollWidth") == 390
        plot = page.locator(".plot").first
        plot.evaluate("p => p.scrollIntoView({block: 'center'})")
        before, top = page.evaluate(RANGES), page.evaluate("scrollY")
        touch = page.context.new_cdp_session(page)
        for kind, y in zip(["Start", *["Move"] * 5], range(440, 260, -30), strict=True):
            points = [{"x": 200, "y": y}]
            touch.send("Input.dispatchTouchEvent", {"type": f"touch{kind}", "touchPoints": points})
        touch.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})
        page.wait_for_function(f"() => scrollY > {top} + 50")
        assert page.evaluate(RANGES) == before
        table = page.locator(".scroll").first
        assert table.evaluate("t => { t.scrollLeft = 999; return t.scrollLeft }") > 100
        assert 0 < table.get_by_text("wasserstein").bounding_box()["x"] < 50
        assert page.locator(".table").first.get_by_text("Scroll sideways").is_visible()
        assert page.locator("nav").evaluate("bar => bar.scrollWidth <= bar.clientWidth")


def test_keyboard_focus_stays_below_the_bar_and_no_two_buttons_share_a_name(summer_peak, opened):
    gap = """() => document.activeElement.getBoundingClientRect().top
        - document.querySelector('nav').getBoundingClientRect().bottom"""
    with opened(summer_peak.folder) as page:
        buttons = page.locator("figcaption button:visible")
        buttons.nth(2).focus()
        buttons.first.evaluate("b => scrollBy(0, b.getBoundingClientRect().top - 10)")
        page.keyboard.press("Shift+Tab")
        assert page.evaluate(gap) >= 0
        names = page.locator("button:visible").evaluate_all("b => b.map(own => own.ariaLabel)")
        assert len(set(names)) == len(names) > 10


def saved_values(page, title):
    with page.expect_download() as download:
        page.get_by_label(f"Save the values as CSV: {title}").first.press("Enter")
    return pd.read_csv(download.value.path())


def test_a_reader_in_another_time_zone_gets_the_studys_times_and_values(summer_peak, opened):
    steps = summer_peak.timeseries
    with opened(summer_peak.folder, timezone_id="America/Chicago") as page:
        assert [*map(pd.Timestamp, page.evaluate(RANGES)[0][0])] == [*steps.time.iloc[[0, -1]]]
        saved = saved_values(page, "Import of the feeder")
        unfold(page, "Over the feeder")
        page.get_by_label("Policy in bold").select_option(label="robust")
        on_map, by_time = (saved_values(page, title) for title in ("Worst volt", "Voltage by bus"))
    assert saved.series.tolist() == steps.policy.tolist()
    assert pd.to_datetime(saved.time).tolist() == steps.time.tolist()
    assert saved.MW.tolist() == pytest.approx(steps.import_mw.tolist())
    buses = summer_peak.buses.query("policy == 'robust'")
    worst = buses.loc[buses.vm_pu.idxmin()]
    lowest, cell = (table.loc[table.value.idxmin()] for table in (on_map, by_time))
    assert (lowest.label, lowest.value) == (f"bus {worst.bus}", pytest.approx(worst.vm_pu))
    assert (cell.Bus, pd.Timestamp(cell.time)) == (worst.bus, worst.time)


@pytest.fixture(scope="module")
def shared_page(summer_peak, opened):
    """One page for the tests that leave it as they found it."""
    with opened(summer_peak.folder) as page:
        yield page


def test_the_y_axis_follows_a_zoom_in_time(summer_peak, shared_page):
    drag(shared_page, 0.05, 0.2)
    times, (low, high) = shared_page.evaluate(RANGES)[1]
    shared_page.get_by_text("Reset zoom").click()
    steps = summer_peak.timeseries
    shown_mw = steps.import_mw[steps.time.between(*times)]
    assert low < shown_mw.min() < shown_mw.max() < high
    assert high - low < 1.3 * (shown_mw.max() - shown_mw.min())


def test_with_no_policy_ticked_a_plot_says_so_and_has_no_axis(shared_page):
    shared_page.get_by_label("Show only robust").click()
    shared_page.get_by_label("robust", exact=True).uncheck()
    legend, ticks = shared_page.inner_text(".key"), shared_page.locator(".xtick").count()
    shared_page.get_by_label("Show all").click()
    assert (legend, ticks) == ("Tick a policy that this plot shows.", 0)
    assert "Jul 15, 2024" in shared_page.text_content(".plot")


def test_the_mean_events_hover_gives_the_hour_and_the_cut(summer_peak, shared_page):
    first = summer_peak.mean_event.dropna(subset="kw_per_home").iloc[0]
    plot = figure_of(shared_page, "The mean event")
    plot.evaluate("p => Plotly.Fx.hover(p, [{curveNumber: 0, pointNumber: 0}])")
    hovered = plot.locator(".hoverlayer").text_content().replace("−", "-")
    assert f"{first.hour:02}:00 to {first.hour + 1:02}:00: {first.kw_per_home:z.2f} kW" in hovered


def test_a_dark_screen_gets_a_dark_page_and_paper_stays_white(shared_page):
    script = """[getComputedStyle(document.body).backgroundColor,
        getComputedStyle(document.querySelector('.plot')).filter]"""
    seen = []
    for media, scheme in ("screen", "dark"), ("print", "dark"), ("screen", "light"):
        shared_page.emulate_media(media=media, color_scheme=scheme)
        seen.append(shared_page.evaluate(script))
    (ground, inks), *light = seen
    assert max(map(int, re.findall(r"\d+", ground))) < 40
    assert inks.startswith("invert")
    assert light == [["rgb(255, 255, 255)", "none"]] * 2
