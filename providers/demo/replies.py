"""The parts with which the demo answers a request to generate."""

import base64

from converters.gemini_to_openai.schema import json_schema
from converters.jsonio import Json, dumps_text, parse_object
from converters.profiles import Kind
from providers.demo import audio
from providers.demo.intent import tool_meant, users_words
from providers.demo.picture import picture
from providers.demo.samples import sample

_LABEL = "[simulated reply]"
_THOUGHT = "[simulated thought] No model is thinking here, so a short answer will do."
_SIGNATURE = base64.b64encode(b"simulated").decode()
_MOST_TURNS_READ = 8
_USUAL_MODALITIES: dict[Kind, list[str]] = {"image": ["TEXT", "IMAGE"], "speech": ["AUDIO"]}


def reply_parts(request: Json, kind: Kind, streamed: bool) -> list[Json]:
    """Returns the parts of the answer: speech, a transcript, a tool call, a picture, JSON or prose."""
    config = request.get("generationConfig", {})
    modalities = {name.upper() for name in config.get("responseModalities") or _USUAL_MODALITIES.get(kind, ())}
    last = _last_turn(request)
    said = users_words(last)
    if "AUDIO" in modalities:
        return [_blob(*audio.speech(streamed))]
    if kind == "transcription" or "audioTranscriptionConfig" in config:
        return audio.transcript_parts(config.get("audioTranscriptionConfig", {}))
    function = _function_to_call(request, said)
    if function:
        schema = function.get("parametersJsonSchema") or json_schema(function.get("parameters", {}))
        return [{"functionCall": {"name": function["name"], "args": sample(schema)}, "thoughtSignature": _SIGNATURE}]
    if "IMAGE" in modalities:
        shape = config.get("imageConfig", {}).get("aspectRatio", "1:1")
        drawn = _blob("image/png", picture(said, shape)) | {"thoughtSignature": _SIGNATURE}
        if "TEXT" not in modalities:
            return [drawn]
        return [{"text": f"{_LABEL} Here is a placeholder picture."}, drawn]
    return [{"text": _structured(config, last) or _prose(last, said)}]


def thought_parts(request: Json, kind: Kind) -> list[Json]:
    """Returns a simulated thought if the request asks for thoughts and the reply can take one."""
    config = request.get("generationConfig", {})
    # A program that asks for JSON may parse the first part without looking at what it is.
    is_prose = kind not in ("speech", "transcription") and config.get("responseMimeType") != "application/json"
    is_wanted = config.get("thinkingConfig", {}).get("includeThoughts")
    if is_wanted and is_prose:
        return [{"text": _THOUGHT, "thought": True}]
    return []


def _last_turn(request: Json) -> list[Json]:
    """Returns the parts of the turn to answer, skipping later system messages such as Claude Code's."""
    turns: list[list[Json]] = [turn["parts"] for turn in request["contents"][-_MOST_TURNS_READ:] if "parts" in turn]
    spoken = [parts for parts in turns if not (parts and parts[0].get("text", "").startswith("<system>\n"))]
    return (spoken or turns)[-1]


def _blob(media_type: str, data: bytes) -> Json:
    return {"inlineData": {"mimeType": media_type, "data": base64.b64encode(data).decode()}}


def _function_to_call(request: Json, said: str) -> Json | None:
    """Returns the function that the user's words are about, or one that the request forces, or None."""
    calling = request.get("toolConfig", {}).get("functionCallingConfig", {})
    allowed = calling.get("allowedFunctionNames") or ()
    functions: list[Json] = [
        function
        for tool in request.get("tools", ())
        for function in tool.get("functionDeclarations", ())
        if function["name"] in allowed or not allowed
    ]
    mode = str(calling.get("mode", "AUTO")).upper()
    if not functions or mode == "NONE":
        return None
    answered = {result["name"] for result in _results(_last_turn(request))}
    if answered:
        # An agent that forces a call on every turn ends with a tool for its answer, which it lists last.
        return functions[-1] if mode == "ANY" else None
    meant = tool_meant(said, functions)
    if meant is None and mode == "ANY":
        return functions[0]
    return meant


def _results(parts: list[Json]) -> list[Json]:
    return [part["functionResponse"] for part in parts if "functionResponse" in part]


def _structured(config: Json, last: list[Json]) -> str | None:
    """Returns the reply as JSON or as an enum value, if the config demands one of those."""
    newest = config.get("responseFormat", {}).get("text", {})
    media_type = str(newest.get("mimeType") or config.get("responseMimeType")).lower().replace("_", "/")
    schema = newest.get("schema") or config.get("responseJsonSchema") or json_schema(config.get("responseSchema"))
    if schema and media_type == "text/x.enum":
        return str(sample(schema))
    if schema:
        return dumps_text(sample(_with_keys_asked_for(schema, last)))
    if media_type == "application/json":
        return dumps_text({"note": _LABEL})
    return None


def _with_keys_asked_for(schema: Json, last: list[Json]) -> Json:
    """Gives a map's schema the keys of the JSON object that the turn starts with, as when subtitles are translated."""
    match schema:
        case {"additionalProperties": dict(values)} if last and "properties" not in schema:
            given = parse_object(last[0].get("text", "")) or {}
            return schema | {"properties": dict.fromkeys(given, values)}
    return schema


def _prose(last: list[Json], said: str) -> str:
    """Returns a labelled text that repeats the tool result or the user's words, or a transcript if asked."""
    results = _results(last)
    if results:
        return f"{_LABEL} The tool returned: {dumps_text(results[0]['response'])[:200]}"
    has_recording = any(part.get("inlineData", {}).get("mimeType", "").startswith("audio/") for part in last)
    if has_recording and any("transcri" in part.get("text", "").lower() for part in last):
        return audio.TRANSCRIPT
    return f"{_LABEL} You said: {said[:200]}\nStart the gateway with GEMINI_API_KEY, and Gemini will answer."
