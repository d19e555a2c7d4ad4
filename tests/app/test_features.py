"""A feature is loaded when it is first used, and not before."""

import json
import subprocess
import sys
from pathlib import Path
from pkgutil import iter_modules, resolve_name

import pytest
from fastapi import APIRouter

from app.features import BUILDERS
from app.web import routes
from app.web.routing.handlers import wanted_parts
from tests.support.gateway import usual_config

ROOT = Path(__file__).parents[2]
UNUSED_BY_CHAT = (
    "app.access.roster",
    "app.archives.batches",
    "app.archives.responses",
    "app.flows.audio",
    "app.flows.batches",
    "app.flows.chat.openai",
    "app.flows.chat_spellings",
    "app.flows.completions",
    "app.flows.images",
    "app.flows.messages",
    "app.flows.resources.caches",
    "app.flows.resources.files",
    "app.flows.resources.uploads",
    "app.flows.responses",
    "app.flows.safeguards",
    "app.journal.journal",
    "app.web.admin",
    "app.web.routes.gemini",
    "converters.batches",
    "converters.media",
    "converters.messages.request",
    "converters.openai_server",
    "converters.responses",
    "converters.spellings.chat",
)
ONE_CHAT = """
import asyncio, json, sys, httpx
import app.server
from app.config.schema import Config
from app.gateway import Gateway
from app.web.application import create_app

async def main():
    config = json.loads(sys.argv[1])
    gateway = Gateway(Config.model_validate(config))
    application = create_app(gateway)
    client = httpx.AsyncClient(transport=httpx.ASGITransport(application), base_url="http://localhost")
    async with application.router.lifespan_context(application):
        body = {"model": "gemini-2.5-flash", "messages": [{"role": "user", "content": "Hi."}]}
        client.headers["x-api-key"] = config["clients"][0]["key"]
        reply = await client.post("/v1/chat/completions", json=body)
        assert reply.status_code == 200, reply.text
        await gateway.settler.run_round()
    print(*sys.modules, sep="\\n")

asyncio.run(main())
"""


def router_named(name):
    return resolve_name(f"app.web.routes.{name}")


def test_serving_a_chat_request_imports_no_other_feature(upstream):
    config = json.dumps(usual_config(upstream) | {"store": "memory", "admin_key": "an-admin-key-0123456789"})
    run = subprocess.run([sys.executable, "-c", ONE_CHAT, config], cwd=ROOT, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    imported = set(run.stdout.splitlines())
    assert "app.flows.chat.gemini" in imported
    assert imported.intersection(UNUSED_BY_CHAT) == set()
    # A module that was renamed would otherwise pass unseen.
    assert all(map(resolve_name, UNUSED_BY_CHAT))


def test_every_router_is_listed():
    found = set()
    for module in iter_modules(routes.__path__):
        names = vars(router_named(module.name))
        found |= {f"{module.name}:{name}" for name, value in names.items() if isinstance(value, APIRouter)}
    assert found == set(routes.ROUTERS)


@pytest.mark.parametrize("name", routes.ROUTERS)
def test_each_route_loads_its_router_and_gets_its_parts(name, app_in_process):
    parts = app_in_process().gateway.parts
    for route in router_named(name).routes:
        assert (routes.ROUTERS[name] or "") in route.path
        for kind in wanted_parts(route.exchange_handler).values():
            assert isinstance(parts[kind], kind)


@pytest.mark.parametrize("name", BUILDERS)
def test_a_part_can_be_the_first_that_is_asked_for_and_is_built_once(name, app_in_process):
    parts = app_in_process().gateway.parts
    kind = resolve_name(name)
    assert kind in parts and type(parts[kind]) is kind and parts[kind] is parts[kind]
