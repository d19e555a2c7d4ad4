"""Decides which target serves a request, with which key, and how many times it is tried."""
