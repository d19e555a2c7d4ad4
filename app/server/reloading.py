"""Reads the config again, for a process that is already serving."""

from operator import attrgetter

from app.access import require_safe_listener
from app.config.cloud import cloud_settings
from app.config.loading import ConfigError
from app.config.schema import Config
from app.config.source import ConfigSource
from app.registry import Registry
from app.telemetry import log

NEEDS_RESTART = (
    "server.host",
    "server.port",
    "server.workers",
    "server.cors_origins",
    "server.shutdown_grace",
    "store",
    "retention.max_bytes",
)


def require_servable(config: Config, demo: bool) -> None:
    """Raises `ConfigError` for a config that is well formed but cannot be served, or not safely."""
    Registry.of(config)  # Its mistakes must stop the parent, not each worker.
    if not demo:
        require_safe_listener(config)
        for name, provider in config.providers.items():
            cloud_settings(name, provider)


def reloaded(source: ConfigSource, running: Config, is_quiet: bool = False) -> Config | None:
    """Reads the config again, and keeps the running values of settings that need a restart. None if it is invalid."""
    try:
        if source.path.is_fifo():
            raise ConfigError("a pipe cannot be read a second time.")
        config = source.load()
        changed = [name for name in NEEDS_RESTART if attrgetter(name)(config) != attrgetter(name)(running)]
        for name in changed:
            config = _with_setting(config, name, attrgetter(name)(running))
        # This comes last, so that it checks the address that is really listened on.
        require_servable(config, source.demo)
    except ConfigError as error:
        report_refusal(f"{source.path}: {error}")
        return None
    if changed and not is_quiet:
        log.warn(f"These settings have changed, but need a restart: {', '.join(changed)}.")
    return config


def report_refusal(reason: str) -> None:
    """Logs why a reload did not take place."""
    log.warn(f"The config was not reloaded, and the earlier one stays in force. {reason}")


def _with_setting(config: Config, name: str, value: object) -> Config:
    section, _, field = name.rpartition(".")
    if section:
        return config.model_copy(update={section: getattr(config, section).model_copy(update={field: value})})
    return config.model_copy(update={field: value})
