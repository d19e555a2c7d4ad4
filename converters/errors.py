"""The gateway's errors, and their bodies in OpenAI's and Gemini's formats.

GatewayError                    500  a bug in the gateway
  InvalidRequest                400  the client must change the request
    LivesElsewhere, HomeKeyRemoved
    UpstreamRefusal                  the upstream's own 400
      ContextTooLong, SignatureRefused, LinkRefused, Unsupported
  Unauthorized, Forbidden       401, 403
  NotFound                      404
    ModelNotFound
      EntityNotFound
  ResourceGone                       Gemini itself says so; each of these has a second parent
    ResourceDenied, ResourceNotFound
  MethodNotAllowed, ClientStalled, Conflict, TooLarge, HeadersTooLarge, UpgradeRefused
  RateLimited                   429
    BudgetReserved, CapacityShort, QuotaSpent
  KeyUnusable                        the upstream key is at fault; each of these has a second parent
    KeyInvalid, KeySuspended, BalanceSpent
  UpstreamError                 502  the upstream failed
    MisshapenReply, NoOutput, UpstreamUnusable, CredentialsUnusable
    Unavailable, Timeout        503, 504
  GatewayUnavailable            503  the gateway itself cannot take the request now
"""

import re
from collections.abc import Callable, Iterable
from contextlib import ContextDecorator
from typing import Any

from converters.crashes import Crash
from converters.redaction import scrubbed

_GOOGLE_STATUS = {
    401: "UNAUTHENTICATED",
    403: "PERMISSION_DENIED",
    404: "NOT_FOUND",
    429: "RESOURCE_EXHAUSTED",
    500: "INTERNAL",
    502: "UNAVAILABLE",
    503: "UNAVAILABLE",
    504: "DEADLINE_EXCEEDED",
}
_OPENAI_TYPE = {401: "authentication_error", 403: "permission_error", 429: "rate_limit_error"}
_FIELD_PATH = re.compile(r"[\w.\[\]]{1,100}", re.ASCII)
_TOKENS_AND_LIMIT = re.compile(r"\((\d+)(?: tokens)?\) (?:exceeds|is longer than) [^(]{1,60}\((\d+)")


class GatewayError(Exception):
    """An error that is reported to the client. Raised as it is, it stands for a bug in the gateway."""

    status = 500
    code = "internal_error"
    retryable = False
    """Whether the same call may succeed if it is made again."""
    falls_back = False
    """Whether another model may succeed."""
    quotes_others = False
    """Whether the message holds an upstream's words, or those of another error."""
    cause: str | None = None
    """A name from `converters.causes`, where the error's class does not tell the cause."""
    facts: str | None = None
    """For a message that quotes others: what can be said of it without quoting the request."""
    upstream_body: Any = None
    """The upstream's error reply, for a capture of the request's bodies."""

    def __init__(
        self,
        message: str,
        *,
        param: str | None = None,
        code: str | None = None,
        retry_after: float | None = None,
        quoting: str | None = None,
        cause: str | None = None,
    ) -> None:
        super().__init__()
        self.message = message
        self.param = param
        self.code = code or self.code
        self.retry_after = retry_after
        self.cause = cause or self.cause
        self.quoting = quoting
        """The part of the message that comes from the request or a reply, other than the names of fields and models."""
        self.google_fields: dict[str, Any] = {}
        """Gemini's own `status` and `details`, which Gemini-format clients get back."""

    def __str__(self) -> str:
        return self.message

    @property
    def impersonal_message(self) -> str | None:
        """The message with whatever it quotes blanked out, or None if the quoted part cannot be told apart."""
        # A 502 describes a reply, in the words of whatever failed to read it.
        return None if self.quotes_others or self.status == 502 else self._without_quotes()

    @property
    def reason(self) -> str | None:
        """Why it happened, in words that quote nothing of the request or a reply, and so may be kept."""
        return self.facts if self.quotes_others else self._without_quotes()

    def take_words_of(self, other: "GatewayError") -> None:
        """Takes over what another error says. This is for an error that is raised in the other's place."""
        self.message = other.message
        self.quoting = other.quoting
        self.quotes_others = other.quotes_others
        self.google_fields = other.google_fields
        self.cause = other.cause
        self.facts = other.facts
        self.upstream_body = other.upstream_body

    def _without_quotes(self) -> str | None:
        if (self.quoting or "") not in self.message:
            return None
        message = self.message
        for words in (self.quoting, None if field_path(self.param) else self.param):
            if words:
                in_marks = f"'{words}'"
                message = message.replace(in_marks, "'…'") if in_marks in message else message.replace(words, "…")
        return message

    def scrub(self, keys: Iterable[str]) -> None:
        """Blanks the keys in every field. The longest goes first, because one may be the start of another."""
        for key in sorted(keys, key=len, reverse=True):
            self.message = scrubbed(self.message, key)
            self.param = scrubbed(self.param, key)
            self.facts = scrubbed(self.facts, key)
            self.upstream_body = scrubbed(self.upstream_body, key)
            self.google_fields = {name: scrubbed(value, key) for name, value in self.google_fields.items()}
            # Clients act on the usual codes, and a placeholder such as "key" must not spoil one.
            if self.code != type(self).code:
                self.code = scrubbed(self.code, key)

    def detach(self) -> None:
        """Drops the traceback, whose frames would keep the request's body in memory for as long as the error."""
        self.__traceback__ = None
        self.__context__ = None
        self.__cause__ = None

    def rename_param(self, client_name: Callable[[str], str]) -> None:
        """Calls the parameter what the client called it, when the request was rewritten in another format."""
        if self.param:
            name = client_name(self.param)
            self.message = self.message.replace(f"'{self.param}'", f"'{name}'")
            self.param = name

    def for_openai(self) -> dict[str, Any]:
        """Returns the error's body in OpenAI's format."""
        kind = "server_error" if self.status >= 500 else _OPENAI_TYPE.get(self.status, "invalid_request_error")
        return {"error": {"message": self.message, "type": kind, "param": self.param, "code": self.code}}

    def for_gemini(self) -> dict[str, Any]:
        """Returns the error's body in Gemini's format."""
        status = _GOOGLE_STATUS.get(self.status, "INVALID_ARGUMENT")
        return {"error": {"code": self.status, "message": self.message, "status": status, **self.google_fields}}


