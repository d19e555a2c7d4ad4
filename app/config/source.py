"""Where the settings come from, so that they can be read again as they were at the start."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from app.config.env_file import EnvFile, export, read_variables, real_environment
from app.config.loading import load_config
from app.config.schema import Config


@dataclass(frozen=True)
class ConfigSource:
    """The files and flags that a config is loaded from, at the start and at each reload."""

    path: Path
    env_files: tuple[EnvFile, ...] = ()
    demo: bool = False
    server_overrides: Mapping[str, Any] = field(default_factory=dict)
    """The command line's flags."""

    def load(self) -> Config:
        """Reads the env files, the config and its secret files afresh, in this process or in a worker.

        Success also brings the environment up to date with the env files, for the sake of HTTPS_PROXY and the like.
        A failure changes nothing.
        """
        from_files = read_variables(self.env_files)
        config = load_config(self.path, self.server_overrides, real_environment() | from_files)
        export(from_files)
        return demo_config(config) if self.demo else config


def demo_config(config: Config) -> Config:
    """Returns the config with no real key or store, and with bodies captured unless the file says otherwise."""
    simulated = {"type": "gemini", "api_keys": ["simulated-upstream-key"]}
    providers = {name: provider.model_copy(update=simulated) for name, provider in config.providers.items()}
    console = config.console
    if "capture_bodies" not in console.model_fields_set:
        console = console.model_copy(update={"capture_bodies": True})
    return config.model_copy(update={"providers": providers, "store": "memory", "console": console})
