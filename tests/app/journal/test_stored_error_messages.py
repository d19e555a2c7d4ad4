"""With no capture, the journal keeps the gateway's own error messages, and nothing that they quote."""

import ast
import copy
import re

import pytest

from converters import errors
from tests.support.admin import ADMIN, WITH_ADMIN
from tests.support.gateway import HI, MODEL, ROOT

SECRET = "it's my secret lake"
SCHEMA = {"type": "object", "properties": {"a": {"$ref": "#/$defs/a"}}, "$defs": {"a": {"type": "string"}}}
FUNCTION = {"name": "f", "parameters": SCHEMA}
REQUESTS = {
    "/v1/chat/completions": {
        "model": MODEL,
        "messages": [{"role": "user", "content": [{"type": "image_url", "image_url": {"url": "data:image/png,a"}}]}],
        "tools": [{"type": "function", "function": FUNCTION}],
        "tool_choice": {"type": "function", "function": {"name": "f"}},
        "reasoning_effort": "low",
        "response_format": {"type": "json_schema", "json_schema": {"name": "s", "schema": SCHEMA}},
    },
    "/v1/responses": {
        "model": MODEL,
        "input": [{"type": "message", "role": "user", "content": [{"type": "input_text", "text": "hi"}]}],
        "tools": [{"type": "function", **FUNCTION}],
        "tool_choice": {"type": "function", "name": "f"},
        "previous_response_id": None,
        "metadata": {SECRET: "a"},
    },
    "/v1beta/models/local/any:generateContent": {
        "contents": [{"role": "user", "parts": [{"text": "hi"}]}],
        "tools": [{"functionDeclarations": [{"name": "f"}]}],
        "toolConfig": {"functionCallingConfig": {"mode": "ANY", "allowedFunctionNames": ["f"]}},
    },
}
# What a message may hold without `quoting`: constants, numbers, and the names of fields, clients and models.
HARMLESS = re.compile(r"[A-Z_]+|', '\.join\([A-Z_]+\)|(\w+\._?)?(param|path|field|where|index|size|limit|most|taken)")
HARMLESS_IN = {
    "app/archives/shares.py": {"self._for_one", "own + size"},
    "app/dispatch/dispatcher.py": {"context.caller.name", "name"},
    "app/dispatch/homes.py": {"provider", "caller.name", "backend.provider.name", "home.provider"},
    "app/flows/batches/creating.py": {"source.model", "target.model"},
    "app/flows/resources/ownership.py": {"resource.name", "names.openai_file_id(resource.name)"},
    "app/archives/line_notes.py": {"MAX_OWNER_BYTES // 2 ** 20"},
    "app/web/bodies/multipart.py": {"most_bytes"},
    "converters/batches/creation.py": {"limits", "file_endpoint", "endpoint"},
    "converters/batches/lines.py": {
        "number",
        "model",
        "cause",
        "earlier",
        "self._longest",
        "line.endpoint",
        "endpoint",
    },
    "converters/gemini_to_openai/request.py": {"', '.join(meanings)"},
    "converters/spellings/settings.py": {"own", "foreign"},
    "converters/spellings/tools.py": {"kind"},
    "converters/messages/models.py": {"name"},
    "converters/messages/request.py": {"family", "name"},
    "converters/messages/tools.py": {"family", "name"},
    "converters/resources/resumable.py": {"name", "', '.join(map(repr, _COMMANDS))"},
    "app/registry.py": {"name"},
    "app/web/bodies/reading.py": {"when"},
    "app/web/bodies/compression.py": {"self._encoding", "error"},
    "app/web/routes/audio.py": {"response_format", "lack"},
    "converters/jsonio/__init__.py": {"error", "error.start"},
    "converters/openai_to_gemini/content.py": {"kind"},
    "converters/openai_to_gemini/embeddings.py": {"len(values)", "known"},
    "converters/media/images.py": {"kind"},
    "converters/responses/image_tool.py": {"tool['output_format']"},
    "converters/wire/validation.py": {"problem['msg']"},
    "converters/embeddings.py": {"len(vectors)", "inputs"},
    "converters/media/speech.py": {"label"},
    "converters/responses/reply.py": {"self._finish_reason", "tool.name"},
    "converters/openai_server/reply.py": {"choice['finish_reason']"},
    "providers/resources.py": {"start"},
    "providers/json_api.py": {"MAX_REPLY_BYTES // 2 ** 20"},
    "providers/gemini.py": {"model[:200]"},
}
NOT_IN_THE_JOURNAL = ("app/web/admin/", "app/access/", "app/usage/")
NEVER_SEES_A_REQUEST = ("providers/http/", "providers/vertex/credentials.py", "providers/vertex/token_calls.py")


