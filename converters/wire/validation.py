"""Checks a parsed body against a wire type. The body itself is what gets translated, so no field is lost."""

from functools import cache
from typing import Annotated, Any

from pydantic import BeforeValidator, Discriminator, Field, Tag, TypeAdapter, ValidationError
from pydantic_core import ErrorDetails, SchemaValidator
from typing_extensions import TypedDict

from converters.errors import InvalidRequest


def _whole_number(value: Any) -> Any:
    """Turns a float that is a whole number into an int, and leaves any other value alone."""
    # Past 64 bits, an integer could not be written as JSON again.
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**63:
        return int(value)
    return value


Integer = Annotated[int, BeforeValidator(_whole_number)]
"""JSON has one number type, so 100.0 is an integer too."""
Count = Annotated[int, Field(ge=1), BeforeValidator(_whole_number)]


class Typed(TypedDict):
    """Something of a type that the gateway does not know. Its text and media are passed on."""

    type: str


KNOWN = Tag("(known)")
OtherPart = Annotated[Typed, Tag("(other)")]


def by_type(known: tuple[str, ...]) -> Discriminator:
    """Chooses between a shape that is tagged KNOWN and OtherPart."""

    def tag(part: Any) -> str:
        return "(known)" if isinstance(part, dict) and part.get("type") in known else "(other)"

    return Discriminator(tag)


@cache
def _validator(shape: Any) -> SchemaValidator:
    return SchemaValidator(_failing_fast(TypeAdapter(shape).core_schema))


def _failing_fast(schema: Any) -> Any:
    """Returns a copy of a core schema whose lists and maps stop at their first bad item.

    Each error takes about 1 KB, so a long list of bad items would otherwise take a lot of memory.
    """
    if isinstance(schema, list):
        return [_failing_fast(item) for item in schema]
    if not isinstance(schema, dict):
        return schema
    copied = {key: _failing_fast(value) for key, value in schema.items()}
    if copied.get("type") in ("list", "dict"):
        copied["fail_fast"] = True
    return copied


def validate(shape: Any, value: Any, path: str = "") -> None:
    """Raises an InvalidRequest that names the faulty field, unless `value` fits `shape`.

    `path` says where the value is in the request, if it is not the whole body.
    """
    try:
        _validator(shape).validate_python(value, strict=True)
    except ValidationError as failure:
        problems = failure.errors(include_url=False, include_input=False, include_context=False)
        # A union reports each of its branches. The one that got furthest is the one that the client meant.
        problem = max(problems, key=lambda p: (len(_path(p, value)), p["type"] == "too_long"))
        param = (path + _path(problem, value)).lstrip(".")
        if problem["type"] == "missing":
            raise InvalidRequest(f"Missing required parameter '{param}'.", param=param) from None
        raise InvalidRequest(f"Invalid value for '{param}': {problem['msg']}.", param=param) from None


def is_valid(shape: Any, value: Any) -> bool:
    """Returns whether `value` fits `shape`."""
    try:
        _validator(shape).validate_python(value, strict=True)
    except ValidationError:
        return False
    return True


def _path(problem: ErrorDetails, value: Any) -> str:
    """Returns the problem's place in the body, without the labels that pydantic adds for union branches."""
    path = ""
    steps = problem["loc"]
    for position, step in enumerate(steps, 1):
        if isinstance(step, int) and isinstance(value, list) and step < len(value):
            path = f"{path}[{step}]"
            value = value[step]
        elif isinstance(value, dict) and step in value:
            path = f"{path}.{step}"
            value = value[step]
        elif position == len(steps) and problem["type"] == "missing":
            path = f"{path}.{step}"
    return path
