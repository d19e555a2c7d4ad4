"""What the config may hold. Every section can be imported from here."""

import os
import re
import shlex
import sys
from contextlib import suppress
from importlib.util import find_spec
from typing import Annotated, Any, Literal, Self
from urllib.parse import SplitResult, urlsplit

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PrivateAttr,
    StrictBool,
    ValidationInfo,
    field_validator,
    model_validator,
)

from app.config.clients import ADMIN_NAME, Budget, Team
from app.config.clients import ClientConfig as ClientConfig
from app.config.hosts import MediaHosts
from app.config.models import ModelConfig as ModelConfig
from app.config.section import Section as Section
from app.config.section import unknown as unknown
from app.config.server import ServerConfig as ServerConfig
from app.config.store import REDIS_SCHEMES, parse_redis_url
from app.config.values import OFF_IS_ZERO, Delay, Lifetime, Seconds, Size, Whole, clean_key
from providers.base import LOCATION_NAME, PROJECT_NAME, TransportName
from providers.factory import CLOUD_TYPES, EXTRAS, PROVIDER_TYPES, wire_format
from providers.traits import FORMAT_TRAITS

_DAY = 86400
_LONGEST_PATH = 1024


def _url_parts(url: str) -> SplitResult:
    """Splits a URL, or raises an error that does not quote it. urllib's own would, and it may hold a password."""
    with suppress(ValueError):
        parts = urlsplit(url)
        if parts.port != 0:
            return parts
    raise ValueError("has no valid host and port. In a password, write / as %2F, ? as %3F and # as %23")


def missing_extra(module: str, extra: str) -> str | None:
    """Returns a message on how to install an extra, or None if its module is there."""
    with suppress(ImportError):
        if find_spec(module):
            return None
    command = f"{shlex.quote(sys.executable)} -m pip install '.[{extra}]'"
    return f"this needs the '{extra}' extra (gemini-gateway[{extra}]). In the checkout, run: {command}"


def _require_extra(module: str, extra: str) -> None:
    how_to_install = missing_extra(module, extra)
    if how_to_install:
        raise ValueError(how_to_install)


def _require_provider_type(kind: str) -> None:
    """Raises unless the type is built in, or an installed package offers it in working order."""
    try:
        PROVIDER_TYPES[kind]
    except KeyError:
        from providers.plugins import GROUP, installed_types

        mistake = unknown("type", kind, {*PROVIDER_TYPES, *installed_types()})
        raise ValueError(f"{mistake} For another type, install a package that offers it under '{GROUP}'") from None


def cloud_project(name: str) -> str:
    """Checks a Google Cloud project's ID or number, and returns it trimmed."""
    name = name.strip()
    if not PROJECT_NAME.fullmatch(name):
        raise ValueError("must be a project's ID or number, such as my-project-123, and not its display name")
    return name


def cloud_location(name: str) -> str:
    """Checks the form of a Google Cloud location, and returns it in lower case."""
    name = name.strip().lower()
    if not LOCATION_NAME.fullmatch(name):
        raise ValueError("must be global, us, eu or a region, such as europe-west4")
    return name


def key_file_path(path: str) -> str:
    """Checks the path of a key file, and returns it with `~` expanded.

    Errors quote the path, so it must not be the key itself, whether plain or in base64.
    """
    if re.search(r"^\s*\{|PRIVATE KEY|[\n\0]", path) or len(path) > _LONGEST_PATH:
        raise ValueError("must be the path of a key file, and not what the file holds")
    return os.path.expanduser(path.strip())


def _prefix(prefix: str) -> str:
    if not re.fullmatch(r"[\w.-]+/", prefix):
        raise ValueError("must be a word and a slash, such as gemini/")
    return prefix


def _has_blank_key(client: Any) -> bool:
    if not isinstance(client, dict):
        return False
    key = client.get("key")
    return isinstance(key, str) and not key.strip()


class TimeoutConfig(Section):
    """How many seconds an upstream may take: to connect, between pieces of its reply, and in all."""

    connect: Seconds = 10
    idle: Seconds = 600
    total: Seconds = 1800


class RetryConfig(Section):
    """How often a failed upstream call is tried, and how many seconds lie between the tries."""

    attempts: Annotated[Whole, Field(ge=1, le=100)] = 3
    initial_delay: Annotated[Delay, OFF_IS_ZERO] = 0.5
    max_delay: Delay = 8


