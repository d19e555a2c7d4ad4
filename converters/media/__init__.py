"""OpenAI's image, speech and transcription requests, translated for Gemini's models."""
