"""Requests in Gemini's format, from clients of either of Google's two APIs."""