def field_path(param: str | None) -> str | None:
    """Returns the parameter if it looks like a field's path, and None if it could be free text."""
    return param if param and _FIELD_PATH.fullmatch(param) else None


class InvalidRequest(GatewayError):
    """The request cannot be served as it is."""

    status = 400
    code = "invalid_request"


class LivesElsewhere(InvalidRequest):
    """The request names a file or cache that this provider cannot read."""

    code = "wrong_provider"


class HomeKeyRemoved(InvalidRequest):
    """The only key that can reach a file, cache or batch has left the config."""

    code = "home_key_removed"


class UpstreamRefusal(InvalidRequest):
    """The upstream's 400. The chat flow can repair some of these and send the request again."""


class ContextTooLong(UpstreamRefusal):
    """The prompt is longer than the model's context window.

    Agents shorten their history when they see their own vendor's words for this, so each format leads with those.
    """

    code = "context_length_exceeded"

    @property
    def counts(self) -> tuple[str, str] | None:
        """The prompt's tokens and the most that the model takes, if the message has both."""
        found = _TOKENS_AND_LIMIT.search(self.message)
        return (found[1], found[2]) if found else None

    def for_openai(self) -> dict[str, Any]:
        body = super().for_openai()
        if not re.search("maximum context length|exceeds the context window", self.message):
            body["error"]["message"] = f"Your input exceeds the context window of this model. {self.message}"
        return body

    def for_gemini(self) -> dict[str, Any]:
        body = super().for_gemini()
        if "exceeds the maximum number of tokens allowed" in self.message:
            return body
        words = "The input token count exceeds the maximum number of tokens allowed."
        if self.counts:
            words = "The input token count ({}) exceeds the maximum number of tokens allowed ({}).".format(*self.counts)
        body["error"]["message"] = f"{words} {self.message}"
        return body


class Unsupported(UpstreamRefusal):
    """The upstream cannot do this at all, such as reading a picture. Another model may."""

    code = "unsupported_by_upstream"
    falls_back = True


class SignatureRefused(UpstreamRefusal):
    """Gemini did not accept a thought signature in the history."""


class LinkRefused(UpstreamRefusal):
    """Gemini could not fetch a link in the request."""


class Unauthorized(GatewayError):
    """The request has no key, or one that is not known."""

    status = 401
    code = "invalid_api_key"


class Forbidden(GatewayError):
    """The caller is known, but may not do this."""

    status = 403
    code = "permission_denied"


class NotFound(GatewayError):
    """The path, or what it names, does not exist for this caller."""

    status = 404
    code = "not_found"


class ModelNotFound(NotFound):
    """The config or the upstream has no such model."""

    code = "model_not_found"
    falls_back = True


class EntityNotFound(ModelNotFound):
    """Google's own 404, which does not say what is missing. On a resource's path it becomes `ResourceNotFound`."""


