"""Rewrites chat messages into the form that OpenAI and compatible servers accept."""

import base64
from collections.abc import Mapping
from dataclasses import dataclass, field

from converters.adjustments import Adjustments
from converters.chat.attachments import Download, Link, split_url, standard_base64
from converters.chat.pairing import NO_RESULT, orphan_heading, pair_results
from converters.chat.signatures import PLACEHOLDER, carrying
from converters.errors import InvalidRequest
from converters.jsonio import Json, dumps_text, parse_object
from converters.media_types import detect_type, type_from_name
from converters.profiles import Profile
from converters.resources.names import own_file_name
from converters.state.collecting import STATE_FIELDS
from converters.state.keys import text_of

_MEDIA_PARTS = ("image_url", "file", "input_audio", "audio_url", "video_url")
_AUDIO_FORMATS = {"audio/wav": "wav", "audio/mpeg": "mp3"}


def repaired_tool_turns(messages: list[Json], adjustments: Adjustments) -> list[Json]:
    """Puts one result straight after each call, and turns a result that has no call into user text."""
    results = pair_results(messages).results
    paired = set(results.values())
    repaired = []
    for index, message in enumerate(messages):
        if message["role"] != "tool":
            repaired.append(message)
        elif index not in paired:
            adjustments.note(f"messages[{index}]", "orphan_result_sent_as_text")
            repaired.append({"role": "user", "content": [_text(orphan_heading(message)), *_parts(message)]})
        for position, call in enumerate(message.get("tool_calls") or ()):
            answer = results.get((index, position))
            if answer is None:
                adjustments.note(f"messages[{index}]", "unanswered_call_marked")
                content: str | list[Json] = dumps_text({"error": NO_RESULT})
            else:
                content = _result(messages[answer])
            repaired.append({"role": "tool", "tool_call_id": call["id"], "content": content})
    return repaired


@dataclass
class Messages:
    """Fits a request's messages to one model of an OpenAI-compatible server.

    Each link that has to be fetched is added to `links`, for the caller to act on.
    """

    profile: Profile
    downloads: Mapping[str, Download]
    adjustments: Adjustments
    is_translated: bool
    links: list[Link] = field(default_factory=list)

    def fitted(self, messages: list[Json]) -> list[Json]:
        """Returns the messages with files in parts that the server takes, and media in roles that may hold it."""
        fitted = []
        # Media that its own message may not hold. It follows in a user message, after the results of that turn.
        moved: list[Json] = []
        for index, message in enumerate(messages):
            if moved and message["role"] != "tool":
                fitted.append({"role": "user", "content": moved})
                moved = []
            if isinstance(message.get("content"), list):
                path = f"messages[{index}].content"
                parts = [self._part(part, f"{path}[{place}]") for place, part in enumerate(message["content"])]
                message = message | {"content": parts}
            if message["role"] == "assistant":
                message = self._assistant(message)
            if message["role"] == "tool" or (self.is_translated and message["role"] != "user"):
                message = self._without_media(index, message, moved)
            fitted.append(message)
        if moved:
            fitted.append({"role": "user", "content": moved})
        return fitted

    def _assistant(self, message: Json) -> Json:
        """Removes the reasoning fields that the model refuses, and adds placeholders for those it demands."""
        refused = [name for name in STATE_FIELDS if name in message and f"messages.{name}" in self.profile.refused]
        if refused:
            self.adjustments.note(f"messages.{refused[0]}", "unused")
            message = {name: value for name, value in message.items() if name not in refused}
        calls = message.get("tool_calls")
        if not calls:
            return message
        calls = [self._with_arguments_that_parse(call) for call in calls]
        message = message | {"tool_calls": calls}
        if "reasoning_content" in self.profile.demands and not message.get("reasoning_content"):
            self.adjustments.note("reasoning_content", "placeholder")
            message = message | {"reasoning_content": " "}
        if "thought_signature" in self.profile.demands and not calls[0].get("extra_content"):
            self.adjustments.note("thought_signature", "placeholder")
            message = message | {"tool_calls": [calls[0] | {"extra_content": carrying(PLACEHOLDER)}, *calls[1:]]}
        return message

    def _with_arguments_that_parse(self, call: Json) -> Json:
        """Mends a call that a token limit cut. Servers parse every call in a history, and fail if they cannot."""
        function = call.get("function") or {}
        given = function.get("arguments")
        if not isinstance(given, str) or parse_object(given) is not None:
            return call
        arguments = {}
        if given.strip():
            self.adjustments.note("messages", "unparsable_arguments_wrapped")
            arguments = {"raw_arguments": given}
        return call | {"function": function | {"arguments": dumps_text(arguments)}}

    def _without_media(self, index: int, message: Json, moved: list[Json]) -> Json:
        """Returns the message with its text alone, and adds its media to `moved`."""
        content = message.get("content")
        media = []
        if isinstance(content, list):
            media = [part for part in content if part["type"] in _MEDIA_PARTS]
        for picture in message.get("images") or ():
            media.append(_media_part(_as_url(picture["image_url"]["url"]), None))
        if not media:
            return message
        if message["role"] == "tool":
            self.adjustments.note(f"messages[{index}]", "media_sent_after_results")
            source = f"the tool call {message.get('tool_call_id')}"
        else:
            self.adjustments.note(f"messages[{index}]", "media_sent_as_user")
            source = f"the {message['role']} message above"
        moved += [_text(f"From {source}:"), *media]
        kept = {name: value for name, value in message.items() if name != "images"}
        return kept | {"content": text_of(content) or "(The media follows.)"}

    def _part(self, part: Json, param: str) -> Json:
        """Rewrites a `file` part that the server would not take as it is."""
        if part.get("type") != "file":
            return part
        file = part["file"]
        url = file.get("file_url")
        # One of the gateway's own files cannot be fetched. Left as it is, it routes the request to the key that has it.
        if url and not file.get("file_data") and not own_file_name(url):
            return self._linked_file(url, file.get("filename"), param)
        if self.is_translated and str(file.get("file_data")).startswith("data:"):
            return _media_part(file["file_data"], file.get("filename"))
        return part

    def _linked_file(self, url: str, name: str | None, param: str) -> Json:
        """Returns a part that holds a linked file's bytes, since chat has no `file_url`.

        A picture keeps its link. A file that has not been downloaded yet is added to `links`.
        """
        address = split_url(url, param)
        if (type_from_name(address.path) or "").startswith("image/"):
            return {"type": "image_url", "image_url": {"url": url}}
        download = self.downloads.get(url)
        if not download:
            self.links.append(Link(url, param, must_fetch=True))
            return _text(url)
        self.adjustments.note(param, "fetched")
        name = name or address.path.rpartition("/")[2]
        media_type = detect_type(base64.b64decode(download.data[:512]), download.label, name)
        if media_type is None:
            raise InvalidRequest(f"The type of the file behind '{param}' is unknown.", param=param)
        return _media_part(f"data:{media_type};base64,{download.data}", name)


