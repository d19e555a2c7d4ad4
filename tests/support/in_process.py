"""The gateway inside the test's own process, with no server in front."""

import httpx

from app.config.schema import Config
from app.gateway import Gateway
from app.web.application import create_app
from tests.support.gateway import CLIENT_KEY, HI, MODEL


class InProcess(httpx.AsyncClient):
    """The whole application with no server in front, so that each test can have a config of its own."""

    def __init__(self, config):
        self.gateway = Gateway(Config.model_validate(config))
        transport = httpx.ASGITransport(create_app(self.gateway))
        super().__init__(
            transport=transport, base_url="http://localhost:8080", headers={"authorization": f"Bearer {CLIENT_KEY}"}
        )

    async def chat(self, messages=HI, headers=None, **fields):
        body = {"model": MODEL, "messages": messages, **fields}
        return await self.post("/v1/chat/completions", json=body, headers=headers)
