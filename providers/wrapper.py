"""The base of the providers that stand in front of another, to watch its calls."""

from converters.models import ModelInfo
from providers.base import Provider


class ProviderWrapper:
    """Passes everything on to the wrapped provider. A subclass adds `call` and `stream`."""

    def __init__(self, provider: Provider) -> None:
        self.name = provider.name
        self.format = provider.format
        self.capabilities = provider.capabilities
        self._provider = provider

    async def list_models(self, key: str | None) -> list[ModelInfo]:
        return await self._provider.list_models(key)

    async def check(self, key: str | None) -> None:
        await self._provider.check(key)

    async def close(self) -> None:
        await self._provider.close()
