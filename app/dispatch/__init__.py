"""Gets a request answered: `fallbacks` picks the model, `upstream` the key and the retries, the rest the converter."""
