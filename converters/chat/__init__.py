"""The chat completions format, which the other formats are translated through: what their converters share."""
