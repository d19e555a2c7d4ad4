"""A `tool_search` that the client runs: the model calls it as a function, and the client answers with more tools."""

from converters.jsonio import Json, dumps_text

TOOL_SEARCH = "tool_search"
"""The tool's type, and the name of the function that stands for it."""

_DESCRIPTION = "Finds more tools, and makes them available to call."
_PARAMETERS = {"type": "object", "properties": {"query": {"type": "string"}}, "required": ["query"]}


def is_client_search(tool: Json) -> bool:
    """Returns whether this declares a tool search that the client runs. By default, OpenAI's servers run it."""
    return tool["type"] == TOOL_SEARCH and tool.get("execution") == "client"


def ran_at_the_client(item: Json) -> bool:
    """Returns whether the call or the output of a tool search is the client's. OpenAI's own have no `call_id`."""
    return bool(item.get("call_id")) and item.get("execution") in ("client", None)


def search_declaration(tool: Json) -> Json:
    """Returns the function that stands for the search, in the client's own words if it gave any."""
    description = tool.get("description") or _DESCRIPTION
    return {"name": TOOL_SEARCH, "description": description, "parameters": tool.get("parameters") or _PARAMETERS}


def search_call(call_id: str, arguments: Json) -> Json:
    """Returns the output item that asks the client to search."""
    item = {"type": "tool_search_call", "call_id": call_id, "execution": "client", "status": "completed"}
    return item | {"arguments": arguments}


def search_result(loaded: list[str]) -> str:
    """Returns what the model is told of a search. Names are enough, because the tools themselves are declared."""
    if not loaded:
        return "No tools were found."
    return f"These tools can now be called: {dumps_text(loaded)}"
