"""Translates Gemini contents into OpenAI messages."""

import base64
import hashlib
import re
from collections import defaultdict, deque
from dataclasses import dataclass, field
from itertools import groupby

from converters.adjustments import Adjustments
from converters.chat.attachments import standard_base64
from converters.chat.content import code_as_text
from converters.chat.pairing import NO_RESULT
from converters.chat.tools import openai_name
from converters.chat.unknown_types import as_chat_parts
from converters.errors import InvalidRequest
from converters.jsonio import Json, dumps_text, without_none
from converters.media_types import plain_label, type_from_name
from converters.resources.names import own_file_name
from converters.state.envelope import CarriedRecords

_PLAIN_ID = re.compile(r"[A-Za-z0-9_-]{1,40}")
_AUDIO_FORMATS = {"audio/wav": "wav", "audio/mpeg": "mp3"}
_ANY_CALL = ("order", None)
_GOOGLE_ONLY = ("generativelanguage.googleapis.com", "youtube.com", "youtu.be")
_PART_FIELDS = frozenset(
    {"text", "inlineData", "fileData", "functionCall", "functionResponse", "executableCode", "codeExecutionResult"}
    | {"thought"}
)
_BESIDE_DATA = ("partMetadata", "videoMetadata", "mediaResolution")


@dataclass
class _Call:
    id: str
    given: Json
    result: str | None = None


@dataclass
class _Translation:
    """The messages written so far, and the calls that wait for results. Each part comes with its path."""

    adjustments: Adjustments
    messages: list[Json] = field(default_factory=list)
    open_calls: list[_Call] = field(default_factory=list)
    waiting: dict[tuple[str, str | None], deque[_Call]] = field(default_factory=lambda: defaultdict(deque))
    """The open calls, in order, under each of ("id", id), ("name", name) and _ANY_CALL."""
    used_ids: set[str] = field(default_factory=set)

    def model_turn(self, parts: list[tuple[str, Json]]) -> None:
        """Adds an assistant message, and leaves its calls open."""
        texts = []
        calls = []
        pictures = []
        for param, part in parts:
            if "functionCall" in part:
                calls.append(self._call(part["functionCall"]))
            elif part.get("thought"):
                self.adjustments.note("contents.parts.thought", "unused")
            elif part.get("inlineData", {}).get("mimeType", "").startswith("image/"):
                pictures.append(_inline(part["inlineData"], param))
            elif "inlineData" in part or "fileData" in part:
                self.adjustments.drop(param)
            else:
                texts.append(part.get("text") or code_as_text(part))
        if any(texts) or calls or pictures:
            message = {"role": "assistant", "content": "".join(texts) or None}
            self.messages.append(message | without_none({"tool_calls": calls or None, "images": pictures or None}))

    def user_turn(self, parts: list[tuple[str, Json]]) -> None:
        """Answers the open calls with the turn's results, and adds the rest as a user message."""
        content: list[Json] = []
        results = [(param, part["functionResponse"]) for param, part in parts if "functionResponse" in part]
        # The surest matches claim their calls first, so that a weaker one cannot take them.
        results.sort(key=lambda pair: [(key, pair[1].get(key)) not in self.waiting for key in ("id", "name")])
        for param, result in results:
            content += self._result(param, result, one_each=len(results) == len(self.open_calls))
        content += _content_parts(parts)
        self.close_calls()
        if content:
            only_text = len(content) == 1 and content[0]["type"] == "text"
            self.messages.append({"role": "user", "content": content[0]["text"] if only_text else content})
        elif parts and not results:
            self.messages.append({"role": "user", "content": ""})

    def close_calls(self) -> None:
        """Adds a tool message for each open call. One with no result gets an error that says so."""
        for call in self.open_calls:
            content = call.result
            if content is None:
                self.adjustments.note("contents", "unanswered_call_marked")
                content = dumps_text({"error": NO_RESULT})
            self.messages.append({"role": "tool", "tool_call_id": call.id, "content": content})
        self.open_calls = []
        self.waiting.clear()

    def _call(self, given: Json) -> Json:
        """Opens a call, and returns it in OpenAI's form, with an id that is legal and unique."""
        call_id = given.get("id", "")
        while not _PLAIN_ID.fullmatch(call_id) or call_id in self.used_ids:
            call_id = "call_" + hashlib.sha256(f"{call_id}{len(self.used_ids)}".encode()).hexdigest()[:20]
        self.used_ids.add(call_id)
        call = _Call(call_id, given)
        self.open_calls.append(call)
        for key in [*_keys(given), _ANY_CALL]:
            self.waiting[key].append(call)
        function = {"name": openai_name(given["name"]), "arguments": dumps_text(given.get("args", {}))}
        return {"id": call_id, "type": "function", "function": function}

    def _result(self, param: str, result: Json, one_each: bool) -> list[Json]:
        """Gives the result to its call, and returns whatever must go in a user message instead.

        `one_each` says that there are as many results as open calls, so that they may be paired by order.
        """
        response = result.get("response", {})
        text = response["output"] if response.keys() == {"output"} else response
        if not isinstance(text, str):
            text = dumps_text(text)
        media = _content_parts([(param, part) for part in result.get("parts", ())])
        if media:
            self.adjustments.note(param, "media_sent_after_results")
        keys = _keys(result)
        if one_each:
            keys.append(_ANY_CALL)
        for key in keys:
            calls = self.waiting.get(key)
            while calls:
                call = calls.popleft()
                if call.result is None:
                    if key == _ANY_CALL:
                        self.adjustments.note(param, "paired_by_order")
                    call.result = text
                    return media
        self.adjustments.note(param, "orphan_result_sent_as_text")
        return [{"type": "text", "text": f"Tool result ({result['name']}):\n{text}"}, *media]


