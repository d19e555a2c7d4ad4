"""Reads request bodies within their limits: plain, compressed, or as a multipart form."""
