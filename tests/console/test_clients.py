from playwright.sync_api import expect

from tests.console.steps import HOSTILE, press, region, sign_in, visit
from tests.support.admin import ADMIN, WITH_ADMIN, bearer

NAME = f"{HOSTILE} /?#%2F"


def take_key(page):
    key = page.get_by_label("Key", exact=True).inner_text()
    press(page, "Close")
    expect(page.locator("body")).not_to_contain_text(key)
    return key


def test_client_is_created_limited_rotated_and_revoked(page, gateway):
    def status(key):
        return gateway.chat(model="dollar", headers=bearer(key)).status_code

    sign_in(page, gateway.url, "clients")
    row = page.get_by_role("row").filter(has_text=NAME)
    press(page, "New client")
    page.get_by_label("Name", exact=True).fill(NAME)
    page.get_by_label("Models", exact=True).fill("dollar, gemini-*")
    page.get_by_label("Requests a minute").fill("1200")
    page.get_by_label("Budget in US dollars").fill("0,50")
    press(page, "Create")
    key = take_key(page)
    assert [status(key), status(key)] == [200, 429]
    page.reload()
    for text in (key[-4:], "dollar, gemini-*", "1,200 requests", "$1.00 of $0.50 a month Spent"):
        expect(row).to_contain_text(text)

    press(row, f"Edit {NAME}")
    page.get_by_label("Budget in US dollars").fill("")
    press(page, "Save")
    expect(row).not_to_contain_text("$0.50")
    expect(row).to_contain_text("1,200 requests")

    press(row, f"Rotate {NAME}")
    press(page, "Rotate")
    new_key = take_key(page)
    assert [status(key), status(new_key)] == [401, 200]
    expect(row).to_contain_text(new_key[-4:])
    expect(row.get_by_role("button", name="Rotate")).to_be_focused()

    for act, answered in (("Suspend", False), ("Resume", True)):
        press(row, f"{act} {NAME}")
        press(page, act)
        expect(row.get_by_text("Suspended")).to_have_count(0 if answered else 1)
        assert (status(new_key) == 200) == answered
    expect(row.get_by_role("button", name="Suspend")).to_be_focused()

    press(row, f"Revoke {NAME}")
    press(page, "Revoke")
    expect(row).to_have_count(0)
    assert status(new_key) == 401
    expect(page.get_by_role("button", name="New client")).to_be_focused()


def test_configured_client_cannot_be_changed_or_doubled(page, gateway):
    sign_in(page, gateway.url, "clients")
    configured = page.get_by_role("row").filter(has_text="In the config file")
    expect(configured).to_have_count(2)
    expect(configured.get_by_role("button")).to_have_count(0)
    press(page, "New client")
    page.keyboard.type("other\n")
    expect(page.get_by_role("dialog").get_by_role("alert")).to_contain_text("other")


def test_what_is_typed_is_saved_as_meant_or_refused(page, gateway):
    def saved():
        return gateway.http.get("/admin/clients/typed", headers=ADMIN)

    sign_in(page, gateway.url, "clients")
    press(page, "New client")
    for label, slip, refusal, meant in [
        ("Name", "   ", "more than spaces", " typed "),
        ("Budget in US dollars", "1.000,50", "one decimal mark", "1000,50"),
        ("Tokens a minute", "100k", "digits alone", "1"),
        ("Requests a minute", "1,000", "digits alone", "1000"),
        ("Expires", "0027-06-30", "or later", "2999-06-30"),
    ]:
        box = page.get_by_label(label, exact=True)
        box.fill(slip)
        press(page, "Create")
        expect(box).to_be_focused()
        assert refusal in box.evaluate("box => box.validationMessage")
        box.fill(meant)
    for models, advice in [("gemini-3.8-flash dollar", "commas"), ("Gemini-3.8-Flash", "mean 'gemini-3.8-flash'")]:
        page.get_by_label("Models", exact=True).fill(models)
        press(page, "Create")
        expect(page.get_by_role("dialog").get_by_role("alert")).to_contain_text(advice)
    assert saved().status_code == 404
    press(page, "Create")
    expect(page.get_by_role("dialog", name="Key for typed")).to_contain_text("may use no chat model")
    press(page, "Close")
    row = page.get_by_role("row").filter(has_text="typed")
    for text in ("1 token a minute", "1,000 requests a minute", "of $1,000.50 a month", "Jun 30, 2999"):
        expect(row).to_contain_text(text)

    press(page, "Edit typed")
    narrowed = {"models": [], "budget": {"usd": 5}, "tokens_per_minute": 7, "expires": "2020-01-01"}
    before = gateway.http.patch("/admin/clients/typed", json=narrowed, headers=ADMIN).json()
    page.get_by_label("Budget period").select_option("day")
    press(page, "Save")
    expect(row).to_contain_text("of $5.00 a day")
    expect(row).to_contain_text("Expired")
    press(page, "Edit typed")
    press(page, "Save")
    expect(page.get_by_role("dialog")).to_have_count(0)
    assert saved().json() == before | {"budget": {"usd": 5, "per": "day"}}


