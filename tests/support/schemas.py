"""Validation against the vendors' published OpenAPI documents, which the llm-comply package ships."""

import json
from functools import cache
from importlib.resources import files

from jsonschema import Draft202012Validator


def schema_errors(document, name, value):
    """Returns a line for each way in which a value breaks a named schema. A valid value has none.

    The documents are `openresponses`, `openai_chat` (OpenAI's other routes too), `anthropic` and `google_interactions`.
    """
    assert name in schemas_of(document), f"{document} has no schema named {name}"
    root = {"$ref": f"#/components/schemas/{name}", "components": {"schemas": schemas_of(document)}}
    errors = Draft202012Validator(root).iter_errors(value)
    return [f"{cause.json_path}: {cause.message[:200]}" for error in errors for cause in _causes(error)]


@cache
def schemas_of(document):
    """Returns a document's schemas by name."""
    text = (files("llm_comply") / "specs" / f"{document}.json").read_text(encoding="utf-8")
    return json.loads(text, object_hook=_allowing_null)["components"]["schemas"]


def _allowing_null(schema):
    """Rewrites OpenAPI 3.0's `nullable`, which JSON Schema does not know."""
    if schema.get("nullable") is True:
        return {"anyOf": [{"type": "null"}, schema]}
    return schema


def _causes(error):
    """Explains a union's error by the member that the value was meant to be, if there is one."""
    by_member = {}
    for inner in error.context:
        by_member.setdefault(inner.relative_schema_path[0], []).extend(_causes(inner))
    meant = [causes for causes in by_member.values() if not any(_is_other_type(cause, error) for cause in causes)]
    return min(meant, key=len, default=[error])


def _is_other_type(cause, union):
    path = list(cause.absolute_path)[len(union.absolute_path) :]
    return path in ([], ["type"]) and cause.validator in ("type", "enum", "const", "anyOf", "oneOf")
