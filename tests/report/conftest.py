import contextlib
import shutil
from functools import partial
from pathlib import Path

import pytest
from playwright.sync_api import Error, sync_playwright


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
def opened_in(browser, folder, **device):
    errors, requests = [], []
    with browser.new_page(**device) as page:
        page.on("pageerror", lambda error: errors.append(error))
        page.on("console", lambda message: message.type == "error" and errors.append(message.text))
        page.on("request", lambda request: requests.append(request.url))
        address = (Path(folder) / "report.html").absolute().as_uri()
        page.goto(address)
        page.wait_for_selector("body[data-ready]", timeout=120_000)
        yield page
    assert errors == []
    assert {url for url in requests if not url.startswith(("data:", "blob:"))} == {address}
