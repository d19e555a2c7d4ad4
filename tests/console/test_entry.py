"""Sign-in, the other modes, prefixes, the keyboard and small screens."""

import json
import os
import re
import shlex
import socket
import subprocess
import sys
import tomllib

import pytest
from playwright.sync_api import expect

from tests.console.steps import HOSTILE, PAGES, press, region, say, sign_in, tab_to, visit
from tests.support.admin import ADMIN, ADMIN_KEY, WITH_ADMIN
from tests.support.gateway import CLIENT_KEY, MODEL, ROOT, environment, provider, usual_config


def test_sign_in_and_out(page, gateway):
    page.goto(f"{gateway.url}/console#/clients")
    for key, refusal in [("wrong", "not this gateway"), (CLIENT_KEY, "client.s key"), ("ключ", "characters")]:
        page.get_by_label("Admin key").fill(key)
        page.keyboard.press("Enter")
        expect(page.get_by_role("alert")).to_contain_text(re.compile(refusal))
    page.get_by_label("Admin key").fill(f" {ADMIN_KEY} ")
    press(page, "Sign in")
    expect(page.get_by_role("heading", level=1)).to_have_text("Clients")
    page.reload()
    press(page, "Sign out")
    expect(page.get_by_label("Admin key")).to_be_focused()
    assert page.evaluate("sessionStorage.length + localStorage.length + document.cookie.length") == 0


def test_key_that_stops_working_leads_to_sign_in(page, gateway):
    sign_in(page, gateway.url)
    page.evaluate("sessionStorage.setItem(sessionStorage.key(0), 'an-earlier-key')")
    page.reload()
    expect(page.get_by_role("heading", level=1)).to_have_text("Sign in")


def test_switched_off_console_says_how_to_switch_it_on(page, gateway_process):
    gateway = gateway_process()
    page.goto(gateway.url)
    expect(page.get_by_role("heading", level=1)).to_have_text("The console is switched off")
    expect(page.locator("pre")).to_contain_text("export GATEWAY_ADMIN_KEY=")
    assert "/console (off until GATEWAY_ADMIN_KEY is set)" in gateway.log


def test_newcomer_gets_from_an_empty_demo_to_a_request(page, start_process):
    demo = start_process(flags=["--demo"])
    page.goto(demo.url)
    expect(page.get_by_text("No requests yet")).to_be_visible()
    visit(page, "Clients")
    expect(page.get_by_text("Clients need an admin key")).to_be_visible()
    visit(page, "Requests")
    expect(page.get_by_text("Waiting for a request")).to_be_visible()
    snippet = page.locator("pre").inner_text()
    assert f"{demo.url}/v1/chat/completions" in snippet
    assert b"simulated" in subprocess.check_output(["sh", "-c", snippet], env=environment(demo.home), timeout=30)
    page.locator("tbody tr").click()
    expect(region(page, "Bodies")).to_contain_text("You said: Hello")


def test_claude_codes_set_up_leads_to_a_request_in_its_format(page, start_process):
    demo = start_process(flags=["--demo"])
    page.goto(demo.url)
    visit(page, "Requests")
    expect(page.get_by_text("Waiting for a request")).to_be_visible()
    press(page, "Claude Code")
    stand_in = """claude() {
        curl -s "$ANTHROPIC_BASE_URL/v1/messages" -H "x-api-key: $ANTHROPIC_API_KEY" -d '{"model": "'"$4"'",
        "max_tokens": 99, "stream": true, "system": "x-anthropic-billing-header: a",
        "messages": [{"role": "user", "content": "'"$5"'"}]}'
    }
    """
    script = stand_in + page.locator("pre").inner_text()
    assert b"message_stop" in subprocess.check_output(["sh", "-c", script], env=environment(demo.home), timeout=30)
    page.locator("tbody tr").click()
    expect(region(page, "Adjustments")).to_contain_text("billing line was left out")
    expect(region(page, "Bodies")).to_contain_text("content_block_delta")


def test_playground_asks_for_a_gemini_key_where_callers_bring_their_own(page, gateway_process, upstream):
    gateway = gateway_process(
        clients=[], providers={"gemini": provider(upstream, keys=())}, models=WITH_ADMIN["models"]
    )
    page.goto(f"{gateway.url}/console#/playground")
    page.get_by_label("Your Gemini key").fill("my-own-gemini-key")
    page.keyboard.press("Tab")
    page.get_by_role("combobox", name="Model", exact=True).select_option("gemini-3.8-flash")
    say(page, "hi")
    expect(page.locator(".answer")).to_have_text("fine")
    assert upstream.requests[-1].key == "my-own-gemini-key"
    press(page, "Copy as code")
    expect(page.locator("pre")).to_contain_text("Bearer $GEMINI_API_KEY")


