"""OpenAI's batches on Gemini's batch API."""
