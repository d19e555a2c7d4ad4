import json
import re
import signal

from playwright.sync_api import expect

from tests.console.steps import HOSTILE, press, region, sign_in, visit
from tests.support.admin import ADMIN, WITH_ADMIN
from tests.support.gateway import MODEL, provider
from tests.support.replies import Raw, event, fails, google_error, says, sse


def id_of(reply):
    return reply.headers["x-request-id"]


def row_of(page, reply):
    return page.locator(f"tr:has(a[href*='{id_of(reply)}'])")


def search(page, text):
    page.get_by_label("Search").fill(text)
    page.keyboard.press("Enter")


def open_request(page, gateway, reply):
    page.goto(f"{gateway.url}/console#/requests/{id_of(reply)}")
    expect(page.get_by_role("dialog")).to_contain_text(re.compile(f"{id_of(reply)}.*Bodies", re.S))


def attempts(page):
    return region(page, "Attempts").locator(".badge")


def test_an_old_failure_is_found_and_says_what_to_do(page, gateway, upstream):
    model = "gemini-3.5-flash"
    upstream.will(fails(400, "User location is not supported for the API use."), says("x", finish="SAFETY"))
    failed, filtered = gateway.chat(model=model), gateway.chat(model=model)
    upstream.reset()
    choices = gateway.chat(model=model, n=3)
    for _ in range(100):
        newest = gateway.chat(model=f"{model}-lite")
    sign_in(page, gateway.url, "requests")
    rows = page.locator("tbody tr")
    expect(rows).to_have_count(100)
    expect(row_of(page, failed)).to_have_count(0)
    page.get_by_role("link", name="Older").click()
    expect(row_of(page, failed)).to_contain_text("unsupported location")
    expect(row_of(page, newest)).to_have_count(0)

    search(page, "gemini-3.5")
    expect(page.get_by_role("alert")).to_contain_text("No kept request has “gemini-3.5”")
    search(page, model)
    expect(rows).to_have_count(3)
    expect(row_of(page, filtered)).to_contain_text("filtered: SAFETY")
    expect(row_of(page, choices)).not_to_contain_text("retr")
    press(page, "Refine")
    page.get_by_label("Provider key").fill("gemini#1")
    press(page, "Last hour")
    press(page, "Failed")
    expect(page).to_have_url(re.compile(rf"#/requests\?model={model}&key=gemini%231&from=[\d:T-]+Z&failed=true$"))
    page.reload()
    expect(rows).to_have_count(1)
    page.get_by_role("link", name="1 unsupported location").click()
    expect(page.get_by_role("group", name="Causes")).to_contain_text("or use Vertex AI")
    search(page, "429")
    expect(page.get_by_text("No kept request matches.")).to_be_visible()

    page.evaluate("text => navigator.clipboard.writeText(text)", f"x-request-id: {id_of(failed)} ")
    page.get_by_label("Search").press("ControlOrMeta+v")
    expect(region(page, "What went wrong")).to_contain_text(re.compile("Vertex AI.*The upstream saidUser location"))
    expect(attempts(page)).to_have_text(["400"])


def test_request_shows_its_attempts_adjustments_cost_and_bodies(page, gateway, upstream):
    broken = Raw([sse(event("half")), sse(google_error(500, HOSTILE))], delay=0.1)
    upstream.will(fails(500, "Overloaded."), says(f"reply {HOSTILE}"))
    reply = gateway.chat([{"role": "user", "content": HOSTILE}], model="dollar", presence_penalty=1)
    sign_in(page, gateway.url, f"requests/{id_of(reply)}")
    expect(attempts(page)).to_have_text(["500", "200"])
    expect(row_of(page, reply)).to_contain_text("1 retry")
    expect(region(page, "Adjustments")).to_contain_text(re.compile(r"presence_penalty=dropped.+ .+\."))
    expect(page.get_by_role("dialog")).to_contain_text("Estimated cost$1.00at list price")
    for title in ("The client sent", "Sent upstream", "Upstream replied", "The client got"):
        expect(page.get_by_label(title)).to_contain_text(HOSTILE)
    assert json.loads(page.get_by_label("Sent upstream").inner_text()) == upstream.body
    press(page, "Attempt 1")
    expect(page.get_by_label("Upstream replied")).to_contain_text("Overloaded.")
    playground = page.get_by_role("link", name="Open in the playground")
    expect(playground).to_have_attribute("href", f"#/playground?request={id_of(reply)}")

    upstream.will(broken)
    open_request(page, gateway, gateway.chat(stream=True))
    expect(attempts(page)).to_have_text(["200, then failed"])
    expect(region(page, "What went wrong")).to_contain_text(f"The upstream said{HOSTILE}")

    upstream.will(*[Raw([], reset=True)] * 3)
    open_request(page, gateway, gateway.chat())
    expect(page.get_by_label("Upstream replied")).to_have_count(0)
    expect(page.get_by_role("dialog")).not_to_contain_text("The upstream said")

    page.keyboard.press("Escape")
    page.set_viewport_size({"width": 320, "height": 700})
    expect(row_of(page, gateway.chat(model=HOSTILE))).to_contain_text("<img src=x")
    is_whole = "name => name.scrollWidth <= name.clientWidth && name.scrollHeight <= name.clientHeight"
    assert row_of(page, reply).get_by_text(MODEL).evaluate(is_whole)
    assert page.evaluate("document.documentElement.scrollWidth") == 320


