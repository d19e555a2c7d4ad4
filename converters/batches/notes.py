"""What is kept of each line, so that its result can be translated days later. A note holds no prompt."""

import struct
import zlib
from bisect import bisect_right
from dataclasses import astuple

import orjson
from typing_extensions import TypedDict

from converters.adjustments import Adjustments
from converters.errors import GatewayError, InvalidRequest, TooLarge
from converters.jsonio import Json, dumps
from converters.openai_to_gemini.request import ChatPlan
from converters.openai_to_gemini.tools import Toolbox
from converters.responses.echo import DEFAULT_SAMPLING
from converters.responses.items import ResponsesHistory
from converters.responses.request import ResponsesPlan
from converters.responses.tools import ToolName, ToolSet

MAX_NOTE_BYTES = 256 * 1024
MAX_PACKED_BYTES = 16 * 2**20
_PAGE_BYTES = 4096
_PAGE_HEADER = struct.Struct("<II")
_LONGEST_MESSAGE = 500
_CHAT_SETTINGS = (
    *("extra_stops", "single_call", "legacy_call_id", "wants_json"),
    *("answer_function", "answer_is_text", "answer_cap"),
)
_RESPONSE_SETTINGS = (
    *("model", "include", "tool_choice", "parallel_tool_calls", "metadata", "max_output_tokens"),
    *("previous_response_id", "reasoning", "temperature", "top_p", "user", "top_logprobs", "truncation"),
    *("presence_penalty", "frequency_penalty", "max_tool_calls", "safety_identifier"),
    *("prompt_cache_key", "prompt_cache_options"),
)


class Note(TypedDict, total=False):
    """What is kept of one line. These names are part of the store's format."""

    id: str
    """The line's `custom_id`."""
    calls: int
    """How many of Gemini's requests the line became: one for each choice or input, and none if it was refused."""
    adjustments: str
    refusal: tuple[int, Json]
    """The status and the body that the request would have had online."""
    chat: Json
    response: Json
    embedding: Json


def refusal_note(error: GatewayError) -> Note:
    """Returns the note for a line that the gateway refused, with the error to show in its result."""
    body = error.for_openai()
    for name in ("message", "param"):
        if body["error"][name]:
            body["error"][name] = body["error"][name][:_LONGEST_MESSAGE]
    return {"calls": 0, "refusal": (error.status, body)}


def embedding_note(request: Json, inputs: int, estimated_tokens: int) -> Note:
    """Returns the note for an embeddings line. Its `tokens` is an estimate, for a result that has no count."""
    settings = {
        "base64": request.get("encoding_format") == "base64",
        "tokens": max(round(estimated_tokens / inputs), 1),
    }
    if request.get("dimensions"):
        settings["dimensions"] = int(request["dimensions"])
    return {"calls": inputs, "embedding": settings}


def chat_note(plan: ChatPlan) -> Note:
    """Returns the note for a chat line: the settings that reading its reply will need."""
    settings = {name: getattr(plan, name) for name in _CHAT_SETTINGS}
    settings["renamed"] = {sent: name for sent, name in plan.toolbox.client_names.items() if sent != name}
    settings["custom"] = sorted(plan.toolbox.custom)
    return {"calls": plan.choices, "chat": {name: value for name, value in settings.items() if value}}


def chat_plan(note: Note) -> ChatPlan:
    """Rebuilds from a note as much of the chat plan as reading a reply needs."""
    settings = dict(note["chat"])
    toolbox = Toolbox(client_names=settings.pop("renamed", {}), custom=set(settings.pop("custom", ())))
    return ChatPlan({}, toolbox, note["calls"], **settings)


