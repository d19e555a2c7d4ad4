"""A router for each API. A handler's first parameter is the exchange, and each other one names a part by its type."""

from app.web.routes import (
    audio,
    batches,
    caches,
    chat,
    completions,
    embeddings,
    files,
    gemini,
    images,
    messages,
    models,
    operations,
    responses,
    uploads,
)

# They are tried in this order, so the busiest come first.
ROUTERS = [
    chat.router,
    responses.router,
    messages.router,
    embeddings.router,
    gemini.router,
    completions.router,
    images.router,
    audio.router,
    files.gemini_router,
    files.router,
    uploads.router,
    uploads.ticket_router,
    caches.router,
    batches.router,
    models.router,
    models.gemini_router,
    operations.probes,
    operations.router,
]
