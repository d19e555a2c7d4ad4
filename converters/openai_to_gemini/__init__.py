"""Serves an OpenAI client from a Gemini model: translates its requests to Gemini's format, and the replies back."""
