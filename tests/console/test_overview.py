import csv
import re

from playwright.sync_api import expect

from tests.console.steps import HOSTILE, press, region, sign_in
from tests.support.admin import WITH_ADMIN
from tests.support.gateway import CLIENT_KEY, MODEL, provider
from tests.support.replies import fails, over_quota, says


def test_totals_rankings_keys_and_csv(page, gateway_process, upstream):
    providers = {"gemini": provider(upstream, keys=("first-gemini-key", "second-gemini-key"))}
    gateway = gateway_process(**WITH_ADMIN, providers=providers, clients=[{"name": HOSTILE, "key": CLIENT_KEY}])
    upstream.will(over_quota(delay="600s"), says("one"), says("two"), fails(400))
    assert [gateway.chat(model="dollar").status_code for _ in range(3)] == [200, 200, 400]
    sign_in(page, gateway.url)

    for span in ("1 hour", "24 hours", "7 days", "30 days"):
        press(page, span)
        periods = {"1 hour": 60, "24 hours": 24, "7 days": 168, "30 days": 30}[span]
        expect(region(page, "Spend").locator("svg")).to_have_attribute("viewBox", f"0 0 {periods} 100")
        expect(page.locator(".figure strong")).to_have_text(["3", "$2.00", "1", "22", re.compile(r"\d m?s")])
        expect(region(page, "Spend").locator("rect.money").first).to_be_visible()
    expect(region(page, "Spend")).to_contain_text(re.compile(r"estimate at list price of \d{4}-\d\d-\d\d"))
    expect(region(page, "Top models")).to_contain_text(MODEL)
    expect(region(page, "Top clients").locator("td")).to_have_text([HOSTILE, "3", "1", "22", "$2.00", ""])
    expect(region(page, "Provider keys")).to_contain_text(re.compile(r"rate limit.*Until \d\d:\d\d:\d\d, in 10 min"))

    press(page, "Download CSV")
    with page.expect_download() as download:
        press(page, "By client")
    [row] = csv.DictReader(download.value.path().read_text("utf-8-sig").splitlines())
    assert (row["client"], row["requests"]) == (HOSTILE, "3")

    gateway.kill()
    press(page, "1 hour")
    expect(page.get_by_role("alert")).to_have_text("The gateway cannot be reached.")


def test_numbers_keep_their_precision(page, gateway):
    page.goto(f"{gateway.url}/console")
    shown = "async ([name, values]) => values.map((await import('./console/lib/format.js'))[name])"
    costs = {
        None: "\u2013",
        0: "$0.00",
        4.125e-8: "$0.0000000413",
        0.0123: "$0.0123",
        0.5: "$0.50",
        1234.5: "$1,234.50",
    }
    assert page.evaluate(shown, ["money", list(costs)]) == list(costs.values())
    durations = {0.42: "0.4 ms", 12.6: "13 ms", 999.7: "1 s", 61_240: "61.2 s"}
    assert page.evaluate(shown, ["duration", list(durations)]) == list(durations.values())
