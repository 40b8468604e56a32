from pathlib import Path

import pytest
from playwright.sync_api import Error, sync_playwright

from tests.browser import MISSING, find

DESK, PHONE = {"width": 1000, "height": 700}, {"width": 390, "height": 750}
# The height in pixels of each chart's letters, which are drawn at 9.5 points and 150 dots an inch.
LETTERS = "[...document.querySelectorAll('picture img')].map(image => 19.8 * image.width / image.naturalWidth)"


@pytest.fixture(scope="module")
def browser():
    """For one module only, since Playwright holds the thread's event loop, which the flows' tests need."""
    if (path := find()) is None:
        pytest.skip(MISSING)
    with sync_playwright() as playwright:
        flags = ["--disable-gpu", "--disable-quic", "--host-resolver-rules=MAP * ~NOTFOUND"]
        try:
            running = playwright.chromium.launch(executable_path=path, args=flags)
        except Error as error:
            if "shared libraries" not in error.message and "missing dependencies" not in error.message:
                raise
            pytest.skip(f"{path} lacks system libraries. As root, run: playwright install-deps chromium")
        yield running
        running.close()


@pytest.fixture(scope="module")
def tab(browser):
    return browser.new_page(viewport=DESK, timezone_id="Pacific/Chatham")


@pytest.fixture
def visit(tab, tmp_path):
    """Open HTML, or a file, and wait for any map.

    The test fails if the page logs anything or asks for anything, or if it cannot be read at a phone's width.
    """
    faults, path = [], tmp_path / "page.html"
    listeners = {
        "pageerror": lambda error: faults.append(error.stack),
        "console": lambda message: faults.append(message.text),
        "request": lambda request: request.url.startswith(("data:", path.as_uri())) or faults.append(request.url),
    }

    def visit(html, phone=False):
        path.write_text(html := html.read_text("utf-8") if isinstance(html, Path) else html, "utf-8")
        for size in (PHONE, DESK)[:: -1 if phone else 1]:
            tab.set_viewport_size(size)
            tab.goto(path.as_uri())
            if "data-packed" in html:
                tab.wait_for_selector(".explorer aside h4", timeout=120_000)
            assert tab.evaluate("document.documentElement.scrollWidth") <= size["width"]
            assert min(tab.evaluate(LETTERS), default=8) >= 8
        return tab

    for event, listener in listeners.items():
        tab.on(event, listener)
    yield visit
    for event, listener in listeners.items():
        tab.remove_listener(event, listener)
    assert not faults
