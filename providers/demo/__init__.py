"""A small simulation of Gemini, for `--demo`."""