class ResourceGone(GatewayError):
    """Gemini itself says that it has no such file, cache or batch. No other error may change a record for good."""


class ResourceDenied(ResourceGone, Forbidden):
    """Gemini's 403 for a file or cache that does not exist."""


class ResourceNotFound(ResourceGone, NotFound):
    """Gemini's 404 for a resource that does not exist, such as a batch."""


class MethodNotAllowed(GatewayError):
    """The path exists, but does not take this HTTP method."""

    status = 405
    code = "method_not_allowed"


class Conflict(GatewayError):
    """The request does not fit the present state of what it names."""

    status = 409
    code = "conflict"


class ClientStalled(GatewayError):
    """The client stopped sending its request, or stopped reading the reply."""

    status = 408
    code = "client_timeout"


class TooLarge(GatewayError):
    """The request, with all that it names, is over a size limit."""

    status = 413
    code = "request_too_large"


class UpgradeRefused(GatewayError):
    """The client asked for a WebSocket on a route that has none."""

    status = 426
    code = "websocket_not_supported"


class HeadersTooLarge(TooLarge):
    """The request's headers are over their size limit."""

    status = 431
    code = "headers_too_large"


class RateLimited(GatewayError):
    """A limit of the gateway or the upstream has been reached for now."""

    status = 429
    code = "rate_limit_exceeded"
    retryable = True
    falls_back = True


class CapacityShort(RateLimited):
    """The upstream is short of room for everyone, so no key is to blame."""


class QuotaSpent(RateLimited):
    """A daily quota or a budget is used up, so trying again soon is pointless."""

    code = "insufficient_quota"
    retryable = False


class BudgetReserved(RateLimited):
    """What is left of a budget is reserved by work that is still running. It may be free again soon."""

    code = "budget_reserved"
    falls_back = False


class KeyUnusable(GatewayError):
    """The upstream key is at fault, whatever the model."""


class KeyInvalid(KeyUnusable, Unauthorized):
    """The upstream does not know the key, or the key has expired."""


class KeySuspended(KeyUnusable, Forbidden):
    """The upstream has blocked the key or its project."""


class BalanceSpent(KeyUnusable, QuotaSpent):
    """The account behind the upstream key has no money left."""


class UpstreamError(GatewayError):
    """The upstream failed, or could not be reached."""

    status = 502
    code = "upstream_error"
    retryable = True
    falls_back = True


class NoOutput(UpstreamError):
    """The model finished without output, and would do so again."""

    retryable = False


class UpstreamUnusable(UpstreamError):
    """The upstream, or a proxy before it, will not deal with the gateway as it is set up."""

    retryable = False


class CredentialsUnusable(UpstreamUnusable):
    """The gateway could not get an access token with its Google credentials."""

    code = "credentials_unusable"


class Unavailable(UpstreamError):
    """The upstream is overloaded or down."""

    status = 503
    code = "upstream_unavailable"


class Timeout(UpstreamError):
    """The upstream did not answer in time."""

    status = 504
    code = "upstream_timeout"
    was_sent = False
    """Whether the gateway gave up on a call that had reached the upstream, which may therefore bill it."""


class GatewayUnavailable(GatewayError):
    """The gateway cannot take the request now: it is full or stopping, or its store is down."""

    status = 503
    code = "gateway_unavailable"


MISSHAPEN = (AttributeError, LookupError, TypeError, ValueError)
"""What Python raises when code reads a dict that has the wrong shape."""


class MisshapenReply(UpstreamError):
    """The gateway could not read a reply. Either the reply has the wrong shape, or the code that reads it has a bug."""

    def __init__(self, cause: Exception) -> None:
        super().__init__(f"The upstream's reply does not have the expected shape ({type(cause).__name__}).")
        self.crash = Crash.of(cause)


def misshapen_reply(cause: Exception) -> UpstreamError:
    """Returns the 502 for an exception that was raised while a reply was read."""
    return MisshapenReply(cause)


class _ReadingReply(ContextDecorator):
    def __enter__(self) -> None:
        pass

    def __exit__(self, _kind: object, cause: BaseException | None, _traceback: object) -> None:
        if cause is not None and isinstance(cause, MISSHAPEN):
            raise MisshapenReply(cause) from None


_READING_REPLY = _ReadingReply()


def reading_reply() -> _ReadingReply:
    """Marks a block that reads an upstream's reply, and turns a failure to read it into a `MisshapenReply`.

    Keep the block to the reading. An exception anywhere else is the gateway's own bug: a 500, which is never retried.
    """
    return _READING_REPLY
