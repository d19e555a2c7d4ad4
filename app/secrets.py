"""Finds and blanks keys in text that is about to be logged, counted or stored."""

import re
from collections.abc import Iterable
from functools import lru_cache, partial
from typing import Any

import orjson

from app.config.schema import Config
from converters.redaction import scrubbed

# Keys that the gateway was never told of, known by their look. In JSON text, an escape may come just before one.
_VENDOR_KEY = re.compile(r"(?:\b|(?<=\\[nrt]))(?:AIza|AQ\.|sk-|ya29\.)([A-Za-z0-9_.-]{8,})")
# A prompt may hold words such as "sk-learn-model", so there a key needs this many characters after its prefix.
_SHORTEST_KEY_IN_TEXT = 16
_UNMISTAKABLE_KEY = re.compile(r"sk-gw-[0-9a-f]{64}|AIza[A-Za-z0-9_-]{35}")
# A placeholder key, such as "gemini", must not spoil a model's name.
_SHORTEST_KEY_IN_A_NAME = 8
SHORTEST_REAL_KEY = 12
"""Where no key is needed, clients send a word such as "test". That is no secret, and must stay readable elsewhere."""
_LONGEST_REMEMBERED = 2048
_PRIVATE_KEY = re.compile(r'BEGIN [A-Z ]{0,20}PRIVATE KEY-----([^"-]+)')
_BASE64_LINE = re.compile(r"[A-Za-z0-9+/=]{12,}")


class Secrets:
    """The keys of one config, and the means to keep them, and others that look like keys, out of every record."""

    def __init__(self, keys: Iterable[str]) -> None:
        # Longest first, because one may be the start of another.
        self.keys = sorted(keys, key=len, reverse=True)
        self._in_names = [key for key in self.keys if len(key) >= _SHORTEST_KEY_IN_A_NAME]
        # The same few names and adjustments come with nearly every request.
        self._blanked = lru_cache(maxsize=1024)(partial(without_keys, keys=self._in_names))

    @classmethod
    def of(cls, config: Config) -> "Secrets":
        """Collects every key in a config."""
        keys = [key for provider in config.providers.values() for key in provider.api_keys]
        keys += [client.key for client in config.clients]
        keys += filter(None, [config.admin_key])
        return cls(keys)

    def blank(self, text: str, own_key: str | None = None) -> str:
        """Returns a short text, such as a model's name, with any key blanked. `own_key` is the caller's."""
        if own_key and len(own_key) >= _SHORTEST_KEY_IN_A_NAME:
            text = scrubbed(text, own_key)
        if len(text) > _LONGEST_REMEMBERED:
            return str(without_keys(text, self._in_names))
        return str(self._blanked(text))

    def is_key_in(self, name: str) -> bool:
        """Whether a name is sure to hold a key: one of the config's, a managed client's, or one of Google's."""
        if self._blanked(name) == name:
            return False
        known = any(key in name for key in self._in_names if len(key) >= SHORTEST_REAL_KEY)
        return known or bool(_UNMISTAKABLE_KEY.search(name))


def without_keys(value: Any, keys: Iterable[str]) -> Any:
    """Returns a JSON value with these keys blanked, and also whatever looks like a vendor's key."""
    if not value:
        return value
    text = orjson.dumps(value).decode()
    # Searching the text is much quicker than walking the value, and most keys are not there.
    present = {key for key in keys if key and (key in text or scrubbed(text, key) != text)}
    for block in _PRIVATE_KEY.findall(text):
        present.update(_BASE64_LINE.findall(block.replace("\\n", " ")))
    present.update(match[0] for match in _VENDOR_KEY.finditer(text) if len(match[1]) >= _SHORTEST_KEY_IN_TEXT)
    for key in sorted(present, key=len, reverse=True):
        value = scrubbed(value, key)
    return value


def without_vendor_keys(path: str) -> str:
    """Returns a URL's path with whatever looks like a vendor's key, or the start of one, blanked."""
    return _VENDOR_KEY.sub("[redacted]", path)


def safe_cut(text: str, length: int, keys: Iterable[str]) -> str:
    """Returns the text's start. It never ends inside a key, since half of one would not be recognised."""
    for key in keys:
        start = text.find(key, max(length - len(key) + 1, 0), length + len(key) - 1)
        if key and start >= 0:
            length = start
    return text[:length]
