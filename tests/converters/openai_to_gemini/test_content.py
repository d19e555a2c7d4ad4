import base64

import pytest

from converters.chat.attachments import Download, standard_base64
from converters.media_types import detect_type
from converters.openai_to_gemini.request import Gathered
from tests.support.replies import PNG
from tests.support.translation import OLD_MODEL, PNG_PART, image, refusal, to_gemini, user

PDF = base64.b64encode(b"%PDF-1.7").decode()


def translate(part, **fields):
    plan, adjustments = to_gemini([user([part])], **fields)
    return plan.body["contents"][0]["parts"][0], plan.links, adjustments


def file(**fields):
    return {"type": "file", "file": fields}


@pytest.mark.parametrize(
    ("part", "media_type", "data", "reported"),
    [
        (image(), "image/png", PNG, False),
        (image(f"data:image/jpeg;base64,{PNG}"), "image/png", PNG, True),
        (image(PNG), "image/png", PNG, True),
        (file(file_data=PDF, filename="a.pdf"), "application/pdf", PDF, False),
        (file(file_data="data:text/plain;charset=utf-8,a%20b"), "text/plain", "YSBi", False),
        ({"type": "input_audio", "input_audio": {"data": "AAAA", "format": "mp3"}}, "audio/mpeg", "AAAA", False),
    ],
)
def test_inline_media(part, media_type, data, reported):
    made, _, adjustments = translate(part)
    assert made == {"inlineData": {"mimeType": media_type, "data": data}}
    assert adjustments == [f"messages[0].content[0]=type:{media_type}"] * reported


@pytest.mark.parametrize(
    ("url", "must_fetch"),
    [("https://example.com/a", [False]), ("http://example.com/a", [True]), ("https://youtu.be/a", [])],
)
def test_links(url, must_fetch):
    made, links, _ = translate(image(url))
    assert (made, [link.must_fetch for link in links]) == ({"fileData": {"fileUri": url}}, must_fetch)


def test_a_fetched_link_goes_inline():
    gathered = Gathered(downloads={"http://example.com/a": Download(PNG, "image/png")})
    fetched = translate(image("http://example.com/a"), gathered=gathered)
    assert fetched == (PNG_PART, [], ["messages[0].content[0]=fetched"])


def test_detail():
    assert translate(image(detail="low"))[0]["mediaResolution"] == {"level": "MEDIA_RESOLUTION_LOW"}
    assert translate(image(detail="low"), model=OLD_MODEL) == (PNG_PART, [], ["image_url.detail=dropped"])


@pytest.mark.parametrize(
    "part",
    [
        *map(image, ["", "not a url", "data:image/png;base64,", "data:image/png;base64,!!", "ftp://a/b", "http://["]),
        file(file_id="file-abc"),
        file(file_data="AAAA"),
    ],
)
def test_unusable_media_is_refused(part):
    assert refusal(translate, part) == "messages[0].content[0]"


@pytest.mark.parametrize(
    ("given", "standard"), [("YQ==", "YQ=="), ("YQ", "YQ=="), ("-_\r\n-_", "+/+/"), ("Y", None), ("Y=Q=", None)]
)
def test_base64_spellings(given, standard):
    assert standard_base64(given) == standard


@pytest.mark.parametrize(
    ("head", "label", "name", "found"),
    [
        (b"\x1a\x45\xdf\xa3", "audio/webm;codecs=opus", None, "audio/webm"),
        (b"\0\0\0\x18ftypisom", None, None, "video/mp4"),
        (b"a,b", "application/octet-stream", "A.CSV", "text/csv"),
        ("a中".encode()[:-1], None, None, "text/plain"),
        (b"\x9e\x8b", None, None, None),
    ],
)
def test_media_types(head, label, name, found):
    assert detect_type(head, label, name) == found
