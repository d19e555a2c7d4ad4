import base64
import subprocess
import sys

import pytest
from playwright.sync_api import expect

from providers.demo.picture import picture as draw
from tests.console.steps import HOSTILE, press, say, sign_in, visit
from tests.support.admin import ADMIN_KEY
from tests.support.gateway import CLIENT_KEY, MODEL, environment
from tests.support.replies import COUNTS, Raw, event, fails, picture, says, sse
from tests.support.upstream import eventually

AWKWARD = 'it\'s "so" $(echo no) `echo no` $HOME !! \\n \\\nJSON\n\'\'\'""" true\t\x1b\x7f\u2028é😀 \\'
PNG = draw("a picture", "1:1")
PNG_BASE64 = base64.b64encode(PNG).decode()
TABLE = "| Plan | Price |\n|---|--:|\n| " + "Wide" * 30 + " | 5 |\n\n"
LONG = "\n\n".join(f"Paragraph {number}" for number in range(60))
PASTE = """(box, base64) => {
    const clipboardData = new DataTransfer();
    const bytes = Uint8Array.from(atob(base64), (letter) => letter.charCodeAt(0));
    clipboardData.items.add(new File([bytes], "pasted.png", {type: "image/png"}));
    box.dispatchEvent(new ClipboardEvent("paste", {clipboardData}));
}"""


@pytest.fixture(autouse=True)
def playground(page, gateway):
    sign_in(page, gateway.url, "playground")


def box(page):
    return page.get_by_label("Message", exact=True)


def models(page):
    return page.get_by_role("combobox", name="Model", exact=True)


def texts_sent(upstream):
    return [part["text"] for part in upstream.parts("text")]


def test_reply_is_formatted_safely_with_its_thinking_cost_and_adjustments(page, gateway, upstream):
    addresses = []
    page.on("request", lambda request: addresses.append(request.url))
    page.set_viewport_size({"width": 320, "height": 640})
    counts = COUNTS | {"thoughtsTokenCount": 40, "totalTokenCount": 51}
    links = f"[good][later] [bad](javascript:alert(1)) ![spy]({upstream.url}/spy.png) {HOSTILE}\n\n"
    pieces = [links, "# Ti", "tle\n\n", TABLE, "```python\nif a", " < b: pass\n```\n\n[later]: https://example.com/"]
    upstream.will(says({"text": "Let me see.", "thought": True}, *pieces, counts=counts, delay=0.1))
    models(page).select_option("dollar")
    page.get_by_role("combobox", name="Thinking").select_option("minimal")
    say(page, HOSTILE)
    expect(page.locator(".receipt")).to_contain_text("8 in, 43 out40 of them thinking$1.00 estimated")
    expect(page.locator(".user")).to_have_text(HOSTILE)
    answer = page.locator(".answer")
    expect(answer.get_by_role("link")).to_have_text(["good", "Picture: spy"])
    expect(answer.locator("> *")).to_contain_text([HOSTILE, "Title", "PlanPrice", "if a < b: pass"])
    expect(answer.get_by_role("cell", name="5")).to_have_css("text-align", "right")
    expect(answer.locator(".keyword")).to_have_text(["if", "pass"])
    press(answer, "Copy")
    assert page.evaluate("navigator.clipboard.readText()") == "if a < b: pass"
    assert page.locator("html, .log").evaluate_all("all => all.every(each => each.scrollWidth <= each.clientWidth)")
    assert [url for url in addresses if not url.startswith(gateway.url)] == []
    for fold, text in (
        ("summary:text-is('Thinking')", "Let me see."),
        ("summary:has-text('adjust')", "reasoning_effort="),
    ):
        expect(page.get_by_text(text)).to_be_hidden()
        page.locator(fold).click()
        expect(page.get_by_text(text)).to_be_visible()


def test_pictures_go_in_and_come_out(page, upstream):
    upstream.will(says("Here.", picture(data=PNG_BASE64)), says("fine"))
    files = [
        {"name": name, "mimeType": kind, "buffer": PNG}
        for name, kind in (("a.png", "image/png"), ("b.txt", "text/plain"))
    ]
    page.locator("input[type=file]").set_input_files(files)
    expect(page.get_by_role("alert")).to_contain_text("b.txt is not a PNG")
    for _ in range(2):
        box(page).evaluate(PASTE, PNG_BASE64)
    press(page, "Remove picture 3")
    say(page, "")
    expect(page.locator(".user img")).to_have_count(2)
    expect(page.get_by_alt_text("Picture made by the model")).not_to_have_js_property("naturalWidth", 0)
    expect(page.locator(".receipt")).to_be_visible()
    say(page, "bluer")
    expect(page.locator(".answer").last).to_have_text("fine")
    assert [part["inlineData"]["data"] for part in upstream.parts("inlineData")] == [PNG_BASE64] * 3


