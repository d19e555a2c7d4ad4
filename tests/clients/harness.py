"""Where the clients are installed, the examples on their page, and the check that every tool loop must pass."""

import re
from pathlib import Path

from tests.support.gateway import ROOT

DRIVERS = Path(__file__).parent / "drivers"

INSTALLED = ROOT / ".clients"
PYTHON = INSTALLED / "venv" / "bin" / "python"
NODE_MODULES = INSTALLED / "node" / "node_modules"
PAGE = ROOT / "docs" / "clients.md"


def examples():
    """The page's fenced blocks, as {(heading, language): code}."""
    found = {}
    for section in PAGE.read_text().split("\n## "):
        for language, code in re.findall(r"^```(\w*)\n(.*?)^```", section, re.M | re.S):
            place = (section.partition("\n")[0], language)
            assert place not in found, f"two examples share {place}"
            found[place] = code
    return found


def example(heading, language, gateway):
    return examples()[heading, language].replace("http://127.0.0.1:8080", gateway.url)


def returned_results(upstream, *calls):
    """Checks that the second request holds the calls as Gemini sent them, signature included. Gives their results."""
    assert [request.fault for request in upstream.requests] == [None, None]
    assert upstream.parts("functionCall") == list(calls)
    return [str(part["functionResponse"]["response"]) for part in upstream.parts("functionResponse")]