def test_a_dismissed_dialog_loses_neither_an_error_nor_a_key(page, gateway):
    gateway.http.post("/admin/clients", json={"name": "slow"}, headers=ADMIN)
    sign_in(page, gateway.url, "models")
    visit(page, "Clients")
    held = []
    page.route("**/admin/clients/slow{,/rotate}", lambda route: held.append(route))
    dialog = page.get_by_role("dialog")

    def confirm_and_escape(act):
        press(page, f"{act} slow")
        with page.expect_request("**/admin/clients/slow{,/rotate}"):
            press(page, act)
        page.keyboard.press("Escape")
        expect(page.locator("dialog")).to_have_count(0)
        return held.pop()

    confirm_and_escape("Revoke").abort()
    expect(dialog.get_by_role("alert")).to_have_text("The gateway cannot be reached.")
    press(page, "Close")
    page.route("**/admin/model-lists/check", lambda route: route.abort(), times=1)
    confirm_and_escape("Rotate").continue_()
    press(dialog, "Try again")
    expect(dialog.get_by_label("Code", exact=True)).to_contain_text("gemini-3.8-flash")
    page.go_back()
    expect(dialog).to_have_count(0)


def test_teams_and_true_spend_at_every_width(page, gateway_process):
    models = WITH_ADMIN["models"] | {"local/*": {"provider": "local", "model": "*"}}
    gateway = gateway_process(**WITH_ADMIN | {"models": models, "store": "memory", "budget": {"usd": 40}})
    member = "W" * 100
    key = gateway.http.post("/admin/clients", json={"name": member}, headers=ADMIN).json()["key"]
    assert gateway.chat(model="local/llama").status_code == 200
    sign_in(page, gateway.url, "clients")
    expect(page.get_by_text("a restart forgets managed clients")).to_be_visible()
    unpriced = page.get_by_role("row").filter(has_text="tests")
    expect(unpriced).to_contain_text("No price1 unpriced")
    expect(unpriced).not_to_contain_text("$0.00")

    team = region(page, "Teams").locator("tbody tr")
    press(page, "New team")
    page.get_by_label("Name", exact=True).fill(NAME)
    page.get_by_label("Budget in US dollars").fill("0,50")
    press(page, "Create")
    expect(team).to_contain_text("$0.00 of $0.50 a month")

    def move_member(label):
        press(page, f"Edit {member}")
        page.get_by_role("combobox", name="Team").select_option(label=label)
        press(page, "Save")

    move_member(NAME)
    expect(team).to_contain_text(member)
    assert [gateway.chat(model="dollar", headers=bearer(key)).status_code for _ in range(2)] == [200, 429]
    press(page, f"Edit team {NAME}")
    page.get_by_label("Budget period").select_option("day")
    press(page, "Save")
    expect(team).to_contain_text("$1.00 of $0.50 a day Spent")
    expect(region(page, "Clients")).to_contain_text("Team budget spent")
    expect(page.locator(".gateway-budget")).to_contain_text("$1.00 of $40.00 a month")

    overflowing = "all => all.filter(each => each.scrollWidth > each.clientWidth).map(each => each.className)"
    for width in (320, 621, 768, 900, 1101, 1280):
        page.set_viewport_size({"width": width, "height": 800})
        assert page.locator("html, .table, td").evaluate_all(overflowing) == [], width

    press(page, f"Remove team {NAME}")
    press(page, "Remove")
    expect(page.get_by_role("dialog").get_by_role("alert")).to_contain_text("still has clients")
    press(page, "Close")
    move_member("No team")
    press(page, f"Remove team {NAME}")
    press(page, "Remove")
    expect(team).to_have_count(0)
    expect(page.get_by_role("button", name="New team")).to_be_focused()
