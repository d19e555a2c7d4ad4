"""The `server` section."""

from typing import Annotated, Literal

from pydantic import Field

from app.config.hosts import Origins, ServedHosts
from app.config.section import Section
from app.config.values import OFF_IS_ZERO, Delay, Positive, Seconds, Size, Whole


class ServerConfig(Section):
    """Where the gateway listens, who may reach it, and its limits on requests."""

    host: str = "127.0.0.1"
    port: Annotated[Whole, Field(ge=0, le=65535)] = 8080
    workers: Annotated[Whole, Field(ge=1, le=256)] = 1
    allow_anonymous: bool = False
    allowed_hosts: ServedHosts = []
    cors_origins: Origins = []
    max_body_bytes: Size = 100 * 2**20
    max_bytes_in_flight: Size = 512 * 2**20
    client_timeout: Seconds = 60
    max_in_flight: Positive = 4096
    heartbeat: Seconds = 15
    shutdown_grace: Annotated[Delay, OFF_IS_ZERO] = 25
    log_format: Literal["auto", "json", "text"] = "auto"
