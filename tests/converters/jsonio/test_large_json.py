"""The ways in which large JSON is read and written give what the plain ways do."""

import base64
import copy
import re

import orjson
import pytest
from hypothesis import given
from hypothesis import strategies as st

from converters.chat import attachments
from converters.jsonio import dumps, long_strings
from converters.jsonio import pieces as json_pieces
from converters.openai_to_gemini.embeddings import compact

RUN = "A" * long_strings.LONG


@pytest.mark.parametrize(
    "value",
    [
        {"a": RUN, "b": [1, {"c": "data:image/png;base64," + RUN}, RUN + "é"], "d": "short"},
        [RUN * 3],
        RUN,
        {RUN: 1, "a": RUN},
        {"quoted": f'say "{RUN}" now', "plain": RUN},
        {"escaped": RUN + "\n" + RUN, "ends": RUN + "\\"},
        {"numbers": [123456] * 40_000, "a": RUN},
    ],
    ids=range(7),
)
def test_long_strings_are_parsed_as_usual(value):
    assert long_strings.loads(bytearray(orjson.dumps(value))) == value


def test_long_string_does_not_pass_through_the_parser(monkeypatch):
    sizes, loads = [], orjson.loads
    monkeypatch.setattr(orjson, "loads", lambda data: sizes.append(len(data)) or loads(data))
    assert long_strings.loads(orjson.dumps({"a": [RUN, RUN]})) == {"a": [RUN, RUN]}
    assert max(sizes) < 100


def test_repeated_key_keeps_its_last_value():
    assert long_strings.loads(f'{{"a": "{RUN}", "a": 1}}'.encode()) == {"a": 1}


@pytest.mark.parametrize("text", ['{"a": "RUN",}', '{"a": "b"RUN"c"}', '{"a": "RUN', '{"a": "RUN\udcff"}'])
def test_malformed_body_has_the_usual_error(text):
    data = text.replace("RUN", RUN).encode(errors="surrogateescape")
    with pytest.raises(orjson.JSONDecodeError) as usual:
        orjson.loads(data)
    with pytest.raises(orjson.JSONDecodeError, match=re.escape(str(usual.value))):
        long_strings.loads(data)


def test_media_written_apart_is_the_same_json():
    shared = {"inlineData": {"mimeType": "image/png", "data": RUN + '\n"é' + RUN}}
    gemini = {"contents": [{"parts": [shared, {"text": "a"}, 5]}, None, {"parts": [shared]}], "other": shared}
    chat = {"messages": [{"content": "hi"}, {"content": [{"image_url": {"url": RUN}}, {"file": {"file_data": RUN}}]}]}
    for request in (gemini, chat):
        before = copy.deepcopy(request)
        apart = json_pieces.with_media_apart(request)
        assert b"".join(apart.pieces()) == dumps(before) and request == before
        assert json_pieces.request_size(request) == len(dumps(before)) > 2 * max(map(len, apart.pieces())) - 100
    assert json_pieces.with_media_apart({"messages": [{"content": RUN}]}) is None


@pytest.mark.parametrize("count", [0, 1, 8, 17])
def test_list_in_pieces_is_the_same_json(count):
    vectors = [[0.1 * number, -1e-7] for number in range(count)]
    pieces = json_pieces.list_in_pieces({"data": list(map(compact, vectors)), "model": "]}"}, "data")
    assert orjson.loads(b"".join(pieces)) == {"data": vectors, "model": "]}"}


@given(st.text("Aa0+/=-_ \n!", max_size=14))
def test_base64_is_passed_on_only_if_it_is_standard(text):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(attachments, "_SLICE", 4)
        standard = attachments.standard_base64(text)
    if re.fullmatch(r"([\w+/]{4})*([\w+/]{2}==|[\w+/]{3}=)?", text) and "_" not in text:
        assert standard == text
    elif standard is not None:
        assert standard != text and base64.b64decode(standard, validate=True) is not None
