from playwright.sync_api import expect

from tests.console.steps import HOSTILE, press, region, sign_in
from tests.support.admin import ADMIN_KEY
from tests.support.gateway import MODEL

LITE = "gemini-3.5-flash-lite"


def test_the_list_and_where_a_name_would_go(page, gateway_process):
    models = {
        "gemini-*": {"provider": "gemini", "fallbacks": [LITE]},
        "gpt-*": {"provider": "gemini", "model": MODEL},
        HOSTILE: {"provider": "local", "model": "llama"},
    }
    gateway = gateway_process(admin_key=ADMIN_KEY, models=models, model_prefixes=["google/"])
    page.set_viewport_size({"width": 320, "height": 700})
    sign_in(page, gateway.url, "models")
    rows = region(page, "Models and their names").get_by_role("listitem")
    expect(rows.filter(has_text="gpt-*")).to_contain_text(f"Falls back to {LITE}")
    expect(rows.filter(has_text="gpt-*")).to_contain_text("window")
    expect(rows.filter(has_text=HOSTILE)).to_contain_text("No known price")

    steps = region(page, "Where would a name go?").get_by_role("listitem")
    box = page.get_by_label("Model name")
    box.fill("google/gpt-4o")
    expect(steps).to_contain_text(["gpt-4o, without its prefix", "The pattern gpt-*", MODEL, "Inherited from gemini-*"])
    assert page.evaluate("document.documentElement.scrollWidth") == 320
    box.fill("GPT-4o")
    expect(steps).to_contain_text(["Did you mean 'gpt-4o'?"])
    press(page, HOSTILE)
    expect(box).to_be_focused()
    expect(steps).to_contain_text([HOSTILE, "llama", "None"])

    gateway.kill()
    box.fill("gpt-4o")
    expect(region(page, "Where would a name go?")).to_contain_text("The gateway cannot be reached.")
    expect(steps).to_have_count(0)