class ProviderConfig(Section):
    """An entry of `providers`: one upstream's type, address and credentials, and how it is called."""

    type: str
    base_url: str | None = None
    api_keys: list[str] = Field(default=[], repr=False)
    transport: TransportName = "aiohttp"
    timeout: TimeoutConfig = TimeoutConfig()
    retry: RetryConfig = RetryConfig()
    project: Annotated[str, AfterValidator(cloud_project)] | None = None
    location: Annotated[str, AfterValidator(cloud_location)] | None = None
    credentials: Annotated[str, AfterValidator(key_file_path)] | None = None
    optional: StrictBool = False

    @property
    def is_cloud(self) -> bool:
        return self.type in CLOUD_TYPES

    @property
    def is_google(self) -> bool:
        return FORMAT_TRAITS[wire_format(self.type)].tariff.is_google

    @property
    def pays_itself(self) -> bool:
        """Whether calls go on the operator's account, by keys or by credentials. If so, no caller's key is sent."""
        return bool(self.api_keys) or self.is_cloud

    @property
    def needs_callers_key(self) -> bool:
        """Whether this is a Gemini provider with no key of its own, so that each caller must bring one."""
        return FORMAT_TRAITS[wire_format(self.type)].needs_key and not self.pays_itself

    @field_validator("credentials")
    @classmethod
    def _beside_the_config(cls, path: str, info: ValidationInfo) -> str:
        """Resolves a relative path from the config file's folder."""
        return os.path.join((info.context or {}).get("folder", ""), path)

    @model_validator(mode="after")
    def _fits_its_type(self) -> Self:
        for name in ("project", "location", "credentials"):
            if getattr(self, name) and not self.is_cloud:
                raise ValueError(f"'{name}' is only for the type {', '.join(CLOUD_TYPES)}")
        if self.credentials and self.api_keys:
            raise ValueError("has both 'credentials' and 'api_keys'. Remove one")
        return self

    @field_validator("type")
    @classmethod
    def _usable_type(cls, kind: str) -> str:
        _require_provider_type(kind)
        if kind in EXTRAS:
            _require_extra(*EXTRAS[kind])
        return kind

    @field_validator("base_url")
    @classmethod
    def _web_address(cls, url: str) -> str:
        url = url.strip()
        parts = _url_parts(url)
        if parts.scheme not in ("http", "https") or not parts.hostname:
            raise ValueError("must be a URL that starts with http:// or https://")
        if parts.query or parts.fragment or parts.username:
            raise ValueError("must have no query, fragment or user name. Keys go in 'api_keys'")
        return url

    @field_validator("api_keys", mode="before")
    @classmethod
    def _separate_keys(cls, given: Any) -> Any:
        """Reads one key or a list, splits each at commas and line ends, and drops blanks and repeats."""
        entries = given if isinstance(given, list) else [given]
        if not all(entry is None or type(entry) in (str, int) for entry in entries):
            raise ValueError("must be a list of keys")
        keys = (clean_key(key) for entry in entries if entry is not None for key in re.split("[,\n]", str(entry)))
        return [key for key in dict.fromkeys(keys) if key]


class MediaConfig(Section):
    """Limits on fetching the pictures and other media that requests link to."""

    allow_hosts: MediaHosts = []
    max_bytes: Size = 20 * 2**20
    timeout: Seconds = 30
    max_redirects: Annotated[Whole, Field(ge=0, le=20), OFF_IS_ZERO] = 3


class FilesConfig(Section):
    """Settings for uploads: their size, the wait for Gemini to process them, and the address in upload URLs."""

    max_bytes: Size = 2 * 2**30
    processing_wait: Annotated[Delay, OFF_IS_ZERO] = 120
    public_url: str | None = None

    @field_validator("public_url")
    @classmethod
    def _plain_address(cls, url: str | None) -> str | None:
        if url and not re.fullmatch(r"https?://[\w.:\[\]-]+(/[\w.~%/-]*)?", url, re.ASCII):
            raise ValueError("must be a URL such as https://llm.example/gateway, with no query or user name")
        return url and url.rstrip("/")


class RetentionConfig(Section):
    """How long signatures, responses and the history are kept, and how large the store may grow."""

    signatures: Annotated[Lifetime, Field(gt=0)] = 30 * _DAY
    responses: Annotated[Lifetime, OFF_IS_ZERO] = 30 * _DAY
    requests: Annotated[Lifetime, OFF_IS_ZERO] = 7 * _DAY
    max_bytes: Annotated[Size, Field(ge=2**16)] = 2**30


