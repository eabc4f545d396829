"""Real Chromium, and pages that record what must never happen in them."""

import csv
import shutil
from contextlib import contextmanager
from urllib.parse import urlsplit

from playwright.sync_api import sync_playwright

from tests.support.shared_data import unavailable

LAPTOP, PHONE = {"width": 1280, "height": 800}, {"width": 375, "height": 740}
_NAMES = "chromium", "chromium-browser", "google-chrome"
_FLAGS = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]


@contextmanager
def chromium():
    program = next(filter(None, map(shutil.which, _NAMES)), None)
    if program is None:
        unavailable("chromium is not on PATH")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=_FLAGS)
        try:
            yield browser
        finally:
            browser.close()


@contextmanager
def watched_page(browser, url, *, refusals=()):
    """Fails on any error in the browser's console, bar these HTTP statuses, and on a request to another origin."""
    errors, requested = [], []
    with browser.new_context(viewport=LAPTOP) as context:
        page = context.new_page()
        page.on("pageerror", lambda error: errors.append(str(error)))
        page.on("console", lambda message: message.type == "error" and errors.append(message.text))
        page.on("request", lambda request: requested.append(request.url))
        page.goto(url)
        yield page
    assert [text for text in errors if not any(f"status of {status}" in text for status in refusals)] == []
    origins = {urlsplit(each)[:2] for each in requested if not each.startswith(("blob:", "data:"))}
    assert origins == {urlsplit(url)[:2]}


def overflows(page):
    return page.evaluate("document.documentElement.scrollWidth > innerWidth")


def downloaded_rows(page, button):
    with page.expect_download() as download:
        button.click()
    with open(download.value.path(), encoding="utf-8-sig", newline="") as file:
        return list(csv.reader(file))
