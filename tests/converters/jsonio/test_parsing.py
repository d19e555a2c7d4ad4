import pytest

from converters.adjustments import Adjustments
from converters.errors import InvalidRequest
from converters.jsonio import dumps, parse_request


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_any_usual_encoding_is_read(encoding):
    assert parse_request('{"a":\r\n"é😀"}\r\n'.encode(encoding), Adjustments()) == {"a": "é😀"}


def test_only_a_lone_surrogate_is_replaced():
    adjustments = Adjustments()
    body = parse_request(rb'{"a": "\ud83d \ud83d\ude00 \\ud83d \ude00"}', adjustments)
    assert body == {"a": "\ufffd 😀 \\ud83d \ufffd"}
    assert adjustments.entries() == ["body=lone_surrogate_replaced"]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "not valid JSON"),
        (b'{"a": NaN}', "not valid JSON"),
        (b"[]", "must be a JSON object"),
        (b'{"a": "\xe9"}', "not UTF-8"),
        pytest.param(b"[" * 5000 + b"]" * 5000, "too deeply", id="too deep to read"),
        pytest.param(b'{"a":' * 300 + b"1" + b"}" * 300, "too deeply", id="too deep to write"),
    ],
)
def test_a_bad_body_is_refused(data, message):
    with pytest.raises(InvalidRequest, match=message):
        dumps(parse_request(data, Adjustments()))
