import pytest

from converters.resources.names import references

LONG = "QUJD" * 10_000


@pytest.mark.parametrize("url", [f"data:image/png;base64,{LONG}", f"DATA:image/png;base64,{LONG}", LONG], ids=len)
def test_an_inline_picture_names_nothing(url):
    assert list(references({"messages": [{"content": [{"image_url": {"url": url}}]}]})) == []


def test_names_are_found_at_any_depth_but_not_in_the_callers_own_data():
    result = {"response": {"url": "own"}, "parts": [{"fileData": {"fileUri": LONG}}]}
    parts = [{"functionCall": {"args": {"url": "own"}}}, {"functionResponse": result}]
    body = {"contents": [{"parts": parts}], "cachedContent": "cache", "url": f"https://a.test/{LONG}"}
    assert set(references(body)) == {(True, "cache"), (False, LONG), (False, body["url"])}
