"""What a process still has to write when it stops."""

import asyncio

from app.config.schema import Config
from app.gateway import Gateway
from app.web.application import create_app, switch_gateway
from tests.support.gateway import usual_config


async def test_a_gateway_from_before_a_reload_writes_its_records(upstream, tmp_path):
    config = Config.model_validate(usual_config(upstream) | {"store": f"sqlite:///{tmp_path}/store.sqlite"})
    earlier = Gateway(config)
    app = create_app(earlier)
    async with app.router.lifespan_context(app):
        switching = asyncio.create_task(switch_gateway(app, Gateway(config, lasting=earlier.shared)))
        await asyncio.sleep(0)
        earlier.calls.save_soon("scope", "key", {"issuer": "gemini"})
    switching.cancel()
    restarted = Gateway(config)
    assert await restarted.calls.load("scope", ["key"]) == {"key": {"issuer": "gemini"}}
    await restarted.close()
