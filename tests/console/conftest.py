import os

import pytest
from playwright.sync_api import expect

from tests.console.browser import CHROMIUM, MISSING, chromium
from tests.support.admin import ADMIN_KEY, WITH_ADMIN
from tests.support.gateway import GatewayProcess, usual_config

expect.set_options(timeout=15_000)


# Playwright keeps an event loop running, so it must end before the async tests of other folders begin.
# For the same reason the mock upstream, which has a loop of its own, must start first.
@pytest.fixture(scope="package")
def browser(running_upstream):
    if not CHROMIUM and not os.environ.get("CI"):
        pytest.skip(MISSING)
    with chromium() as launched:
        yield launched


@pytest.fixture
def page(browser):
    """A new tab. Its test fails on any script error, policy violation, missing file or key in an address."""
    context = browser.new_context(permissions=["clipboard-read", "clipboard-write"], locale="en-US")
    context.set_default_timeout(15_000)
    page = context.new_page()
    faults = []

    def on_message(message):
        # The browser also reports each refusal by the API, which the pages expect and show.
        is_refusal = message.text.startswith("Failed to load resource") and "/console" not in message.location["url"]
        if message.type in ("error", "warning") and not is_refusal:
            faults.append(message.text)

    page.on("console", on_message)
    page.on("pageerror", lambda error: faults.append(error.stack))
    page.on("request", lambda request: ADMIN_KEY in request.url + page.url and faults.append(request.url))
    yield page
    injected = page.locator("body script, img[onerror]").count()
    context.close()
    assert faults == [] and injected == 0


@pytest.fixture(scope="package")
def running_gateway(running_upstream, tmp_path_factory):
    config = usual_config(running_upstream) | WITH_ADMIN
    config |= {"default_model": "gemini-3.8-flash", "console": {"capture_bodies": True}}
    gateway = GatewayProcess(tmp_path_factory.mktemp("console"), config)
    yield gateway
    gateway.kill()
