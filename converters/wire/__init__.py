"""The shapes of requests and replies, for validation and for the schemas on /docs."""
