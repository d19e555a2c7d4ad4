"""The replicas' config, in each of its generations."""

from pathlib import Path

import orjson
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import rsa

from benchmarks.harness.gemini import Json
from benchmarks.soak.accounts import ACCOUNTS, key_of
from benchmarks.soak.answers import FALLBACK, IDLE_TIMEOUT, ON_VERTEX, PRIMARY
from benchmarks.soak.mishaps import CLIENT_TIMEOUT, MAX_BODY_BYTES

RETENTION = 15  # short, so that the store reaches its steady size within the run
KEYS = [f"soak-upstream-key-{number}" for number in range(4)]
ADMIN_KEY = key_of("admin")


def alias(generation: int) -> str:
    return f"generation-{generation}"


def config(upstream_url: str, store: str, credentials: Path, generation: int) -> Json:
    timeouts = {
        "timeout": {"connect": 2, "idle": IDLE_TIMEOUT, "total": 20},
        "retry": {"attempts": 3, "initial_delay": 0.02, "max_delay": 0.2},
    }
    vertex = {"type": "vertex", "base_url": upstream_url, "project": "soak", "credentials": str(credentials)}
    primary = {"provider": "gemini", "model": PRIMARY, "fallbacks": [FALLBACK]}
    # The earlier names stay for the clients that are in the middle of a conversation.
    names = [PRIMARY, *map(alias, range(generation + 1)[-3:])]
    # Never reached: the limits are here so that every request is counted in Redis.
    limits = {"requests_per_minute": 10**6, "tokens_per_minute": 10**9, "budget": {"usd": 10**6}}
    return {
        "server": {"max_body_bytes": MAX_BODY_BYTES, "client_timeout": CLIENT_TIMEOUT},
        "providers": {
            "gemini": {"type": "gemini", "base_url": f"{upstream_url}/v1beta", "api_keys": KEYS} | timeouts,
            "vertex": vertex | timeouts,
        },
        "models": dict.fromkeys(names, primary)
        | {ON_VERTEX: {"provider": "vertex", "model": PRIMARY}, "gemini-*": {"provider": "gemini"}},
        "clients": [{"name": account, "key": key_of(account)} | limits for account in ACCOUNTS],
        "admin_key": ADMIN_KEY,
        "store": store,
        "retention": {"signatures": RETENTION, "responses": RETENTION},
    }


def write_service_account(path: Path, upstream_url: str) -> Path:
    form = serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    key = rsa.generate_private_key(65537, 2048).private_bytes(*form).decode()
    account = {"type": "service_account", "project_id": "soak", "client_email": "soak@example.invalid"}
    path.write_bytes(orjson.dumps(account | {"private_key": key, "token_uri": f"{upstream_url}/token"}))
    return path
