"""What a request's address says: which route it means, and which format its client reads."""

import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from starlette.types import Scope

from app.web.formats import ANTHROPIC, GEMINI, OPENAI, ClientFormat
from converters.resources.names import model_name

SENT_PATH = "gateway.sent_path"
"""The scope's key for the path as the client wrote it, once it has been respelled."""
DEPLOYMENT = "gateway.deployment"
"""The scope's key for the model that an Azure address names."""

_PLACE = r"/projects/[^/]+/locations/[^/]+"
_OPENAI_PREFIX = re.compile(rf"((/v1beta|/v1alpha)?/openai(/v1)?|/v1(beta1)?{_PLACE}/endpoints/openapi)(?=/|$)")
_GOOGLE_ADDRESS = re.compile(rf"(?P<upload>/upload)?/v1(alpha|beta1?)?({_PLACE})?/(?P<resource>.+)")
_VERTEX_PATH = re.compile(r"/v1beta1/|/v1(alpha|beta)?/(projects|publishers)/")
_DEPLOYMENTS = "/openai/deployments/"
_MOST_SEGMENTS_IN_A_MODEL = 8
_GEMINI_PATH = re.compile(r"(/v1)?/(upload|v1beta1?|v1alpha)(/|$)|.*:[a-z]+[A-Z][A-Za-z]*$")
_ANTHROPIC_PATH = re.compile(r"(/v1)+/messages(/|$)")


class Spelling(NamedTuple):
    """A route's usual path, with the Azure deployment that the client's path named, if any."""

    path: str
    deployment: str | None = None


def own_path(scope: Scope) -> str:
    """Returns the path that the client sent, without the prefix that the application is mounted under."""
    path: str = scope.get(SENT_PATH, scope["path"])
    return path.removeprefix(scope.get("root_path", ""))


def usual_spellings(path: str) -> Iterator[Spelling]:
    """Yields the routes' paths that a client's path may stand for, likeliest first."""
    path = path.rstrip("/")
    if path.startswith(_DEPLOYMENTS):
        # A model's name may hold slashes, so only the routes can tell where it ends.
        segments = path.removeprefix(_DEPLOYMENTS).split("/", _MOST_SEGMENTS_IN_A_MODEL)
        for end in range(1, len(segments)):
            yield Spelling("/v1/" + "/".join(segments[end:]), "/".join(segments[:end]))
    elif prefix := _OPENAI_PREFIX.match(path):
        yield Spelling("/v1" + path[prefix.end() :])
    elif _is_googles(path) and (address := _GOOGLE_ADDRESS.fullmatch(path)):
        yield Spelling(f"{address['upload'] or ''}/v1beta/{_without_publisher(address['resource'])}")
    else:
        yield Spelling(path)
        yield Spelling("/v1" + path)


def is_vertex_address(path: str) -> bool:
    """Returns whether a path is one that Google's SDKs build only for Vertex AI."""
    return _VERTEX_PATH.match(path) is not None


def _is_googles(path: str) -> bool:
    return bool(_GEMINI_PATH.match(path)) or is_vertex_address(path)


def _without_publisher(resource: str) -> str:
    """Returns the Developer API's name for one of Vertex's published models, or for the list of them."""
    if not resource.startswith("publishers/"):
        return resource
    if resource.split("/")[2:] == ["models"]:
        return "models"
    return f"models/{model_name(resource)}"


def detect_format(scope: Scope, headers: Mapping[bytes, bytes], query: Mapping[str, str]) -> ClientFormat:
    """Works out which format the client reads, on a path that several APIs share or that none has."""
    path = own_path(scope)
    if _OPENAI_PREFIX.match(path):
        return OPENAI
    if _is_googles(path):
        return GEMINI
    if _ANTHROPIC_PATH.match(path) or b"anthropic-version" in headers:
        return ANTHROPIC
    # Google's SDK asks under /v1 by default, and only its way of sending the key sets it apart.
    if headers.get(b"authorization") or headers.get(b"api-key"):
        return OPENAI
    if b"x-goog-api-key" in headers or "key" in query:
        return GEMINI
    return ANTHROPIC if b"x-api-key" in headers else OPENAI
