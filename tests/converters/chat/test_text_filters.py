import pytest

from converters.chat.text_filters import FenceFilter


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        ('```json\n{"a": "```"}\n```', '{"a": "```"}'),
        ("Here it is:\r\n```JSON\r\n[1,\n 2]\r\n```\r\nAnything else?", "[1,\n 2]"),
        ('```{"a": 1}```', '{"a": 1}'),
        ('```json\n{"cut": ', '{"cut":'),
        (' {"code": "```py"} ', ' {"code": "```py"} '),
        ("true", "true"),
        ("I cannot.", "I cannot."),
    ],
)
@pytest.mark.parametrize("size", [1, 2, 5, 1000])
def test_json_comes_out_of_its_fence_however_the_text_is_cut(text, wanted, size):
    fence = FenceFilter()
    pieces = [fence.feed(text[start : start + size]) for start in range(0, len(text), size)]
    assert ("".join(pieces) + fence.flush(), fence.removed) == (wanted, text != wanted)


def test_bare_json_is_not_held_back():
    assert FenceFilter().feed('{"a') == '{"a'
