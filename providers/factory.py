"""Builds a provider from its `type` in the config. A built-in provider is added here."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pkgutil import resolve_name

from providers.base import Connection, Provider, Timeouts, WireFormat
from providers.gemini import GeminiProvider
from providers.openai import OpenAIProvider

_Builder = Callable[[Connection], Provider]


@dataclass(frozen=True)
class _ImportedLate:
    """Stands in for a provider class whose libraries are optional, and slow to import."""

    path: str
    format: WireFormat

    def __call__(self, connection: Connection) -> Provider:
        build: _Builder = resolve_name(self.path)
        return build(connection)


class _ProviderTypes(dict[str, _Builder]):
    """What builds each type of provider. Installed packages are searched only for a type that is not here."""

    def __missing__(self, kind: str) -> _Builder:
        from providers.plugins import load_plugin

        plugin = load_plugin(kind)
        if plugin is None:
            raise KeyError(kind)
        self[kind] = plugin
        return plugin


PROVIDER_TYPES: dict[str, _Builder] = _ProviderTypes(
    {
        "gemini": GeminiProvider,
        "gemini-sdk": _ImportedLate("providers.gemini_sdk:GeminiSdkProvider", "gemini"),
        "openai": OpenAIProvider,
        "vertex": _ImportedLate("providers.vertex.provider:VertexProvider", "gemini"),
    }
)
CLOUD_TYPES = frozenset({"vertex"})
"""The types that have a project and a location, and that sign in with credentials where they have no keys."""
EXTRAS = {"gemini-sdk": ("google.genai", "sdk"), "vertex": ("google.auth", "vertex")}
"""For a type that needs more installed: the module, and the extra that brings it."""


def wire_format(kind: str) -> WireFormat:
    """The format that providers of this type speak."""
    build = PROVIDER_TYPES[kind]
    declared: WireFormat | None = getattr(build, "format", None)
    return declared or _format_of_sample(build)


@cache
def _format_of_sample(build: _Builder) -> WireFormat:
    """Builds a provider only to read its format, which a plain function cannot state. The provider is never called."""
    return build(Connection("sample", "https://sample.invalid", Timeouts(connect=1, idle=1))).format


def demo_provider(connection: Connection) -> Provider:
    """Builds a Gemini provider whose upstream is the simulation."""
    from providers.demo.transport import DemoTransport

    return GeminiProvider(connection, DemoTransport())
