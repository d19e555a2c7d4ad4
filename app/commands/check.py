"""`gemini-gateway check`: is the config sound, and does each key work?"""

from app.access import require_safe_listener
from app.backend import Backend
from app.config.schema import Config
from app.gateway import Gateway
from app.telemetry import log
from converters.errors import GatewayError


async def check(config: Config) -> bool:
    require_safe_listener(config)
    log.choose_format("text")
    gateway = Gateway(config)
    print("config: ok")
    try:
        await gateway.store.get(["probe"])
        print(f"store: {gateway.store.state}")
        results = [await _check_keys(backend, gateway.secrets) for backend in gateway.backends.values()]
        return all(results) and gateway.store.state == "ok"
    finally:
        await gateway.close()


async def _check_keys(backend: Backend, secrets: list[str]) -> bool:
    name, keys, all_work = backend.provider.name, backend.keys.keys, True
    if not keys and backend.provider.format == "gemini":
        print(f"{name}: has no keys to try. Each caller sends their own.")
        return True
    for label, secret in [(key.label, key.secret) for key in keys] or [(name, None)]:
        try:
            await backend.ask(backend.provider.check, secret)
            print(f"{label}: ok")
        except GatewayError as error:
            error.scrub(secrets)
            print(f"{label}: failed ({error.code}): {error.message}")
            all_work = False
    return all_work
