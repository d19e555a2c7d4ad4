"""The Responses API, expressed as chat completions so that it works on every provider."""
