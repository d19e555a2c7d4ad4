import csv
import re
import signal
import socket
from datetime import UTC, datetime

from playwright.sync_api import expect

from tests.console.steps import HOSTILE, press, region, sign_in
from tests.support.admin import WITH_ADMIN, bearer
from tests.support.gateway import CLIENT_KEY, MODEL, provider
from tests.support.replies import COUNTS, fails, over_quota, says


def test_each_figure_is_true_and_leads_to_its_requests(page, gateway_process, upstream):
    price = {"input": 125_000, "cached": 25_000, "output": 0}
    gateway = gateway_process(
        admin_key=WITH_ADMIN["admin_key"],
        store="memory",
        models={"dollar": {"provider": "gemini", "model": MODEL, "price": price}, "gemini-*": {"provider": "gemini"}},
        teams={"lab": {"budget": {"usd": 2, "per": "month"}}},
        clients=[{"name": HOSTILE, "key": CLIENT_KEY, "team": "lab"}],
    )
    gateway.chat(headers=bearer("wrong"))
    sign_in(page, gateway.url)
    expect(page.get_by_text("No request has reached a model yet")).to_be_visible()
    expect(region(page, "Errors by cause")).to_contain_text("Give the client one of this gateway's keys.")
    expect(page.get_by_text("a restart forgets managed clients").first).to_be_visible()

    upstream.will(says("unpriced"), says("one"), says("two", counts=COUNTS | {"cachedContentTokenCount": 5}))
    gateway.chat(model="gemini-helium")
    page.reload()
    expect(region(page, "Today")).to_contain_text("No pricefor 1 request")
    assert [gateway.chat(model="dollar").status_code for _ in range(2)] == [200, 200]
    gateway.http.get("/v2/nothing")
    gateway.http.post("/v1/chat/completions", content="{")

    for span, periods in {"1 hour": 60, "24 hours": 24, "30 days": 30, "Today": 24, "7 days": 168}.items():
        press(page, span)
        expect(region(page, "Spend").locator("svg")).to_have_attribute("viewBox", f"0 0 {periods} 100")
        expect(page.locator(".charts strong")).to_have_text(["6", "3", re.compile(r"\d m?s"), "$1.50", "33", "21%"])
        expect(region(page, "Spend").locator("rect.money").first).to_be_visible()
    expect(region(page, "Spend").locator(".times span")).to_have_text([re.compile(r"^[A-Z][a-z]{2} \d\d?$")] * 3)
    expect(region(page, "Cached input")).to_contain_text("saved $0.50")
    expect(region(page, "This month")).to_contain_text("$1.50plus 1 unpriced request")
    expect(region(page, "Budgets")).to_contain_text("$1.50 of $2.00 a month")
    expect(region(page, "Errors by cause").get_by_role("listitem")).to_have_count(3)
    expect(region(page, "Top clients").locator("td").first).to_have_text(HOSTILE)
    expect(region(page, "Top teams").locator("td").first).to_have_text("lab")
    page.set_viewport_size({"width": 320, "height": 700})
    names = region(page, "Top models").locator("td:first-child")
    expect(names).to_have_text([MODEL, "gemini-helium", "Malformed, with no model"])
    assert page.locator("html, td").evaluate_all("all => all.every(each => each.scrollWidth <= each.clientWidth)")

    def requests_behind(link):
        query = link.get_attribute("href").removeprefix("#/requests")
        return len(gateway.http.get(f"/admin/requests{query}", headers=bearer(WITH_ADMIN["admin_key"])).json()["data"])

    behind = {"Requests": 6, "Errors": 3, "Latency": 3, "Today": 6, "Budgets": 4, "Errors by cause": 1, "Top models": 2}
    assert {name: requests_behind(region(page, name).get_by_role("link").first) for name in behind} == behind

    press(page, "This month")
    press(page, "Download CSV")
    with page.expect_download() as download:
        press(page, "By team")
    assert download.value.suggested_filename == f"usage-by-team-{datetime.now(UTC):%Y-%m-01-to-%Y-%m-%d}.csv"
    [row] = csv.DictReader(download.value.path().read_text("utf-8-sig").splitlines())
    assert (row["team"], row["requests"]) == ("lab", "4")

    region(page, "Errors").get_by_role("group").press("Enter")
    expect(page).to_have_url(re.compile(rf"#/requests\?failed=true&from={datetime.now(UTC):%Y-%m-%d}T00:00:00Z&to="))


def test_keys_show_their_real_outcomes_and_old_figures_say_so(page, gateway_process, upstream):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        providers = {
            name: provider(upstream, keys=[f"{name}-gemini-key"]) for name in ("spent", "busy", "fine", "idle")
        }
        providers["down"] = provider(upstream, "openai", keys=(), base_url=f"http://127.0.0.1:{deaf.getsockname()[1]}")
        models = {name: {"provider": name, "model": MODEL} for name in providers}
        config = WITH_ADMIN | {"providers": providers, "models": models}
        first = gateway_process(**config)
        upstream.will(over_quota("Day"), *[fails(503)] * 3, says("hi"))
        assert [first.chat(model=name).is_success for name in ("spent", "busy", "fine", "down")] == [0, 0, 1, 0]

    # This process shares the store, made none of the calls, and knows of no rest: as after the rest has ended.
    gateway = gateway_process(**config)
    sign_in(page, gateway.url)
    keys = region(page, "Providers and keys")
    expect(keys.locator(".badge")).to_have_text(["Quota spent", "Failing", "Working", "Not tried yet", "Failing"])
    expect(keys).to_contain_text(re.compile(r"midnight Pacific.*status 503.*0 answered, 3 failed.*connection"))
    expect(page.get_by_text("The latest calls failed for")).to_contain_text("spent#1, busy#1, down.")
    expect(page.get_by_text("a restart forgets")).to_have_count(0)

    upstream.will(over_quota(delay="600s"))
    gateway.chat(model="idle")
    press(page, "1 hour")
    expect(keys).to_contain_text(re.compile(r"Rate limited.*until \d\d:\d\d:\d\d, in 10 min"))

    spend = region(page, "Spend").locator("strong")
    expect(spend).to_be_visible()
    gateway.process.send_signal(signal.SIGSTOP)
    press(page, "30 days")
    expect(spend).to_be_hidden()
    expect(page.get_by_role("alert")).to_contain_text("The gateway is not answering. What is greyed out was read at")
    expect(keys.locator(".stale")).to_be_visible()
    gateway.process.send_signal(signal.SIGCONT)
    expect(spend).to_be_visible()
    expect(page.locator(".stale")).to_have_count(0)
    gateway.kill()
    press(page, "30 days")
    expect(page.get_by_role("alert")).to_contain_text("The gateway cannot be reached.")
    expect(page.locator(".stale").get_by_role("region", name="Today")).to_be_visible()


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
