import shutil

import pytest

from tests.web.room import PATIENCE_MS, Room, web_site

_QUIET = [
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update"),
]


@pytest.fixture
def open_room(tmp_path):
    rooms = []

    def open_room(*tables, site=None, **keys):
        rooms.append(Room(site or web_site(tmp_path, *tables, **keys)))
        return rooms[-1]

    yield open_room
    for room in rooms:
        room.close()


@pytest.fixture
def room(open_room):
    return open_room()


@pytest.fixture(scope="module")
def browser():
    """For one module only, as Playwright keeps an event loop running on the tests' thread."""
    playwright = pytest.importorskip("playwright.sync_api")
    if not (path := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("chromium is not on PATH")
    playwright.expect.set_options(timeout=PATIENCE_MS)
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=path, args=_QUIET)
        yield browser
        browser.close()


@pytest.fixture
def page(browser):
    """It fails the test on a script error, a breach of the policy, or a request to elsewhere."""
    context = browser.new_context(viewport={"width": 1300, "height": 800}, reduced_motion="reduce")
    context.set_default_timeout(PATIENCE_MS)
    page, faults, own = context.new_page(), [], ("http://127.0.0.1:", "blob:")
    page.on("pageerror", lambda error: faults.append(error.stack))
    page.on("console", lambda line: "Content Security" in line.text and faults.append(line.text))
    page.on("request", lambda sent: sent.url.startswith(own) or faults.append(sent.url))
    yield page
    context.close()
    assert not faults
