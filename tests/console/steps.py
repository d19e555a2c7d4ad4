"""What a person does in the console, and text that must stay text there."""

from playwright.sync_api import expect

from tests.support.admin import ADMIN_KEY

HOSTILE = "<img src=x onerror=alert(1)></td><script>alert(2)</script>"
PAGES = ("Overview", "Requests", "Models", "Playground", "Clients")


def sign_in(page, url, place=""):
    page.goto(f"{url}/console#/{place}")
    page.get_by_label("Admin key").fill(ADMIN_KEY)
    page.keyboard.press("Enter")
    expect(page.get_by_role("navigation")).to_be_attached()


def visit(page, title):
    page.get_by_role("navigation").get_by_role("link", name=title).click()
    expect(page.get_by_role("heading", level=1)).to_have_text(title)


def press(place, name):
    place.get_by_role("button", name=name, exact=True).click()


def region(page, name):
    return page.get_by_role("region", name=name, exact=True)


def say(page, text):
    page.get_by_label("Message", exact=True).fill(text)
    page.keyboard.press("Enter")


def tab_to(page, target):
    for _ in range(40):
        if target.evaluate("element => element === document.activeElement"):
            return
        page.keyboard.press("Tab")
    raise AssertionError(f"The keyboard does not reach {target}")
