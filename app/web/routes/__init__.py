"""A router for each API. A handler's first parameter is the exchange, and each other one names a part by its type."""

# Each router, with a piece of text that all of its paths contain. It is imported when such a path is first asked for,
# or at start-up if it has None. They are tried in this order, so the busiest come first.
ROUTERS = {
    "chat:router": None,
    "responses:router": "/responses",
    "messages:router": "/messages",
    "embeddings:router": "/embeddings",
    "gemini:router": "/models/",
    "completions:router": "/v1/completions",
    "images:router": "/images/",
    "audio:router": "/audio/",
    "files:gemini_router": "/files",
    "files:router": "/files",
    "uploads:router": "/upload/",
    "uploads:ticket_router": "/upload/",
    "caches:router": "/cachedContents",
    "batches:router": "/batches",
    "models:router": "/models",
    "models:gemini_router": "/models",
    "operations:probes": None,
    "operations:router": None,
}
