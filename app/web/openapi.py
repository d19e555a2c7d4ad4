"""The document behind /docs, built from the wire types that validate requests."""

import re
from collections.abc import Iterable
from importlib.metadata import version
from typing import Any

from pydantic import TypeAdapter

from app.web.endpoint import Route
from converters.jsonio import Json
from converters.wire.openai import ErrorReply


def openapi_document(routes: Iterable[Route]) -> Json:
    schemas: Json = {}

    def content(shape: Any, media_type: str = "application/json") -> Json:
        if shape is None:
            return {}
        schema = TypeAdapter(shape).json_schema(ref_template="#/components/schemas/{model}")
        schemas.update(schema.pop("$defs", {}))
        if "title" in schema:
            schemas[schema["title"]], schema = schema, {"$ref": f"#/components/schemas/{schema['title']}"}
        return {"content": {media_type: {"schema": schema}}}

    paths: Json = {}
    for route in routes:
        path = route.path.replace(":path}", "}")
        names = re.findall(r"\{(\w+)\}", path)
        operation: Json = {
            "summary": route.handler.__doc__,
            "tags": ["Operations" if route.is_probe else "Gemini" if route.wire == "gemini" else "OpenAI"],
            "parameters": [{"name": n, "in": "path", "required": True, "schema": {"type": "string"}} for n in names],
            "security": [{"key": []}] if route.needs_key else [],
            "responses": {
                "200": {"description": "Success", **content(route.reply)},
                "default": {"description": "An error", **content(ErrorReply if route.wire == "openai" else Json)},
            },
        }
        if route.request:
            media_type = "multipart/form-data" if route.is_upload else "application/json"
            operation["requestBody"] = {"required": True, **content(route.request, media_type)}
        paths.setdefault(path, {})[route.method.lower()] = operation
    return {
        "openapi": "3.1.0",
        "info": {"title": "gemini-gateway", "version": version("gemini-gateway")},
        "paths": paths,
        "components": {"schemas": schemas, "securitySchemes": {"key": {"type": "http", "scheme": "bearer"}}},
    }
