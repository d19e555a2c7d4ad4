"""What is needed of batches before any is used: how the store names them, and the error when it fails."""

from collections.abc import Iterator
from contextlib import contextmanager

from app.store.base import StoreError
from converters.errors import GatewayUnavailable

BATCH_KIND = "batch"
ID_PREFIX = "batch_"


@contextmanager
def needing_store() -> Iterator[None]:
    """Turns a failure of the store inside the block into a 503 that may be retried."""
    try:
        yield
    except StoreError:
        message = "The gateway's store is down or refuses writes, and batches need it."
        raise GatewayUnavailable(message, retry_after=2) from None
