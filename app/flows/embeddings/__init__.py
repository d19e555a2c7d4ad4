"""Answers embedding requests, for each pair of client format and upstream format."""
