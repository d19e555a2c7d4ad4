import json
import re

from playwright.sync_api import expect

from tests.console.steps import HOSTILE, press, region, sign_in
from tests.support.admin import ADMIN
from tests.support.replies import fails, says


def row_of(page, reply):
    return page.locator(f"tr:has(a[href$='{reply.headers['x-request-id']}'])")


def test_list_is_live_and_can_be_filtered_and_paused(page, gateway, upstream):
    sign_in(page, gateway.url, "requests")
    expect(page.get_by_role("status")).to_have_text("Live")
    upstream.will(says("fine"), fails(400), says("fine"))
    good, bad = row_of(page, gateway.chat(model="dollar")), row_of(page, gateway.chat())
    expect(good).to_contain_text("$1.00")
    press(page, "Failed")
    expect(bad).to_be_visible()
    expect(good).to_be_hidden()
    press(page, "All")
    page.get_by_label("Filter").fill("DOLLAR 200")
    expect(good).to_be_visible()
    expect(bad).to_be_hidden()

    press(page, "Pause")
    late = row_of(page, gateway.chat(model="dollar"))
    page.wait_for_timeout(1500)
    expect(late).to_have_count(0)
    press(page, "Resume")
    expect(late).to_be_visible()


def test_request_shows_its_attempts_adjustments_cost_and_bodies(page, gateway, upstream):
    upstream.will(fails(503, "Overloaded."), says(f"reply {HOSTILE}"))
    reply = gateway.chat([{"role": "user", "content": HOSTILE}], model="dollar", presence_penalty=1)
    sign_in(page, gateway.url, f"requests/{reply.headers['x-request-id']}")
    expect(region(page, "Attempts").get_by_role("listitem")).to_have_text([re.compile("^503"), re.compile("^200")])
    expect(region(page, "Adjustments")).to_contain_text(re.compile(r"presence_penalty=dropped.+ .+\."))
    expect(page.get_by_role("dialog")).to_contain_text("Estimated cost$1.00at list price")
    for title in ("The client sent", "Sent upstream", "Upstream replied", "The client got"):
        expect(page.get_by_label(title)).to_contain_text(HOSTILE)
    assert json.loads(page.get_by_label("Sent upstream").inner_text()) == upstream.body
    press(page, "Attempt 1")
    expect(page.get_by_label("Upstream replied")).to_contain_text("Overloaded.")


def test_list_catches_up_after_losing_its_feed(page, gateway):
    page.route("**/admin/requests/live", lambda route: route.abort(), times=1)
    sign_in(page, gateway.url, "requests")
    expect(page.get_by_role("status")).to_have_text("Reconnecting")
    expect(row_of(page, gateway.chat())).to_be_visible()
    expect(page.get_by_role("status")).to_have_text("Live")
    expect(page.get_by_role("alert")).to_have_count(0)


def test_hostile_error_and_model_stay_text(page, gateway, upstream):
    upstream.will(fails(400, HOSTILE))
    refused, unknown = gateway.chat(), gateway.chat(model=HOSTILE)
    sign_in(page, gateway.url, "requests")
    expect(row_of(page, unknown)).to_contain_text("<img src=x")
    row_of(page, refused).click()
    expect(page.get_by_role("dialog").locator(".problem")).to_contain_text(HOSTILE)


def test_list_holds_only_the_newest_requests(page, gateway):
    sign_in(page, gateway.url, "requests")
    expect(page.get_by_role("status")).to_have_text("Live")
    first = row_of(page, gateway.chat())
    expect(first).to_be_visible()
    for number in range(510):
        last = gateway.chat()
        if number % 50 == 0:
            # Reading the history writes it out.
            gateway.http.get("/admin/requests?limit=1", headers=ADMIN)
    expect(row_of(page, last)).to_be_visible()
    expect(page.locator("tbody tr")).to_have_count(500)
    expect(first).to_have_count(0)
