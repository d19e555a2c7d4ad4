"""Serves a Gemini client from an OpenAI-compatible model: translates its requests, and the replies back."""
