"""The `image_generation` tool. An image model needs no tool to make a picture, and any other cannot make one."""

from converters.adjustments import Adjustments
from converters.chat_call import ChatCall
from converters.errors import InvalidRequest
from converters.jsonio import Json
from converters.media.images import image_shape
from converters.profiles import Profile
from converters.responses.items import ResponsesHistory
from converters.responses.tools import is_forced

_TOOL = "image_generation"


def add_image_tool(
    call: ChatCall, choice: str | Json | None, history: ResponsesHistory, profile: Profile, adjustments: Adjustments
) -> None:
    """Changes the call to ask an image model for a picture. On any other model, the tool is dropped or refused."""
    if profile.kind == "image" and history.lost_pictures:
        param = history.lost_pictures[0]
        message = f"The picture that '{param}' names is not stored here. Send its 'result' too."
        raise InvalidRequest(message, param=param)
    tool = history.tools.painter
    if not tool or not history.tools.allows(_TOOL, choice):
        return
    if profile.kind == "image":
        _ask_for_a_picture(call, tool, profile, adjustments)
        return
    chat = call.body
    has_others = "web_search_options" in chat or ("tools" in chat and chat.get("tool_choice") != "none")
    if is_forced(choice) and not has_others:
        message = "'tool_choice' requires a picture, and this model makes none. Ask an image model."
        raise InvalidRequest(message, param="tool_choice", code="unsupported_parameter")
    adjustments.drop(f"tools.{_TOOL}")


def _ask_for_a_picture(call: ChatCall, tool: Json, profile: Profile, adjustments: Adjustments) -> None:
    if tool.get("output_format") in ("svg", "gif"):
        message = f"Gemini cannot make {tool['output_format']} pictures."
        raise InvalidRequest(message, param="tools", code="unsupported_value")
    chosen = {name: value for name, value in tool.items() if value not in ("auto", 0)}
    used = ("type", "size", "output_format")
    adjustments.drop_others(chosen, used, harmless=("action", "partial_images"), prefix=f"tools.{_TOOL}.")
    call.body["modalities"] = ["text", "image"]
    if "size" in chosen:
        call.google_options["imageConfig"] = image_shape(str(chosen["size"]), profile, adjustments)
