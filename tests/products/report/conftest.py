import pytest
from playwright.sync_api import expect, sync_playwright

from tests.products.report.hands import settled

OFFLINE_FLAGS = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]


@pytest.fixture(scope="module")
def browser(system_program):
    expect.set_options(timeout=30_000)  # a page opens slowly on a busy machine
    program = system_program("chromium", "chromium-browser", "google-chrome")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=OFFLINE_FLAGS)


@pytest.fixture
def faults():
    """A console error, a dialog or a request that leaves the disk fails the test, unless the test takes it out."""
    met = []
    yield met
    assert met == []


@pytest.fixture
def visit(browser, faults):
    pages = []

    def open_page(url, phone=False):
        viewport = {"width": 390, "height": 740} if phone else {"width": 1280, "height": 768}
        page = browser.new_page(viewport=viewport, is_mobile=phone, has_touch=phone, offline=True)
        pages.append(page)
        page.on("console", lambda message: message.type in ("error", "warning") and faults.append(message.text))
        page.on("pageerror", lambda error: faults.append(error.stack))
        page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
        page.on("request", lambda request: request.url.startswith(("file:", "blob:")) or faults.append(request.url))
        page.goto(url)
        return settled(page)

    yield open_page
    for page in pages:
        page.close()


@pytest.fixture(params=[False, True], ids=["desktop", "phone"])
def phone(request):
    return request.param
