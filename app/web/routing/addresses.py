"""What a request's address says: which route it means, and which format its client reads."""

import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from starlette.types import Scope

from app.web.formats import ANTHROPIC, GEMINI, OPENAI, ClientFormat

SENT_PATH = "gateway.sent_path"
"""The scope's key for the path as the client wrote it, once it has been respelled."""
DEPLOYMENT = "gateway.deployment"
"""The scope's key for the model that an Azure address names."""

_OPENAI_PREFIX = re.compile(r"(/v1beta)?/openai(/v1)?(?=/|$)")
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
    else:
        yield Spelling(path)
        yield Spelling("/v1" + path)


def detect_format(scope: Scope, headers: Mapping[bytes, bytes], query: Mapping[str, str]) -> ClientFormat:
    """Works out which format the client reads, on a path that several APIs share or that none has."""
    path = own_path(scope)
    if _OPENAI_PREFIX.match(path):
        return OPENAI
    if _GEMINI_PATH.match(path):
        return GEMINI
    if _ANTHROPIC_PATH.match(path) or b"anthropic-version" in headers:
        return ANTHROPIC
    # Google's SDK asks under /v1 by default, and only its way of sending the key sets it apart.
    if headers.get(b"authorization") or headers.get(b"api-key"):
        return OPENAI
    if b"x-goog-api-key" in headers or "key" in query:
        return GEMINI
    return ANTHROPIC if b"x-api-key" in headers else OPENAI
