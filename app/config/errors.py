"""The error for any mistake in the config or in the files that feed it."""


class ConfigError(Exception):
    """A mistake in the config or in a file that feeds it. Its text names the key and the fix."""
