import pytest

from converters.adjustments import Adjustments
from converters.billing.usage import Usage
from converters.errors import GatewayError
from converters.media.images import image_list, translate_image
from converters.media.one_shot import read_generated
from converters.openai_to_gemini.content import ContentReader
from converters.profiles import profile_for
from tests.support.replies import event
from tests.support.translation import PNG_PART, PNG_URL, refusal


def translate(model="gemini-3-pro-image", **fields):
    profile, adjustments = profile_for(model), Adjustments()
    body = translate_image({"prompt": "A", **fields}, profile, ContentReader(profile, adjustments, {}), adjustments)
    return body, adjustments.entries()


@pytest.mark.parametrize(
    ("fields", "shape"),
    [
        ({"size": "auto"}, None),
        ({"size": "1024x1536"}, {"aspectRatio": "2:3", "imageSize": "1K"}),
        ({"size": "3840x2160"}, {"aspectRatio": "16:9", "imageSize": "2K"}),
        ({"size": "256x256", "model": "gemini-2.5-flash-image"}, {"aspectRatio": "1:1"}),
        ({"google": {"image_config": {"aspect_ratio": "8:1"}}}, {"aspectRatio": "8:1"}),
    ],
)
def test_size(fields, shape):
    assert translate(**fields)[0]["generationConfig"].get("imageConfig") == shape


def test_a_size_that_is_not_one():
    assert refusal(translate, size="0x0") == "size"


def test_an_edit_sends_its_images_and_reports_what_gemini_lacks():
    picture = {"image_url": PNG_URL}
    body, adjustments = translate(images=[picture], mask=picture, quality="hd", google={"url_context": True})
    assert body["contents"][0]["parts"][1::2] == [PNG_PART, PNG_PART]
    assert adjustments == ["quality=dropped", "mask=described_not_enforced", "google.urlContext=dropped"]


def test_a_url_is_a_data_url():
    blobs = read_generated(event("Here.", PNG_PART, finish="STOP")).blobs("image")
    assert image_list({"response_format": "url"}, blobs, Usage(), 0, Adjustments())["data"] == [{"url": PNG_URL}]


@pytest.mark.parametrize(
    ("reply", "code"),
    [
        (event(finish="IMAGE_SAFETY"), "content_policy_violation"),
        (event(finish="NO_IMAGE"), "no_image"),
        (event("I cannot.", PNG_PART | {"thought": True}, finish="STOP"), "no_image"),
        (event(PNG_PART, finish="MAX_TOKENS"), "max_tokens"),
        (event(PNG_PART), "upstream_error"),
    ],
)
def test_no_finished_image_is_an_error(reply, code):
    with pytest.raises(GatewayError) as caught:
        read_generated(reply).blobs("image")
    assert caught.value.code == code


@pytest.mark.parametrize("form", ["svg", "gif"])
def test_a_format_that_no_still_picture_can_replace(form):
    assert refusal(translate, output_format=form) == "output_format"


def test_options_that_gemini_lacks_are_reported():
    _, adjustments = translate(background="transparent", frame_count=4, output_compression=0, partial_images=0)
    assert adjustments == ["background=dropped", "frame_count=dropped", "output_compression=dropped"]


@pytest.mark.parametrize(
    ("asked", "made", "reported"),
    [
        (None, "jpeg", "jpeg"),
        (None, "png", None),
        ("jpeg", "jpeg", None),
        ("webp", "png", "png"),
        (None, "png jpeg", "jpeg"),
    ],
)
def test_another_format_than_was_asked_for_is_reported(asked, made, reported):
    adjustments = Adjustments()
    blobs = [{"mimeType": f"image/{form}", "data": "AA=="} for form in made.split()]
    image_list({"output_format": asked}, blobs, Usage(), 0, adjustments)
    assert adjustments.entries() == ([f"output_format={reported}"] if reported else [])