def spoiled(value):
    """Copies of a JSON value, each with the secret or a number in one place."""
    yield from (SECRET, 5)
    places = value if isinstance(value, dict) else range(len(value)) if isinstance(value, list) else ()
    for place in places:
        for replacement in spoiled(value[place]):
            changed = copy.copy(value)
            changed[place] = replacement
            yield changed


async def kept(app, reply):
    return (await app.get(f"/admin/requests/{reply.headers['x-request-id']}", headers=ADMIN)).json()


@pytest.mark.parametrize("path", REQUESTS)
async def test_each_refusal_is_explained_and_quotes_nothing(app_in_process, path):
    app = app_in_process(
        **WITH_ADMIN | {"models": {"gemini-*": {"provider": "gemini"}, "local/*": {"provider": "local"}}}
    )
    quoting = 0
    for body in spoiled(REQUESTS[path]):
        reply = await app.post(path, json=body)
        if reply.status_code == 400:
            entry = await kept(app, reply)
            assert entry["error_message"] and "secret" not in f"{entry['error_message']} {entry['error_param']}"
            quoting += SECRET in reply.text
    assert quoting


async def test_strict_names_fields_but_no_free_text(app_in_process):
    app = app_in_process(**WITH_ADMIN, strict=True)
    for field, ending in [("unheard_of", "unheard_of."), (SECRET, "….")]:
        reply = await app.post("/v1/chat/completions", json={"model": MODEL, "messages": HI, field: 1})
        assert (await kept(app, reply))["error_message"].endswith(f"cannot take: {ending}")


def test_a_quote_that_scrubbing_has_changed_withholds_the_message():
    error = errors.InvalidRequest("No 'lake a-long-client-key'.", quoting="lake a-long-client-key")
    error.scrub(["a-long-client-key"])
    assert error.impersonal_message is None


def undeclared_values(tree):
    """What goes into the message of a refusal that has no `quoting`."""
    nodes = list(ast.walk(tree))
    messages = [node for node in nodes if isinstance(node, ast.Assign) and ast.unparse(node.targets[0]) == "message"]
    for call in (node for node in nodes if isinstance(node, ast.Call) and node.args):
        kind = getattr(errors, ast.unparse(call.func).removeprefix("errors."), None)
        if getattr(kind, "status", None) in (400, 403, 404, 409, 413, 502) and "quoting=" not in ast.unparse(call):
            text = call.args[0]
            if ast.unparse(text) == "message":
                text = max((m for m in messages if m.lineno < call.lineno), key=lambda m: m.lineno, default=text)
            yield from (ast.unparse(part.value) for part in ast.walk(text) if isinstance(part, ast.FormattedValue))


def test_a_message_that_holds_a_value_says_so():
    """Pass the value as `quoting`. List it above only if a client cannot put free text in it."""
    files = [file for package in ("app", "converters", "providers") for file in (ROOT / package).rglob("*.py")]
    undeclared = [
        (name, value)
        for file in files
        if not (name := file.relative_to(ROOT).as_posix()).startswith(NOT_IN_THE_JOURNAL + NEVER_SEES_A_REQUEST)
        for value in undeclared_values(ast.parse(file.read_text()))
        if not HARMLESS.fullmatch(value) and value not in HARMLESS_IN.get(name, ())
    ]
    assert not undeclared
