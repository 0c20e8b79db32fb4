"""Ways to use a report in a browser, as a reader would."""

LINES = ".cartesianlayer .trace.scatter"
PLOTS = "[...document.querySelectorAll('.plot')].filter(p => p.checkVisibility())"
PHONE = {"viewport": {"width": 390, "height": 800}, "has_touch": True, "is_mobile": True}


def unfold(page, *titles):
    for title in titles:
        fold = page.locator("main > details", has=page.locator("h2", has_text=title))
        fold.locator("summary").click()
        for plot in fold.locator(".plot").all():
            plot.locator(".main-svg").first.wait_for()


def figure_of(page, title):
    return page.locator("figure", has=page.locator("figcaption span", has_text=title)).locator(
        ".plot"
    )


def drag(page, start, end, down_px=0):
    """Zoom the first plot to between these shares of its width."""
    box = page.locator(".nsewdrag").first.bounding_box()
    page.mouse.move(box["x"] + start * box["width"], box["y"] + 40)
    page.mouse.down()
    page.mouse.move(box["x"] + end * box["width"], box["y"] + 40 + down_px, steps=4)
    page.mouse.up()
    page.get_by_text("Reset zoom").wait_for()
