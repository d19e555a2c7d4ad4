"""What the console needs to know of how the gateway is set up."""

from collections.abc import Mapping
from dataclasses import dataclass

from app.config.schema import Config
from app.dispatch.backend import Backend


@dataclass(frozen=True)
class Deployment:
    config: Config
    backends: Mapping[str, Backend]
    is_demo: bool