@pytest.fixture(scope="module")
def site(running_upstream, tmp_path_factory):
    home = tmp_path_factory.mktemp("site")
    config = usual_config(running_upstream) | WITH_ADMIN | {"default_model": "dollar"}
    (home / "config.yaml").write_text(json.dumps(config))
    with socket.create_server(("127.0.0.1", 0)) as listener:
        command = [sys.executable, "-m", "tests.console.prefixed", str(listener.fileno())]
        process = subprocess.Popen(command, cwd=home, env=environment(home), pass_fds=[listener.fileno()])
        yield f"http://127.0.0.1:{listener.getsockname()[1]}"
    process.kill()
    process.wait()


@pytest.mark.parametrize("prefix", ["/mounted/llm", "/stripped"])
def test_works_under_a_prefix(page, site, upstream, prefix):
    addresses = []
    page.on("request", lambda request: addresses.append(request.url))
    for way_in in ("/console/", "/"):
        page.goto(site + prefix + way_in)
        assert page.url == f"{site}{prefix}/console"
    sign_in(page, site + prefix, "playground")
    say(page, "hi")
    expect(page.locator(".answer")).to_have_text("fine")
    press(page, "Copy as code")
    expect(page.locator("pre")).to_contain_text(f"{site}{prefix}/v1/chat/completions")
    press(page, "Close")
    visit(page, "Requests")
    expect(page.locator("tbody")).to_contain_text("dollar")
    assert [url for url in addresses if not url.startswith(f"{site}{prefix}/")] == []


def test_a_new_keys_set_ups_run_under_a_prefix(page, site, upstream, tmp_path):
    root = f"{site}/mounted/llm"
    sign_in(page, root, "clients")
    press(page, "New client")
    page.get_by_label("Name", exact=True).fill(f"{HOSTILE} '$(exit 1)")
    page.get_by_label("Models", exact=True).fill("gemini-embedding-2, gemini-*-flash")
    press(page, "Create")
    export = page.get_by_label("Run this first").inner_text()
    bare = {"PATH": os.environ["PATH"], "HOME": str(tmp_path)}

    def set_up(name):
        press(page, name)
        return page.get_by_label("Code", exact=True).inner_text()

    def run(script):
        return subprocess.check_output(["sh", "-ec", f"{export}\n{script}"], env=bare, timeout=120)

    assert json.loads(run(set_up("curl")))["choices"][0]["message"]["content"] == "fine"
    for sdk in ("OpenAI SDK", "Anthropic SDK", "Gemini SDK"):
        assert run(shlex.join([sys.executable, "-c", set_up(sdk)])) == b"fine\n", sdk

    manual = (ROOT / "docs" / "clients.md").read_text().replace("http://127.0.0.1:8080", root)
    documented = tomllib.loads(re.search(r"```toml\n(.*?)```", manual, re.S)[1])
    assert tomllib.loads(set_up("Codex")) == documented | {"model": MODEL}
    stand_in = 'claude() { env | grep -E "^(ANTHROPIC|CLAUDE_CODE)_"; echo "$1 $2"; }\n'
    documented = run(stand_in + re.search(r"## Claude Code\s+```sh\n(.*?)```", manual, re.S)[1]).decode()
    tiers = {f"ANTHROPIC_DEFAULT_{tier}_MODEL={MODEL}" for tier in ("OPUS", "SONNET", "HAIKU")}
    assert set(run(stand_in + set_up("Claude Code")).decode().splitlines()) == {*documented.splitlines(), *tiers}


def test_keyboard_alone(page, gateway):
    sign_in(page, gateway.url)
    tab_to(page, page.get_by_role("navigation").get_by_role("link", name="Playground"))
    page.keyboard.press("Enter")
    tab_to(page, page.get_by_label("Message", exact=True))
    for key in ("a", "Shift+Enter", "b", "Enter"):
        page.keyboard.press(key)
    inspect = page.get_by_role("link", name="Inspect")
    tab_to(page, inspect)
    for _ in range(2):
        page.keyboard.press("Enter")
        expect(region(page, "Bodies")).to_contain_text('"a\\nb"')
        page.keyboard.press("Escape")
        expect(page).to_have_url(f"{gateway.url}/console#/playground")
        expect(inspect).to_be_focused()
    tab_to(page, page.get_by_role("navigation").get_by_role("link", name="Overview"))
    page.keyboard.press("Enter")
    tab_to(page, region(page, "Requests").get_by_role("group"))
    page.keyboard.press("Home")
    expect(region(page, "Requests")).to_contain_text("Answered 0")


def test_dark_phone_needs_no_sideways_scrolling(page, gateway):
    key = gateway.http.post("/admin/clients", json={"name": "W" * 100}, headers=ADMIN).json()["key"]
    gateway.chat(headers={"authorization": f"Bearer {key}"})
    page.set_viewport_size({"width": 360, "height": 700})
    page.emulate_media(color_scheme="dark")
    sign_in(page, gateway.url)
    expect(page.locator("body")).to_have_css("background-color", "rgb(15, 17, 21)")
    overflowing = "all => all.filter(each => each.scrollWidth > each.clientWidth).map(each => each.className)"
    for title in PAGES:
        visit(page, title)
        expect(page.locator("tbody tr, .composer, .chip").first).to_be_visible()
        assert page.locator("html, .table").evaluate_all(overflowing) == [], title