def _keys(call_or_result: Json) -> list[tuple[str, str | None]]:
    """Returns the keys of `waiting` by which a call and a result can match, the surest first."""
    return [(key, call_or_result[key]) for key in ("id", "name") if call_or_result.get(key)]


def translate_contents(request: Json, adjustments: Adjustments, baggage: CarriedRecords | None = None) -> list[Json]:
    """Translates a request's system instruction and contents into chat messages.

    Records that the client carried in signatures are added to `baggage`.
    """
    baggage = baggage or CarriedRecords()
    translation = _Translation(adjustments)
    instruction = request.get("systemInstruction", {}).get("parts", ())
    for part in instruction:
        adjustments.drop_others(part, ("text",), prefix="systemInstruction.parts.")
    system = [part["text"] for part in instruction if part.get("text")]
    if system:
        translation.messages.append({"role": "system", "content": "\n\n".join(system)})
    # Google's SDK replays a streamed reply as one model turn for each chunk, and results may be split up too.
    for kind, turns in groupby(enumerate(request["contents"]), key=_turn_kind):
        parts = []
        for index, turn in turns:
            for place, part in enumerate(turn.get("parts", ())):
                param = f"contents[{index}].parts[{place}]"
                parts += [(param, known) for known in _known_parts(part, baggage, adjustments)]
        if kind == "model":
            translation.model_turn(parts)
        else:
            translation.user_turn(parts)
    translation.close_calls()
    if not translation.messages:
        raise InvalidRequest("'contents' holds nothing to send.", param="contents")
    return translation.messages


def _known_parts(part: Json, carried: CarriedRecords, adjustments: Adjustments) -> list[Json]:
    """Returns the part, or the text in it if it is of a kind that the gateway does not know."""
    is_ours = carried.unpack(part.get("thoughtSignature"))
    kinds = [name for name, value in part.items() if isinstance(value, dict) and name not in _BESIDE_DATA]
    if _PART_FIELDS.isdisjoint(part) and kinds:
        field_name = f"contents.parts.{kinds[0]}"
        # The traces of Google's built-in tools have their outcome in the text around them.
        unknown = {} if kinds[0] in ("toolCall", "toolResponse") else part[kinds[0]]
        readable = as_chat_parts(unknown, kinds[0], adjustments, field_name)
        if any("text" not in piece for piece in readable):
            adjustments.drop(field_name)
        return [{"text": piece["text"]} for piece in readable if "text" in piece]
    used = {*_PART_FIELDS, "thoughtSignature"} if is_ours else _PART_FIELDS
    adjustments.drop_others(part, used, ("thoughtSignature",), prefix="contents.parts.")
    return [part]


def _turn_kind(numbered: tuple[int, Json]) -> str | int:
    """Returns the key by which neighbouring turns are merged. A plain user turn's is its index, so it stays alone."""
    index, turn = numbered
    if any("functionResponse" in part for part in turn.get("parts", ())):
        return "results"
    if turn.get("role", "").lower() in ("model", "assistant"):
        return "model"
    return index


def _content_parts(parts: list[tuple[str, Json]]) -> list[Json]:
    made = [_content_part(part, param) for param, part in parts]
    return [part for part in made if part]


def _content_part(part: Json, param: str) -> Json | None:
    if part.get("inlineData"):
        return _inline(part["inlineData"], param)
    file = part.get("fileData")
    if file:
        url = file["fileUri"]
        if own_file_name(url):
            # No such server can read it, but this name routes the request to the upstream that has the file.
            return {"type": "file", "file": {"file_id": url}}
        media_type = file.get("mimeType") or type_from_name(url.partition("?")[0]) or "image/"
        if url.startswith("http") and media_type.startswith("image/") and not any(h in url for h in _GOOGLE_ONLY):
            return {"type": "image_url", "image_url": {"url": url}}
        raise InvalidRequest(f"This model takes links to public images only. Send '{param}' inline.", param=param)
    if "functionCall" in part:
        raise InvalidRequest(f"'{param}' is a function call, which belongs in a model turn.", param=param)
    text = part.get("text") or code_as_text(part)
    return {"type": "text", "text": text} if text else None


def _inline(blob: Json, param: str) -> Json:
    """Translates `inlineData` into the chat part for its media type."""
    # Google's SDK writes URL-safe base64, which OpenAI refuses.
    data = standard_base64(blob["data"])
    media_type = plain_label(blob["mimeType"]) or "application/octet-stream"
    if not data:
        raise InvalidRequest(f"'{param}' does not hold valid base64.", param=param)
    kind, _, subtype = media_type.partition("/")
    url = f"data:{media_type};base64,{data}"
    if kind == "image":
        return {"type": "image_url", "image_url": {"url": url}}
    if kind == "video":
        return {"type": "video_url", "video_url": {"url": url}}
    if kind == "audio":
        return {"type": "input_audio", "input_audio": {"data": data, "format": _AUDIO_FORMATS.get(media_type, subtype)}}
    if kind == "text" or subtype == "json":
        return {"type": "text", "text": base64.b64decode(data).decode(errors="replace")}
    return {"type": "file", "file": {"filename": f"file.{subtype}", "file_data": url}}
