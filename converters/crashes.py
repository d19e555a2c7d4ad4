"""What is safe to log of an unexpected exception."""

import traceback
from dataclasses import dataclass


@dataclass(frozen=True)
class Crash:
    """Where an exception was raised. Its text is left out, because that could hold a key or a prompt."""

    kind: str
    frames: tuple[tuple[str, int, str], ...]
    """The file, line and function of each frame, outermost first. Two crashes at the same place are equal."""

    @classmethod
    def of(cls, exception: BaseException) -> "Crash":
        """Returns the crash that an exception stands for. It keeps no frame alive, and so no request body."""
        steps = traceback.walk_tb(exception.__traceback__)
        frames = tuple((frame.f_code.co_filename, line, frame.f_code.co_name) for frame, line in steps)
        return cls(type(exception).__name__, frames)