def _media_part(url: str, name: str | None) -> Json:
    """Returns a file in the kind of part that OpenAI takes for its type."""
    media_type = url[5:100].partition(";")[0]
    if not url.startswith("data:") or media_type.startswith("image/"):
        return {"type": "image_url", "image_url": {"url": url}}
    if media_type.startswith("text/"):
        text = _decoded_text(url)
        if text is not None:
            return _text(f"{name}:\n{text}" if name else text)
    if media_type in _AUDIO_FORMATS:
        audio = {"data": url.partition(",")[2], "format": _AUDIO_FORMATS[media_type]}
        return {"type": "input_audio", "input_audio": audio}
    return {"type": "file", "file": {"filename": name or f"file.{media_type.partition('/')[2]}", "file_data": url}}


def _decoded_text(url: str) -> str | None:
    """Returns the text in a data URL, or None unless it is UTF-8 in base64. Few servers take a `file` part."""
    header, _, data = url.partition(",")
    if not header.endswith(";base64"):
        return None
    try:
        return base64.b64decode(data, validate=True).decode()
    except ValueError:
        return None


def _as_url(source: str) -> str:
    """Returns a picture as a URL. Responses gives one that a model made as bare base64."""
    if ":" in source[:16]:
        return source
    head = base64.b64decode(standard_base64(source[:64]) or "")
    return f"data:{detect_type(head, 'image/png')};base64,{source}"


def _result(message: Json) -> str | list[Json]:
    """Returns a tool result's content. Chat has no field that marks a failure, so that is said in words."""
    content: str | list[Json] = message["content"]
    if not message.get("is_error"):
        return content
    if isinstance(content, str):
        return f"Error: {content}"
    return [_text("Error: "), *content]


def _parts(message: Json) -> list[Json]:
    content = message["content"]
    return content if isinstance(content, list) else [_text(content)]


def _text(text: str) -> Json:
    return {"type": "text", "text": text}
