"""One line for each request: text on a terminal, JSON elsewhere. It never holds a prompt or a key."""

import logging
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime

import orjson

from app.context import RequestContext
from app.telemetry.output import Output
from converters.jsonio import Json

_PLAIN = re.compile(r"[!#-~]+")
_as_text = False


def choose_format(setting: str) -> None:
    """Sets the log's format for this process: `text`, `json`, or `auto` for text on a terminal only."""
    global _as_text
    _as_text = sys.stdout.isatty() if setting == "auto" else setting == "text"


@contextmanager
def in_background() -> Iterator[None]:
    """Writes the log from threads during the block, so that no line waits for whoever reads it."""
    _stdout.start()
    _stderr.start()
    try:
        yield
    finally:
        _stdout.stop()
        _stderr.stop()


def take_over_library_logs() -> None:
    """Sends what libraries log to standard error, through the writer that does not block."""
    logging.basicConfig(handlers=[_LibraryHandler()], format="%(levelname)s %(name)s: %(message)s")


def inform(message: str) -> None:
    """Logs a message for the operator, at the level `info`."""
    _stdout.write(_message_line("info", message))


def warn(message: str) -> None:
    """Logs a message for the operator, at the level `warning`."""
    _stdout.write(_message_line("warning", message))


def log_request(fields: Json) -> bool:
    """Logs a request's line. Returns False if the line was dropped."""
    return _stdout.write(_line(fields))


def request_fields(context: RequestContext, duration: float) -> Json:
    """Returns what the log and the journal say of a request.

    An error has its code, cause and reason, but not its message, which can quote the request.
    """
    first_output = context.first_output
    usage = context.usage
    cost = context.cost
    fields: Json = {"time": datetime.now(UTC), "id": context.id}
    if context.trace_id:
        fields["trace_id"] = context.trace_id
    fields |= {
        "route": context.route,
        "client": context.caller.name,
        "requested_model": context.requested_model,
        "served_model": context.served_model,
        "provider": context.provider,
        "key": context.key_label,
        "attempts": context.attempts,
        "status": context.status,
        "error": context.error_code,
        "first_token_ms": None if first_output is None else round(first_output * 1000, 1),
        "duration_ms": round(duration * 1000, 1),
        "prompt_tokens": usage.prompt,
        "completion_tokens": usage.completion,
        "cached_tokens": usage.cached,
    }
    if cost is not None:
        fields["cost"] = cost
    if context.retries:
        fields["retries"] = context.retries
    if context.cause:
        fields["cause"] = context.cause
        fields["reason"] = context.reason
    if context.finish_reason:
        fields["finish_reason"] = context.finish_reason
    fields["adjustments"] = context.adjustments.header() if context.adjustments else None
    return fields


class _LibraryHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        _stderr.write(self.format(record).encode(errors="backslashreplace") + b"\n")


def _message_line(level: str, message: str) -> bytes:
    # A file's name may hold bytes that are not text.
    printable = message.encode(errors="backslashreplace").decode()
    return _line({"time": datetime.now(UTC), "level": level, "message": printable})


def _loss_notice(count: int) -> bytes:
    return _message_line("warning", f"{count} log lines were dropped, because they could not be written in time.")


def _line(fields: Json) -> bytes:
    if _as_text:
        return _text_line(fields)
    return orjson.dumps(fields, option=orjson.OPT_APPEND_NEWLINE)


def _text_line(fields: Json) -> bytes:
    clock = fields["time"].astimezone().strftime("%H:%M:%S")
    if "message" in fields:
        return f"{clock} {fields['level']}: {fields['message']}\n".encode()
    shown = (f"{name}={_quoted(str(value))}" for name, value in fields.items() if value and name != "time")
    return f"{clock} {' '.join(shown)}\n".encode()


def _quoted(value: str) -> str:
    """Quotes and escapes any value but plain ASCII, so that it cannot forge a field or a line."""
    return value if _PLAIN.fullmatch(value) else ascii(value)


_stdout = Output("stdout", _loss_notice)
_stderr = Output("stderr", _loss_notice)
