"""An OpenAI client on a Gemini model: requests go one way and their replies come back."""
