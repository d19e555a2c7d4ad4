"""Makes the README's picture, of a failure and its explanation: `make screenshot`."""

import tempfile
from dataclasses import replace
from pathlib import Path

from tests.console.browser import chromium
from tests.console.steps import region, sign_in
from tests.support.admin import ADMIN_KEY
from tests.support.gateway import CLIENT_KEY, MODEL, ROOT, GatewayProcess, provider
from tests.support.replies import fails, google_error, says, whole
from tests.support.upstream import Upstream

PICTURE = ROOT / "docs" / "console.png"
MOST_BYTES = 200_000
QUESTION = [{"role": "user", "content": "Name three lakes in Finland."}]


def config(upstream):
    return {
        "admin_key": ADMIN_KEY,
        "providers": {"gemini": provider(upstream, keys=("first-key-of-the-pool", "second-key-of-the-pool"))},
        "models": {"gpt-4o": {"provider": "gemini", "model": MODEL}, "gemini-*": {"provider": "gemini"}},
        "clients": [{"name": "support-bot", "key": CLIENT_KEY}],
        "console": {"capture_bodies": True},
    }


def send_traffic(gateway, upstream):
    """Gives the ID of the request to open, which finds the daily quota of both keys spent."""
    answer = says("Saimaa, Päijänne and Inari.")
    for reply in [answer] * 5 + [fails(400), answer, answer, says(finish="SAFETY")] + [answer] * 4:
        upstream.will(reply)
        gateway.chat(QUESTION)
    quota = {"violations": [{"quotaId": "GenerateRequestsPerDayPerProjectPerModel"}]}
    refusal = google_error(429, "You exceeded your current quota.", quota)
    refusal["error"]["status"] = "RESOURCE_EXHAUSTED"
    upstream.will(*[replace(whole(refusal, 429), delay=0.1)] * 2)
    return gateway.chat(QUESTION, model="gpt-4o", presence_penalty=0.5).headers["x-request-id"]


def main():
    upstream = Upstream()
    with tempfile.TemporaryDirectory() as home, chromium() as browser:
        gateway = GatewayProcess(Path(home), config(upstream))
        try:
            page = browser.new_page(viewport={"width": 1360, "height": 860}, locale="en-US")
            sign_in(page, gateway.url, f"requests/{send_traffic(gateway, upstream)}")
            region(page, "What went wrong").wait_for()
            page.locator("tbody tr").first.wait_for()
            page.evaluate("document.activeElement.blur()")
            page.screenshot(path=PICTURE)
        finally:
            gateway.kill()
    assert PICTURE.stat().st_size < MOST_BYTES


if __name__ == "__main__":
    main()