def response_note(plan: ResponsesPlan, adjustments: Adjustments) -> Note:
    """Returns what a Responses line adds to its chat note: its tool names, and the settings that a response repeats.

    Settings that are part of the prompt are left out, and reported.
    """
    if plan.compacts:
        raise InvalidRequest("A batch cannot compact a conversation. Use /v1/responses/compact.", param="input")
    request = plan.request
    echoed: Json = dict(DEFAULT_SAMPLING)
    echoed |= {name: request[name] for name in _RESPONSE_SETTINGS if request.get(name) is not None}
    for name in ("instructions", "tools"):
        if request.get(name):
            adjustments.note(name, "not_echoed")
    form = (request.get("text") or {}).get("format")
    if form:
        echoed["text"] = {"format": {name: form[name] for name in ("type", "name", "strict") if name in form}}
        if form.get("schema"):
            echoed["text"]["format"]["schema"] = {}
            adjustments.note("text.format.schema", "not_echoed")
    tools = plan.transcript.tools
    settings: Json = {
        "request": echoed,
        "names": {flat: astuple(name) for flat, name in tools.names.items() if name != ToolName(flat)},
        "may_search": plan.may_search,
    }
    if tools.painter:
        # The image tool. This key is part of the store's format.
        settings["painter"] = {"output_format": tools.painter.get("output_format")}
    return {"response": {name: value for name, value in settings.items() if value}}


def response_plan(note: Note) -> ResponsesPlan:
    """Rebuilds from a note as much of the Responses plan as building a response needs."""
    settings = note["response"]
    names = {flat: ToolName(*name) for flat, name in settings.get("names", {}).items()}
    tools = ToolSet(Adjustments(), calls_forbidden=False, names=names, painter=settings.get("painter"))
    chat: Json = {"web_search_options": {}} if settings.get("may_search") else {}
    return ResponsesPlan(settings.get("request", {}), ResponsesHistory(tools, Adjustments()), chat)


class LineNotesWriter:
    """Packs notes into small compressed pages, so that `LineNotes` can read one without unpacking the rest."""

    def __init__(self) -> None:
        self.count = 0
        self._pages = bytearray()
        self._open: list[bytes] = []
        self._open_bytes = 0

    def add(self, note: Note) -> None:
        # orjson returns its whole working buffer, which can be many times the size of the value.
        data = bytes(memoryview(dumps(note)))
        if len(data) > MAX_NOTE_BYTES:
            raise TooLarge(f"Its tool names, stop sequences and metadata take more than {MAX_NOTE_BYTES} bytes.")
        self.count += 1
        self._open.append(data)
        self._open_bytes += len(data)
        # Large notes mostly repeat each other, which only a page with several of them can exploit.
        if self._open_bytes >= max(_PAGE_BYTES, min(16 * len(data), MAX_NOTE_BYTES)):
            self._close_page()

    def finish(self) -> bytes:
        """Returns all the pages, as the bytes that `LineNotes` reads."""
        if self._open:
            self._close_page()
        return bytes(self._pages)

    def _close_page(self) -> None:
        packed = zlib.compress(b"\n".join(self._open))
        self._pages += _PAGE_HEADER.pack(len(self._open), len(packed)) + packed
        self._open = []
        self._open_bytes = 0
        if len(self._pages) > MAX_PACKED_BYTES:
            limit = f"{MAX_PACKED_BYTES // 2**20} MiB"
            raise TooLarge(f"The ids and settings of the lines so far take more than {limit}. Split the file.")


class LineNotes:
    """The packed notes of one file, looked up by a line's index among the file's requests."""

    def __init__(self, data: bytes) -> None:
        self._pages: list[memoryview] = []
        self._first_places: list[int] = []
        self._count = 0
        offset = 0
        while offset < len(data):
            count, size = _PAGE_HEADER.unpack_from(data, offset)
            offset += _PAGE_HEADER.size + size
            self._pages.append(memoryview(data)[offset - size : offset])
            self._first_places.append(self._count)
            self._count += count

    def __len__(self) -> int:
        return self._count

    def count_calls(self) -> int:
        """Returns how many of Gemini's requests the lines became."""
        notes = (note for page in self._pages for note in zlib.decompress(page).split(b"\n"))
        return sum(orjson.loads(note)["calls"] for note in notes)

    def __getitem__(self, place: int) -> Note:
        page = bisect_right(self._first_places, place) - 1
        notes = zlib.decompress(self._pages[page]).split(b"\n")
        note: Note = orjson.loads(notes[place - self._first_places[page]])
        return note
