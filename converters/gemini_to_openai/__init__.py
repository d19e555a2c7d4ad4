"""A Gemini client on an OpenAI-compatible model: requests go one way and their replies come back."""
