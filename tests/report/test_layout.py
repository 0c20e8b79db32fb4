"""Nothing covers a plot's area, however the page's width came about."""

import shutil

import pytest
from pages import PHONE, PLOTS
from support import DATA, cli

pytestmark = pytest.mark.slow

SETTLED = f"""() => {PLOTS}.every(
    p => Math.abs(p.querySelector('.main-svg')?.clientWidth - p.clientWidth) < 1)"""
# For each plot: what lies on its area, any text that is cut off, and whether the area is too small.
FAULTS = f"""() => {PLOTS}.flatMap(plot => {{
    const figure = plot.closest('figure'), edges = e => e.getBoundingClientRect();
    const area = edges(plot.querySelector('.nsewdrag')), frame = edges(figure);
    const things = [...figure.querySelectorAll('figcaption, .key li, .note, .legend, text')]
        .filter(e => !e.closest('.plot .plot, .overplot') && edges(e).width);
    const covers = b => Math.min(b.right, area.right) - Math.max(b.left, area.left) > 1
        && Math.min(b.bottom, area.bottom) - Math.max(b.top, area.top) > 1;
    const isCut = b => b.left < frame.left - 1 || b.right > frame.right + 1;
    return [
        ...things.filter(e => covers(edges(e))).map(e => `covered by ${{e.textContent}}`),
        ...things.filter(e => isCut(edges(e))).map(e => `cut: ${{e.textContent}}`),
        ...(area.height < 120 || area.width < 200 ? [`${{area.width}} by ${{area.height}}`] : []),
    ].map(fault => `${{figure.querySelector('span').textContent}}: ${{fault}}`);
}})"""


@pytest.fixture(params=["run", "sweep", "deferral"])
def folder(request):
    if request.param == "run":
        return request.getfixturevalue("summer_peak").folder
    shutil.copytree(DATA / "release-3" / "stored" / request.param, "out")
    assert cli("report", "out").status == 0
    return "out"


def faults_at(page, width, height):
    page.set_viewport_size({"width": width, "height": height})
    page.wait_for_function(f"innerWidth == {width}")
    page.wait_for_function(SETTLED)
    return page.evaluate(FAULTS)


def test_after_a_resize_and_in_print(folder, opened):
    with opened(folder, viewport={"width": 640, "height": 800}) as page:
        assert page.evaluate(f"{PLOTS}.length") >= 2
        assert faults_at(page, 1280, 800) == []
        page.evaluate(f"addEventListener('beforeprint', () => {{ window.faults = ({FAULTS})() }})")
        page.pdf(format="A4")
        assert page.evaluate("window.faults") == []
        assert faults_at(page, 800, 800) == []


def test_after_each_turn_of_a_phone(folder, opened):
    with opened(folder, **PHONE) as page:
        page.evaluate("document.querySelectorAll('main > details').forEach(d => d.open = true)")
        for size in (390, 800), (800, 390), (390, 800):
            assert faults_at(page, *size) == []
            page.evaluate("scrollTo(0, 1500)")
            assert page.locator("nav").evaluate("bar => bar.getBoundingClientRect().bottom") < 0
