"""Answers clients that speak Gemini's own format: `generateContent` and `countTokens`."""
