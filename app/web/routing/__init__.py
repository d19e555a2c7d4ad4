"""Finds the handler for a request's address, and describes the routes on /docs."""
