"""The `image_generation` tool. An image model needs no tool to make a picture, and any other cannot make one."""

from converters.adjustments import Adjustments
from converters.chat.options import with_google_options
from converters.errors import InvalidRequest
from converters.jsonio import Json
from converters.media.images import image_shape
from converters.profiles import Profile
from converters.responses.items import ResponsesHistory
from converters.responses.tools import is_forced

_TOOL = "image_generation"


def with_image_tool(
    chat: Json,
    choice: str | Json | None,
    transcript: ResponsesHistory,
    profile: Profile,
    adjustments: Adjustments | None,
) -> Json:
    """The chat request for one model, with what the tool comes to on it."""
    adjustments = Adjustments() if adjustments is None else adjustments
    if profile.kind == "image" and transcript.lost_pictures:
        param = transcript.lost_pictures[0]
        message = f"The picture that '{param}' names is not stored here. Send its 'result' too."
        raise InvalidRequest(message, param=param)
    tool = transcript.tools.painter
    if not tool or not transcript.tools.allows(_TOOL, choice):
        return chat
    if profile.kind == "image":
        return _asking_for_a_picture(chat, tool, profile, adjustments)
    has_others = "web_search_options" in chat or ("tools" in chat and chat.get("tool_choice") != "none")
    if is_forced(choice) and not has_others:
        message = "'tool_choice' requires a picture, and this model makes none. Ask an image model."
        raise InvalidRequest(message, param="tool_choice", code="unsupported_parameter")
    adjustments.drop(f"tools.{_TOOL}")
    return chat


def _asking_for_a_picture(chat: Json, tool: Json, profile: Profile, adjustments: Adjustments) -> Json:
    if tool.get("output_format") in ("svg", "gif"):
        message = f"Gemini cannot make {tool['output_format']} pictures."
        raise InvalidRequest(message, param="tools", code="unsupported_value")
    chosen = {name: value for name, value in tool.items() if value not in ("auto", 0)}
    used = ("type", "size", "output_format")
    adjustments.drop_others(chosen, used, harmless=("action", "partial_images"), prefix=f"tools.{_TOOL}.")
    chat = chat | {"modalities": ["text", "image"]}
    if "size" in chosen:
        return with_google_options(chat, {"imageConfig": image_shape(str(chosen["size"]), profile, adjustments)})
    return chat