def test_what_is_typed_is_meant_or_refused(page, upstream):
    temperature, limit = page.get_by_label("Temperature"), page.get_by_label("Token limit")
    for control, typed in ((temperature, "2,5"), (temperature, "1.000,5"), (limit, "100k"), (limit, "1,000")):
        control.fill(typed)
        say(page, "hi")
        expect(control).to_be_focused()
        expect(box(page)).to_have_value("hi")
        control.fill("")
    temperature.fill("0,2")
    with page.expect_request("**/chat/completions") as sent:
        say(page, "hi")
    assert sent.value.post_data_json["temperature"] == 0.2
    expect(page.locator(".answer")).to_have_text(["fine"])


def test_double_clicks_do_no_harm_and_a_stopped_reply_shows_its_cost(page, upstream):
    upstream.will(Raw([sse(event("So **far**"))], hangs=True), Raw([], hangs=True))
    models(page).select_option("dollar")
    box(page).fill("hi")
    page.get_by_role("button", name="Send").dblclick()
    expect(page.locator("[aria-busy] .answer strong")).to_have_text("far")
    box(page).fill("next")
    page.wait_for_timeout(500)  # Sooner, it would be a third click on Send.
    page.get_by_role("button", name="Stop").dblclick()
    expect(page.locator(".receipt")).to_contain_text(f"Stopped{MODEL}8 in, 3 out$1.00 estimated")
    eventually(lambda: upstream.requests[0].cancelled)
    expect(box(page)).to_have_value("next")
    assert len(upstream.requests) == 1

    say(page, "a secret")
    eventually(lambda: len(upstream.requests) == 2)
    page.evaluate("dispatchEvent(new Event('pagehide'))")
    assert "a secret" in page.evaluate("JSON.stringify(sessionStorage)")
    press(page, "Sign out")
    eventually(lambda: upstream.requests[1].cancelled)
    page.reload()
    assert page.evaluate("sessionStorage.length + localStorage.length") == 0


def test_a_failure_loses_nothing_and_is_not_sent_on(page, upstream):
    broken = Raw([sse(event("Half"))], reset=True)
    upstream.will(fails(400, HOSTILE), broken, says("Whole"), broken, says("fine"))
    page.set_viewport_size({"width": 320, "height": 640})
    models(page).select_option("dollar")
    say(page, LONG)
    expect(box(page)).to_have_value(LONG)
    expect(page.get_by_role("alert")).to_contain_text(HOSTILE)
    expect(page.get_by_role("alert")).to_be_in_viewport(ratio=0.99)
    expect(page.locator(".receipt")).to_contain_text("gemini answered 400")

    page.get_by_role("button", name="Retry").dblclick()
    expect(page.locator(".answer").last).to_have_text("Half")
    expect(page.locator(".receipt").last).to_contain_text("$1.00 estimated")
    expect(box(page)).to_have_value(LONG)
    assert len(upstream.requests) == 2
    press(page, "Retry")
    expect(page.locator(".answer").last).to_have_text("Whole")
    expect(page.locator(".earlier")).to_contain_text("Half")
    expect(box(page)).to_have_value("")

    say(page, "second")
    expect(box(page)).to_have_value("second")
    say(page, "third")
    expect(page.locator(".answer").last).to_have_text("fine")
    assert texts_sent(upstream) == [LONG, "Whole", "third"]


def test_chat_keeps_its_place_and_survives_a_reload(page, upstream):
    upstream.will(says(LONG), Raw([sse(event("Half"))], hangs=True), says("fine"))
    page.get_by_label("System prompt").fill("Be long.")
    models(page).select_option("dollar")
    say(page, "hi")
    expect(page.get_by_text("Paragraph 59")).to_be_in_viewport()
    expect(page.get_by_role("button", name="Retry")).to_be_in_viewport()
    page.get_by_role("log").evaluate("log => log.scrollTop = 300")
    visit(page, "Overview")
    visit(page, "Playground")
    expect(page.get_by_role("log")).to_have_js_property("scrollTop", 300)

    say(page, "more")
    expect(page.get_by_text("Half")).to_be_in_viewport()
    box(page).fill("a draft")
    page.reload()
    expect(page.get_by_role("alert")).to_be_in_viewport()
    expect(page.locator(".receipt")).to_contain_text(["$1.00", "$1.00"])
    expect(box(page)).to_have_value("a draft")
    expect(models(page)).to_have_value("dollar")
    press(page, "Retry")
    expect(page.locator(".answer").last).to_have_text("fine")
    assert texts_sent(upstream) == ["hi", LONG, "more"]
    assert upstream.requests[-1].body["systemInstruction"]["parts"] == [{"text": "Be long."}]

    page.locator("input[type=file]").set_input_files(
        {"name": "a.png", "mimeType": "image/png", "buffer": PNG + bytes(5_000_000)}
    )
    expect(page.locator(".tray img")).to_be_visible()
    page.reload()
    expect(page.locator(".playground-notice")).to_contain_text("Its pictures")
    expect(page.locator(".user")).to_have_text(["hi", "more"])


