"""The reasons for which Gemini refuses a request. Each function yields the faults that it finds."""

import re
from itertools import pairwise

PLACEHOLDER = "skip_thought_signature_validator"
TOP_LEVEL = {"contents", "systemInstruction", "generationConfig", "tools", "toolConfig", "safetySettings", "model"}
TOP_LEVEL |= {"cachedContent", "continuationToken", "serviceTier", "store", "labels"}
PART_DATA = {"text", "inlineData", "fileData", "functionCall", "functionResponse", "executableCode"}
PART_DATA |= {"codeExecutionResult", "toolCall", "toolResponse"}


def faults(body, issued_signatures=None):
    """With `issued_signatures`, any other signature counts as corrupted."""
    yield from (f'Unknown name "{name}": Cannot find field.' for name in body.keys() - TOP_LEVEL)
    yield from turn_faults(body.get("contents") or [])
    yield from signature_faults(body.get("contents") or [], issued_signatures)
    yield from tool_faults(body)
    config = body.get("generationConfig", {})
    yield from schema_faults(config.get("responseJsonSchema"))
    if len(config.get("stopSequences", [])) > 5 or config.get("candidateCount", 1) != 1:
        yield "Too many stop sequences or candidates."


def values(turn, kind):
    return [part[kind] for part in turn.get("parts", []) if kind in part]


def turn_faults(contents):
    if not contents or contents[-1].get("role") == "model":
        yield "The contents are empty or end with a model turn."
    for before, turn in pairwise([{"role": "model"}, *contents]):
        if turn.get("role", "user") not in ("user", "model") or not turn.get("parts"):
            yield "A turn has no valid role or no parts."
        if any(len(PART_DATA & part.keys()) != 1 for part in turn.get("parts", [])):
            yield "A part must hold exactly one kind of data."
        if values(turn, "functionCall") and before.get("role") == "model":
            yield "A function call must follow a user turn."
        calls, results = values(before, "functionCall"), values(turn, "functionResponse")
        if [(c["name"], c.get("id")) for c in calls] != [(r["name"], r.get("id")) for r in results]:
            yield "The results do not match the calls of the turn before."
        if results and len(results) < len(turn["parts"]):
            yield "A turn of results holds something else too."
        if any(holds_reference(result["response"]) for result in results):
            yield "A result refers to a part that does not exist."


def holds_reference(value):
    children = value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
    return (isinstance(value, dict) and "$ref" in value) or any(map(holds_reference, children))


def signature_faults(contents, issued):
    for turn in contents:
        calls = [part for part in turn.get("parts", []) if "functionCall" in part]
        if calls and "thoughtSignature" not in calls[0]:
            yield "Function call is missing a thought_signature."
        if issued is not None and set(values(turn, "thoughtSignature")) - {PLACEHOLDER, *issued}:
            yield "Corrupted thought signature."


def declarations(body):
    return [function for tool in body.get("tools", []) for function in tool.get("functionDeclarations", [])]


def tool_faults(body):
    names = [function["name"] for function in declarations(body)]
    config = body.get("toolConfig", {})
    if len(set(names)) != len(names) or not all(re.fullmatch(r"[A-Za-z_][\w.:-]{0,127}", n, re.ASCII) for n in names):
        yield "A function's name is repeated or invalid."
    if "functionCallingConfig" in config and not names:
        yield "Function calling config is set without function_declarations."
    if set(config.get("functionCallingConfig", {}).get("allowedFunctionNames", [])) - set(names):
        yield "An allowed function is not declared."
    built_in = any("functionDeclarations" not in tool for tool in body.get("tools", []))
    if names and built_in and not config.get("includeServerSideToolInvocations"):
        yield "Built-in tools beside functions need include_server_side_tool_invocations."
    for function in declarations(body):
        schema = function.get("parametersJsonSchema", {"type": "object"})
        if schema.get("type") != "object":
            yield "Parameters must describe an object."
        yield from schema_faults(schema)


def schema_faults(schema):
    if not isinstance(schema, dict):
        return
    required = schema.get("required", [])
    if not isinstance(required, list) or any(name not in schema.get("properties", {}) for name in required):
        yield "The schema requires an unspecified property."
    if isinstance(schema.get("items"), list):
        yield "items must be a boolean or an object."
    if any(isinstance(schema.get(bound), bool) for bound in ("exclusiveMinimum", "exclusiveMaximum")):
        yield "An exclusive bound must be a number."
    if "$ref" in schema and any(key[0] != "$" and key not in ("description", "default") for key in schema):
        yield "$ref was set alongside other fields."
    for keyword, value in schema.items():
        if keyword in ("properties", "$defs", "definitions"):
            value = list(value.values())
        elif keyword not in ("anyOf", "oneOf", "allOf", "prefixItems", "items", "additionalProperties"):
            continue
        for child in value if isinstance(value, list) else [value]:
            yield from schema_faults(child)
