"""Answers a chat request. Responses, Messages and legacy completions come through here too."""
