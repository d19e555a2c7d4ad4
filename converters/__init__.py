"""Wire types, model profiles, the error tree and every translation. Nothing here does I/O."""
