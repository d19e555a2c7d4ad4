"""The tree that the playground builds a reply from, without a browser."""

import subprocess
import sys

import pytest

from app.web.console.markdown import parse_markdown
from tests.console.steps import HOSTILE
from tests.support.admin import ADMIN, WITH_ADMIN
from tests.support.gateway import ROOT


def elements(nodes):
    for node in nodes:
        if isinstance(node, dict):
            yield node
            yield from elements(node["children"])


def text_of(nodes):
    return "".join(node if isinstance(node, str) else text_of(node["children"]) for node in nodes)


def test_blocks_say_where_they_start():
    blocks = parse_markdown("# A\n\n3. b\n4. c\n\n|x|\n|-:|\n|1<br>2|\n\n---\n```\ncode")
    starts = [(block["tag"], block["line"]) for block in blocks]
    assert starts == [("h1", 0), ("ol", 2), ("table", 5), ("hr", 9), ("pre", 10)]
    assert blocks[1]["attributes"] == {"start": 3}
    assert list(elements(blocks[2:3]))[-1] == {"tag": "td", "attributes": {"align": "right"}, "children": ["1\n2"]}


def test_markup_stays_text():
    [paragraph] = elements(parse_markdown(HOSTILE))
    assert paragraph["children"] == [HOSTILE]


@pytest.mark.parametrize("form", ["[a]({})", "![a]({})", "[a][b]\n\n[b]: {}"])
def test_only_web_and_mail_addresses_become_links_and_no_picture_loads(form):
    def attributes(address):
        return [(e["tag"], e["attributes"]) for e in elements(parse_markdown(form.format(address))) if e["attributes"]]

    for address in ("https://example.com/a", "HTTP://example.com", "mailto:a@example.com"):
        assert attributes(address) == [("a", {"href": address})]
    for address in (
        "javascript:f",
        "java&#115;cript:f",
        "data:image/png;base64,AA",
        "//example.com",
        "#/clients",
        "x:y",
    ):
        assert attributes(address) == []


@pytest.mark.parametrize(
    ("language", "code", "is_coloured"),
    [
        ("python", "\n\tdef f(): # é\n\n", True),
        ("JS title=a.js", "const a = 'unclosed", True),
        ("no-such-language", "def f(): pass", False),
        ("", "", False),
    ],
)
def test_code_keeps_its_exact_text(language, code, is_coloured):
    [block] = parse_markdown(f"```{language}\n{code}\n```", colours_code=True)
    assert text_of([block]) == code
    assert any(elements(block["children"])) == is_coloured


def test_code_that_is_slow_to_colour_stays_plain(monkeypatch):
    monkeypatch.setattr("app.web.console.highlighting._SECONDS", 0.001)
    [block] = parse_markdown("```python\npass\n```", colours_code=True)
    assert block["children"] == ["pass"]


async def test_route_takes_long_and_deep_texts_within_bounds(app_in_process):
    app = app_in_process(**WITH_ADMIN)

    async def post(text, headers=ADMIN):
        return await app.post("/admin/markdown", json={"text": text}, headers=headers)

    assert text_of((await post("語" * 100_000)).json()["data"]) == "語" * 100_000
    assert text_of((await post("*a " * 500 + "b" + " c*" * 500)).json()["data"]) == "a " * 500 + "b" + " c" * 500
    padded_table = "|a" * 200 + "|\n" + "|-" * 200 + "|\n" + "|b\n" * 200 + "\n"
    for too_much in ("a" * 300_001, padded_table * 100, "![" * 150_000):
        assert (await post(too_much)).json()["error"]["param"] == "text"
    assert (await post("a", headers={"authorization": ""})).status_code == 401


def test_parsers_are_not_loaded_at_start_up():
    script = (
        "import sys, app.web.application; sys.exit('markdown_it' in sys.modules or 'pygments.lexer' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], cwd=ROOT, check=True)
