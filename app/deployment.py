"""What the console needs to know of how the gateway is set up."""

from collections.abc import Mapping
from dataclasses import dataclass

from app.config.schema import Config
from app.dispatch.backend import Backend


@dataclass(frozen=True)
class Deployment:
    """The config and providers that a gateway runs with, and whether it is the demo."""

    config: Config
    backends: Mapping[str, Backend]
    is_demo: bool