class ConsoleConfig(Section):
    """Whether the console may show the bodies of requests and replies."""

    capture_bodies: bool = False


class Config(Section):
    """The whole config, validated. `load_config` reads one from a file."""

    extends: Literal["builtin"] | None = None
    providers: Annotated[dict[str, ProviderConfig], Field(min_length=1)]
    models: Annotated[dict[str, ModelConfig], Field(min_length=1)]
    server: ServerConfig = ServerConfig()
    default_model: str | None = None
    safeguards_model: str | None = None
    model_prefixes: list[Annotated[str, AfterValidator(_prefix)]] = []
    clients: list[ClientConfig] = []
    teams: dict[str, Annotated[Team, BeforeValidator(lambda team: {} if team is None else team)]] = {}
    budget: Budget | None = None
    admin_key: Annotated[str, AfterValidator(clean_key)] = Field(default="", repr=False)
    strict: bool = False
    store: str | None = Field(default=None, repr=False)
    retention: RetentionConfig = RetentionConfig()
    media: MediaConfig = MediaConfig()
    files: FilesConfig = FilesConfig()
    console: ConsoleConfig = ConsoleConfig()

    _ignored_variables: tuple[str, ...] = PrivateAttr(())

    def model_post_init(self, context: Any) -> None:
        self._ignored_variables = (context or {}).get("ignored_variables", ())

    @property
    def ignored_variables(self) -> tuple[str, ...]:
        """The `GATEWAY_*` variables that were set when the file was read, and that it does not use."""
        return self._ignored_variables

    @property
    def needs_client_key(self) -> bool:
        return bool(self.clients or self.admin_key)

    @property
    def providers_lacking_keys(self) -> list[str]:
        """The providers that can serve nobody: Gemini needs a key, and a client's key is never sent upstream."""
        return [name for name, entry in self.providers.items() if entry.needs_callers_key and self.needs_client_key]

    @model_validator(mode="before")
    @classmethod
    def _without_unused_providers(cls, given: Any) -> Any:
        """Drops each optional provider that no model names. Mistakes are left for the fields to report."""
        with suppress(AttributeError, KeyError, TypeError):
            providers = given["providers"]
            named = {model["provider"] for model in given["models"].values()}
            if named and named <= providers.keys():
                unused = {name for name in providers.keys() - named if providers[name].get("optional") is True}
                return given | {"providers": {name: providers[name] for name in providers if name not in unused}}
        return given

    @field_validator("extends")
    @classmethod
    def _from_a_file(cls, base: str, info: ValidationInfo) -> str:
        if not info.context:
            raise ValueError("works only in a file that load_config reads")
        return base

    @field_validator("clients", mode="before")
    @classmethod
    def _clients_with_keys(cls, clients: Any) -> Any:
        """Drops each client whose key is set to nothing. That is how `${KEY:-}` makes one optional."""
        if not isinstance(clients, list):
            return clients
        return [client for client in clients if not _has_blank_key(client)]

    @field_validator("store")
    @classmethod
    def _known_store(cls, store: str) -> str:
        store = store.strip()
        if store.startswith(REDIS_SCHEMES):
            _require_extra("redis", "redis")
            parse_redis_url(store)
        elif store != "memory" and not re.match("sqlite:///.", store):
            raise ValueError(f"must be 'memory', 'sqlite:///PATH' or a URL that starts with {', '.join(REDIS_SCHEMES)}")
        return store

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        """Checks the rules that span several settings."""
        for name, model in self.models.items():
            if model.provider not in self.providers:
                raise ValueError(f"models.{name}.provider: {unknown('provider', model.provider, self.providers)}")
        for client in self.clients:
            if client.team and client.team not in self.teams:
                raise ValueError(f"clients.{client.name}.team: {unknown('team', client.team, self.teams)}")
        for field in ("name", "key"):
            if len({getattr(client, field) for client in self.clients}) < len(self.clients):
                raise ValueError(f"clients: two clients have the same {field}. Give each its own")
        if any(client.key == self.admin_key for client in self.clients):
            raise ValueError("admin_key: a client has the same key. Give each its own")
        if self.admin_key and any(client.name == ADMIN_NAME for client in self.clients):
            raise ValueError(f"clients: the name '{ADMIN_NAME}' belongs to 'admin_key'. Choose another")
        if self.store == "memory" and self.server.workers > 1:
            raise ValueError("store: workers cannot share 'memory'. Use SQLite or Redis, or one worker")
        return self
