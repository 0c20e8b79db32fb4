"""Ways to use a report in a browser, as a reader would."""

LINES = ".cartesianlayer .trace.scatter"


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
