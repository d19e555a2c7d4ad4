"""Translates Anthropic's content blocks into chat content parts."""

from typing import Any

from converters.adjustments import Adjustments
from converters.chat.unknown_types import THOUGHT_TYPES, as_chat_parts
from converters.errors import InvalidRequest
from converters.jsonio import Json, objects_in
from converters.messages.tools import ToolSet
from converters.resources.names import own_file_uri
from converters.wire.messages import Blocks
from converters.wire.validation import validate

# Records of searches made during an earlier reply. Their outcome is in the text around them.
_TRACES = ("web_search_tool_result", "tool_search_tool_result")
_TRACED_TOOLS = ("web_search", "tool_search_tool")
# Notes that Anthropic's servers keep in a history for themselves. A compaction with no summary is one.
_BOOKKEEPING = ("fallback", "mcp_tool_listing", "compaction")
_TOOL_CHANGES = ("tool_addition", "tool_removal")


class BlockReader:
    """Translates the content blocks of one request, and applies those that change its tools."""

    def __init__(self, tools: ToolSet, adjustments: Adjustments) -> None:
        self.media_paths: dict[int, str] = {}
        """The request field that each media part came from, by the part's identity."""
        self._tools = tools
        self._adjustments = adjustments

    def inner_parts(self, content: str | list[Json] | None, param: str) -> list[Json]:
        """Validates and translates the content nested in another block, such as a tool result."""
        if not isinstance(content, list):
            return text_parts(content)
        validate(Blocks, content, param)
        return [part for index, block in enumerate(content) for part in self.parts(block, f"{param}[{index}]")]

    def parts(self, block: Json, param: str) -> list[Json]:
        """Translates one block into any number of chat parts. `param` is its path in the request."""
        kind = block["type"]
        if "cache_control" in block:
            self._adjustments.note("cache_control", "unused")
        if kind == "text":
            if block.get("citations"):
                self._adjustments.note("content.text.citations", "unused")
            return text_parts(block["text"])
        if kind in ("image", "document"):
            self._drop_citations(block)
            self._report_transformations(block.get("transformations"))
            return _heading(block, "title", "context") + self._source(block, param)
        if kind == "search_result":
            self._drop_citations(block)
            self._adjustments.note("content.search_result", "sent_as_text")
            return _heading(block, "title", "source") + self.inner_parts(block["content"], f"{param}.content")
        if kind == "tool_reference":
            self._tools.load(block["tool_name"])
            return text_parts(f"The tool {block['tool_name']} can now be called.")
        if kind in _TOOL_CHANGES:
            self._tools.change(block, param)
            return []
        if kind == "compaction" and block.get("content"):
            return self._compaction(block, param)
        if kind == "container_upload":
            raise _kept_at_anthropic(param)
        if kind == "tool_search_tool_result":
            self._load_found_tools(block.get("content"))
        if kind in THOUGHT_TYPES or kind in _BOOKKEEPING or _is_trace(block):
            self._adjustments.note(f"content.{kind}", "unused")
            return []
        return self._unknown(block, param)

    def _source(self, block: Json, param: str) -> list[Json]:
        """Translates the `source` of an image or a document."""
        source = block["source"]
        kind = source["type"]
        if kind == "text":
            return text_parts(source["data"])
        if kind == "content":
            return self.inner_parts(source["content"], f"{param}.source.content")
        if kind not in ("base64", "url", "file"):
            return self._unknown(block, param)
        url = _address(source, param)
        if block["type"] == "image":
            part = {"type": "image_url", "image_url": {"url": url}}
        elif url.startswith("data:"):
            part = {"type": "file", "file": {"file_data": url}}
        else:
            part = {"type": "file", "file": {"file_url": url}}
        self.media_paths[id(part)] = param
        return [part]

    def _compaction(self, block: Json, param: str) -> list[Json]:
        """Applies a compaction block's tool changes, and translates its summary."""
        changes: Any = block.get("tool_changes")
        if isinstance(changes, list):
            for index, change in enumerate(changes):
                if isinstance(change, dict) and change.get("type") in _TOOL_CHANGES:
                    self._tools.change(change, f"{param}.tool_changes[{index}]")
        return self._unknown({"content": block.get("content")}, param, "compaction")

    def _unknown(self, block: Json, param: str, kind: str | None = None) -> list[Json]:
        """Passes on whatever can be read in a block that has no translation of its own."""
        kind = kind or block["type"]
        parts = as_chat_parts(block, kind, self._adjustments, f"content.{kind}")
        self.media_paths |= {id(part): param for part in parts if part["type"] != "text"}
        return parts

    def _load_found_tools(self, result: Any) -> None:
        """Makes the deferred tools that an earlier tool search found callable."""
        if isinstance(result, dict):
            for reference in objects_in(result.get("tool_references")):
                self._tools.load(str(reference.get("tool_name")))

    def _report_transformations(self, transformations: Any) -> None:
        """Reports any treatment of a large image but scaling it down, which is what upstreams do."""
        if isinstance(transformations, dict) and transformations.get("oversized_image") not in (None, "downsize"):
            self._adjustments.drop("content.image.transformations")

    def _drop_citations(self, block: Json) -> None:
        citations = block.get("citations")
        if isinstance(citations, dict) and citations.get("enabled"):
            self._adjustments.drop(f"content.{block['type']}.citations")


def text_parts(text: str | None) -> list[Json]:
    """Returns a list of one text part, or an empty list if there is no text."""
    return [{"type": "text", "text": text}] if text else []


def _address(source: Json, param: str) -> str:
    """Returns the URL of a media source: a data URL, a link or the URI of an uploaded file."""
    if source["type"] == "base64":
        return f"data:{source['media_type']};base64,{source['data']}"
    if source["type"] == "url":
        return str(source["url"])
    if uploaded := own_file_uri(str(source.get("file_id"))):
        return uploaded
    raise _kept_at_anthropic(param)


def _heading(block: Json, *names: str) -> list[Json]:
    """Returns a text part that lists the named fields of a block, if it has any of them."""
    lines = [f"{name}: {block[name]}\n" for name in names if block.get(name)]
    if not lines:
        return []
    return text_parts("".join([f"[{block['type']}]\n", *lines]))


def _is_trace(block: Json) -> bool:
    """Returns whether the block only records a search that was made during an earlier reply."""
    if block["type"] == "server_tool_use":
        return str(block.get("name")).startswith(_TRACED_TOOLS)
    return block["type"] in _TRACES


def _kept_at_anthropic(param: str) -> InvalidRequest:
    message = f"'{param}' names a file that is kept at Anthropic. Send the file itself, or a link to it."
    return InvalidRequest(message, param=param, code="unsupported_parameter")