def test_model_list_recovers_and_offers_only_what_can_chat(page, gateway_process, upstream):
    names = {
        "voice": "gemini-3.8-flash-tts",
        "vectors": "gemini-embedding-2",
        "paint": "gemini-3-pro-image",
        "talk": MODEL,
    }
    aliases = {name: {"provider": "gemini", "model": model} for name, model in names.items()}
    gateway = gateway_process(admin_key=ADMIN_KEY, models=aliases)
    page.route("**/v1/models", lambda route: route.abort(), times=1)
    sign_in(page, gateway.url, "playground")
    expect(page.get_by_text("The models cannot be listed")).to_be_visible()
    expect(models(page).locator("option")).to_have_text(["talk", "paint", "Another name…"])
    expect(models(page)).to_have_value("talk")
    expect(page.get_by_text("The models cannot be listed")).to_be_hidden()


def captured_requests():
    """Each format's path, its body for the same chat, and what the playground must say of it."""
    inline = f"data:image/png;base64,{PNG_BASE64}"
    turns = [{"role": "user", "content": "one"}, {"role": "assistant", "content": "two"}]
    last = {"role": "user", "content": "three"}
    chat_picture = {
        "role": "user",
        "content": [{"type": "text", "text": "three"}, {"type": "image_url", "image_url": {"url": inline}}],
    }
    chat = {"messages": [{"role": "system", "content": "Be brief."}, *turns, chat_picture], "max_tokens": 50, "seed": 1}
    yield "chat/completions", chat | {"temperature": 0.5}, ["keeps no pictures", "Fields left out: seed."]
    use = {"role": "assistant", "content": [{"type": "tool_use", "id": "a", "name": "f", "input": {}}]}
    result = {"role": "user", "content": [{"type": "tool_result", "tool_use_id": "a", "content": "x"}]}
    messages = {"system": [{"type": "text", "text": "Be brief."}], "messages": [*turns, last, use, result]}
    yield "messages", messages | {"max_tokens": 50, "temperature": 0.5}, ["Left out: 1 tool call, 1 tool result."]
    responses = {"instructions": "Be brief.", "input": [*turns, last], "previous_response_id": "resp_gone"}
    yield "responses", responses | {"max_output_tokens": 50, "temperature": 0.5}, ["went on from stored turns"]
    contents = [
        {"role": role, "parts": [{"text": text}]}
        for role, text in (("user", "one"), ("model", "two"), ("user", "three"))
    ]
    gemini = {"contents": contents, "systemInstruction": {"parts": [{"text": "Be brief."}]}}
    config = {"generationConfig": {"maxOutputTokens": 50, "temperature": 0.5}}
    yield "models/dollar:generateContent", gemini | config, ["Nothing was cut"]


def test_captured_request_opens_from_every_format(page, gateway):
    def open_request(path, body):
        request_id = gateway.request_log(gateway.http.post(f"/v1/{path}", json={"model": "dollar"} | body))["id"]
        page.goto(f"{gateway.url}/console#/playground?request={request_id}")
        expect(notice).to_contain_text(request_id)

    notice = page.locator(".playground-notice")
    box(page).fill("my own")
    open_request("completions", {"prompt": "Once upon"})
    expect(box(page)).to_have_value("Once upon")
    press(page, "Back to my chat")
    open_request("embeddings", {"input": "a"})
    expect(notice).to_contain_text("holds no conversation")
    expect(box(page)).to_have_value("my own")

    visit(page, "Overview")
    for path, body, remarks in captured_requests():
        open_request(path, body)
        expect(notice.locator("li")).to_contain_text(remarks)
        with page.expect_request("**/chat/completions") as sent:
            box(page).press("Enter")
        request = sent.value.post_data_json
        said = [(message["role"], message["content"]) for message in request["messages"]]
        assert said == [("system", "Be brief."), ("user", "one"), ("assistant", "two"), ("user", "three")], path
        assert (request["model"], request["temperature"], request["max_completion_tokens"]) == ("dollar", 0.5, 50)
        expect(page.locator(".receipt")).to_be_visible()

    open_request("chat/completions", {"messages": [{"role": "user", "content": "long " * 4000}] * 20})
    expect(notice.locator("li")).to_contain_text(["cut long text", "of the middle turns"])
    expect(page).to_have_url(f"{gateway.url}/console#/playground")


@pytest.mark.parametrize(("language", "program"), [("curl", "sh"), ("Python", sys.executable)], ids=["curl", "python"])
def test_copied_code_makes_the_same_request_and_holds_no_key(page, gateway, upstream, language, program):
    page.get_by_label("System prompt").fill(AWKWARD)
    page.get_by_label("Token limit").fill("500")
    say(page, AWKWARD)
    expect(page.locator(".receipt")).to_be_visible()
    for name in ("Copy as code", language, "Copy"):
        press(page, name)
    expect(page.get_by_role("button", name="Copied")).to_be_visible()
    code = page.evaluate("navigator.clipboard.readText()")
    env = environment(gateway.home, GATEWAY_API_KEY=CLIENT_KEY)
    assert b"fine" in subprocess.check_output([program, "-c", code], env=env, timeout=60)
    by_page, by_code = upstream.requests
    assert by_code.body == by_page.body and upstream.parts("text") == [{"text": AWKWARD}]
    assert ADMIN_KEY not in code
