"""Whether the address that the gateway listens on is safe for its keys."""

import ipaddress

from app.config.loading import ConfigError
from app.config.schema import Config


def is_loopback(host: str) -> bool:
    """Tells whether a host is `localhost` or a loopback address. It resolves no names."""
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host.lower().rstrip(".") == "localhost"


def require_safe_listener(config: Config) -> None:
    """Raises ConfigError if strangers on the network could spend the provider keys, unless the config allows it."""
    spends_keys = any(provider.pays_itself for provider in config.providers.values())
    is_guarded = config.needs_client_key or is_loopback(config.server.host)
    if spends_keys and not is_guarded and not config.server.allow_anonymous:
        raise ConfigError(
            f"server.host: anyone who can reach {config.server.host} could spend your provider keys or credentials. "
            "Set GATEWAY_API_KEY (or add 'clients'), or set 'server.allow_anonymous: true'."
        )
