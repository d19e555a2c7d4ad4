"""Logs where the gateway's own code failed, so that a bug report can name a line."""

import traceback

from app.telemetry.log import warn
from converters.crashes import Crash
from converters.errors import GatewayError, MisshapenReply

_MOST_REMEMBERED = 256
_logged_misreadings: set[Crash] = set()


def log_bug(bug: BaseException, request_id: str) -> GatewayError:
    """Logs an unexpected exception, and returns the 500 that the client gets for it."""
    crash = Crash.of(bug)
    warn(f"{request_id} failed with {crash.kind}:\n{_frames(crash)}")
    return GatewayError(f"The gateway failed. Its log has more under {request_id}.")


def log_misreading(error: MisshapenReply, request_id: str) -> None:
    """Logs where a reply could not be read. Each place is logged once, so a broken upstream cannot flood the log."""
    if error.crash in _logged_misreadings:
        return
    if len(_logged_misreadings) >= _MOST_REMEMBERED:
        _logged_misreadings.clear()
    _logged_misreadings.add(error.crash)
    warn(
        f"{request_id} could not read the upstream's reply ({error.crash.kind}). "
        f"If the upstream is sound, this is a bug in the gateway:\n{_frames(error.crash)}"
    )


def _frames(crash: Crash) -> str:
    return "".join(traceback.format_list([traceback.FrameSummary(*frame) for frame in crash.frames]))
