"""What a person sees when the gateway starts."""

import json

from app.access.admin import admin_mode
from app.config.schema import Config
from app.registry import is_pattern


def banner(config: Config, port: int, demo: bool) -> str:
    """Returns the start-up message: the gateway's addresses, who may call it, and a request to try."""
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(config.server.host, config.server.host)
    if ":" in host:
        host = f"[{host}]"
    root = f"http://{host}:{port}"
    plain_names = (name for name in config.models if not is_pattern(name))
    model = config.default_model or next(plain_names, "gemini-4-hydrogen")
    body = json.dumps({"model": model, "stream": True, "messages": [{"role": "user", "content": "Hello"}]})
    variable = None
    access = "Callers need no key."
    if config.needs_client_key:
        variable = "GATEWAY_API_KEY" if config.clients else "GATEWAY_ADMIN_KEY"
        access = "Callers need a client key."
    elif any(provider.needs_callers_key for provider in config.providers.values()):
        variable = "GEMINI_API_KEY"
        access = "No Gemini key is set, so callers send their own."
    header = f' -H "Authorization: Bearer ${variable}"' if variable else ""
    if demo:
        access += " Demo: every reply is simulated."
    switched_off = " (off until GATEWAY_ADMIN_KEY is set)" if admin_mode(config) == "off" else ""
    return (
        f"gemini-gateway is serving {root}/v1\n"
        f"Console: {root}/console{switched_off}\n"
        f"{access} Try:\n  curl {root}/v1/chat/completions{header} -d '{body}'"
    )
