"""HTTP itself: one exchange with a client, its stream formats, and the ASGI application."""
