import pytest

from app.store import resilient


@pytest.fixture
async def opened(monkeypatch):
    """Opens stores by URL that recover quickly, and closes them afterwards."""
    monkeypatch.setattr(resilient, "_PROBE_SECONDS", 0.05)
    stores = []

    def open_one(url):
        stores.append(resilient.open_store(url, 2**24))
        return stores[-1]

    yield open_one
    for store in stores:
        await store.close()
