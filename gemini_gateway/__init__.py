"""The gateway's public names: what runs it inside a program, and what a provider is written with.

Each name is imported when it is first used, so that importing this package costs next to nothing.
"""

import sys
from importlib import import_module
from typing import TYPE_CHECKING

from gemini_gateway._hiding import require_unhidden

__all__ = [
    "PROVIDER_TYPES",
    "Capability",
    "Config",
    "ConfigError",
    "Connection",
    "Forbidden",
    "Gateway",
    "GatewayError",
    "GeminiProvider",
    "Json",
    "Method",
    "ModelInfo",
    "NotFound",
    "OpenAIProvider",
    "Provider",
    "RateLimited",
    "Timeout",
    "Timeouts",
    "Transport",
    "Unauthorized",
    "Unavailable",
    "UpstreamError",
    "UpstreamRefusal",
    "WireFormat",
    "create_app",
    "fetch_json",
    "find_config",
    "load_config",
    "stream_json",
    "transport_for",
]

_NAMES_BY_MODULE = {
    "app.config.loading": ["ConfigError", "find_config", "load_config"],
    "app.config.schema": ["Config"],
    "app.gateway": ["Gateway"],
    "app.web.application": ["create_app"],
    "converters.errors": [
        "Forbidden",
        "GatewayError",
        "NotFound",
        "RateLimited",
        "Timeout",
        "Unauthorized",
        "Unavailable",
        "UpstreamError",
        "UpstreamRefusal",
    ],
    "converters.jsonio": ["Json"],
    "converters.models": ["ModelInfo"],
    "providers.base": ["Capability", "Connection", "Method", "Provider", "Timeouts", "WireFormat"],
    "providers.factory": ["PROVIDER_TYPES"],
    "providers.gemini": ["GeminiProvider"],
    "providers.json_api": ["fetch_json", "stream_json"],
    "providers.openai": ["OpenAIProvider"],
    "providers.transport": ["Transport", "transport_for"],
}

if TYPE_CHECKING:
    from app.config.loading import ConfigError, find_config, load_config
    from app.config.schema import Config
    from app.gateway import Gateway
    from app.web.application import create_app
    from converters.errors import (
        Forbidden,
        GatewayError,
        NotFound,
        RateLimited,
        Timeout,
        Unauthorized,
        Unavailable,
        UpstreamError,
        UpstreamRefusal,
    )
    from converters.jsonio import Json
    from converters.models import ModelInfo
    from providers.base import Capability, Connection, Method, Provider, Timeouts, WireFormat
    from providers.factory import PROVIDER_TYPES
    from providers.gemini import GeminiProvider
    from providers.json_api import fetch_json, stream_json
    from providers.openai import OpenAIProvider
    from providers.transport import Transport, transport_for
else:
    # Type checkers must not see this function, or they would accept any misspelt name.
    def __getattr__(name: str) -> object:
        for module, names in _NAMES_BY_MODULE.items():
            if name in names:
                require_unhidden(module)
                globals()[name] = getattr(import_module(module), name)
                return globals()[name]
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


def main() -> None:
    """Runs the `gemini-gateway` command."""
    try:
        require_unhidden("app.cli")
    except ImportError as error:
        sys.exit(f"gemini-gateway: {error}")
    from app.cli import main as run

    run()
