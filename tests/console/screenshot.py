"""Makes the README's picture from the demo: `make screenshot`."""

import tempfile
from pathlib import Path

from tests.console.browser import chromium
from tests.support.gateway import ROOT, GatewayProcess

PICTURE = ROOT / "docs" / "console.png"
MOST_BYTES = 200_000
QUESTION = [{"role": "user", "content": "Name three lakes in Finland."}]


def send_traffic(demo):
    """Gives the ID of the request to open."""
    for model in ("gpt-4o-mini", "gemini-4-hydrogen", "gemini-3.8-flash") * 4:
        demo.chat(QUESTION, model=model)
        demo.http.post("/v1/embeddings", json={"model": "text-embedding-3-small", "input": "Saimaa"})
    return demo.chat(QUESTION, model="gpt-4o", presence_penalty=0.5, max_tokens=200).headers["x-request-id"]


def main():
    with tempfile.TemporaryDirectory() as home, chromium() as browser:
        demo = GatewayProcess(Path(home), flags=["--demo"])
        try:
            page = browser.new_page(viewport={"width": 1360, "height": 756}, locale="en-US")
            page.goto(f"{demo.url}/console#/requests/{send_traffic(demo)}")
            page.get_by_label("The client sent").wait_for()
            page.locator("tbody tr").first.wait_for()
            page.evaluate("document.activeElement.blur()")
            page.screenshot(path=PICTURE)
        finally:
            demo.kill()
    assert PICTURE.stat().st_size < MOST_BYTES


if __name__ == "__main__":
    main()