def test_the_reader_keeps_their_place(page, gateway):
    def send(count):
        return [gateway.chat(model="gemini-place") for _ in range(count)]

    row = row_of(page, send(40)[10])
    sign_in(page, gateway.url)
    page.goto(f"{gateway.url}/console#/requests?model=gemini-place")
    address = page.url
    row.click()
    expect(region(page, "Bodies")).to_be_visible()
    place = row.bounding_box()
    newest = row_of(page, send(15)[-1])
    newer = page.get_by_role("button", name="Show 15 newer", include_hidden=True)
    expect(newer).to_be_visible()

    def expect_same_place():
        expect(page).to_have_url(address)
        expect(page.get_by_role("dialog")).to_have_count(0)
        expect(newer).to_be_visible()
        assert row.bounding_box() == place

    page.go_back()
    expect_same_place()
    expect(row.get_by_role("link")).to_be_focused()
    page.reload()
    expect_same_place()
    row.click()
    page.get_by_role("dialog").get_by_role("link", name="tests").click()
    expect(page.get_by_role("button", name="Remove Client tests")).to_be_visible()
    # On a slow line, the request is closed before the list under it has come.
    held = []
    page.route(re.compile(r"/admin/requests\?.*&to="), lambda route: held.append(route), times=1)
    page.go_back()
    expect(region(page, "Bodies")).to_be_visible()
    page.keyboard.press("Escape")
    held[0].continue_()
    expect_same_place()

    newer.click()
    expect(newest).to_be_in_viewport()
    press(page, "Pause")
    late = row_of(page, send(1)[0])
    expect(page.get_by_role("button", name="Show 1 newer")).to_be_visible()
    expect(late).to_have_count(0)
    press(page, "Resume")
    expect(late).to_be_visible()
    # No request that was opened and closed has left an entry behind.
    page.go_back()
    expect(page.get_by_role("heading", level=1)).to_have_text("Overview")

    visit(page, "Clients")
    press(page, "New client")
    page.go_back()
    expect(page.get_by_role("dialog")).to_have_count(0)


def test_what_is_shown_stays_true_through_a_hang_a_restart_and_a_full_store(page, gateway_process, upstream):
    providers = {"gemini": provider(upstream, timeout={"total": 2})}
    gateway = gateway_process(**WITH_ADMIN, providers=providers, retention={"max_bytes": 2**16})
    upstream.will(says("late", delay=30))
    timed_out = gateway.chat()
    upstream.reset()
    sign_in(page, gateway.url, "requests")
    feed = page.get_by_role("status")
    expect(feed).to_have_text("Live")

    gateway.process.send_signal(signal.SIGSTOP)
    expect(feed).to_have_text("Reconnecting")
    expect(page.get_by_role("alert")).to_have_text("The gateway does not answer.")
    press(page, "Failed")
    expect(page.locator("tbody tr")).to_have_count(0)
    gateway.process.send_signal(signal.SIGCONT)
    expect(feed).to_have_text("Live")
    expect(page.get_by_role("alert")).to_have_count(0)

    page.route("**/admin/requests/req_*", lambda route: route.abort(), times=1)
    row_of(page, timed_out).click()
    expect(page.get_by_role("dialog").get_by_role("alert")).to_have_text("The gateway cannot be reached.")
    expect(region(page, "What went wrong")).to_contain_text("The upstream did not answer in time.")
    expect(attempts(page)).to_have_text(["no reply"])
    expect(region(page, "Bodies")).to_contain_text("Capture is off.")
    page.keyboard.press("Escape")

    for _ in range(20):
        for _ in range(30):
            gateway.chat()
        if gateway.http.get("/admin/requests", headers=ADMIN).json()["coverage"]["successes"]["dropped_until"]:
            break
    press(page, "All")
    expect(page.get_by_text(re.compile("Some successes up to .+ were dropped"))).to_be_visible()


def test_many_tabs_all_stay_live(page, gateway):
    tabs = [page, *(page.context.new_page() for _ in range(6))]
    for tab in tabs:
        sign_in(tab, gateway.url, "requests?model=gemini-tabs")
        expect(tab.get_by_role("status")).to_have_text("Live")
    reply = gateway.chat(model="gemini-tabs")
    for tab in tabs:
        expect(row_of(tab, reply)).to_be_visible()
